// One subject's model at its own rows, as the checks of a population read it.
#pragma once

#include <cmath>

#include "fit/rows/points.hpp"
#include "inference/predictor.hpp"
#include "inference/quantiles.hpp"

namespace superlin::detail {

class SubjectReader {
 public:
  /// What the model says of one response at one row. Under `lognormal`, `centre` and `sd` are of
  /// the logarithm. An equation is `normal`, or under Poisson's loss `poisson`.
  struct Reading {
    Family family;
    Arguments arguments;
    double centre, sd, below, above;
    /// In the response's own units. A censored one is at its limit.
    double observed, predicted;

    [[nodiscard]] bool is_censored() const { return observed <= below || observed >= above; }
    /// In the units of `centre`.
    [[nodiscard]] double residual() const {
      return (family == Family::lognormal ? std::log(observed) : observed) - centre;
    }
  };

  SubjectReader(const Function& model, const UserRows& rows, std::size_t subject,
                const FitOptions& options, double ode_tolerance);

  [[nodiscard]] std::size_t rows() const { return predictor_.rows(); }
  /// `parameters` must outlive the readings.
  void run(const double* parameters) { predictor_.run(parameters_ = parameters); }
  Reading read(std::size_t response, std::size_t row);
  double slope(std::size_t response, std::size_t row, std::size_t by) {
    return predictor_.of_response(response, Predictor::kCentre, row, by);
  }

  /// The predictors, the responses and sigma.
  const std::vector<std::vector<double>> columns;

 private:
  const Function& model_;
  bool has_counts_;
  Predictor predictor_;
  const double* parameters_ = nullptr;
};

/// Throws unless the result is this population's, for these rows.
void require_population(const Function& model, const UserRows& rows, const FitResult& result);

}  // namespace superlin::detail
