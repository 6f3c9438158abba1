// A model with families, several responses or stages, at the rows of one fit.
#pragma once

#include "engine/evaluation.hpp"

namespace superlin::detail {

class Predictor {
 public:
  /// What there is of each response. Under `lognormal` the first two are of the logarithm. The
  /// family's arguments follow from `kArguments` on, with 0 for those that it lacks, and then the
  /// limits of censoring.
  enum Quantity { kCentre, kObserved, kArguments, kBelow = kArguments + 3, kAbove, kQuantities };

  /// `columns` are one fit's predictors, and perhaps its responses after them. Unless it
  /// `has_slopes`, none may be read.
  Predictor(const Function& model, const std::vector<std::span<const double>>& columns,
            std::optional<double> tolerance = {}, bool has_slopes = false);
  Predictor(const Predictor&) = delete;
  Predictor& operator=(const Predictor&) = delete;

  /// Empty, or why the model cannot be worked out at these rows.
  [[nodiscard]] const std::string& fault() const { return fault_; }
  [[nodiscard]] std::size_t rows() const { return source_.per_fit; }
  void run(const double* parameters) { runner_->run(parameters); }
  /// Empty, or why the last run's integration failed.
  [[nodiscard]] std::string failure() const;
  double of_response(std::size_t response, std::size_t quantity, std::size_t row,
                     std::optional<std::size_t> by = {}) {
    if (by && !has_slopes_) throw std::logic_error("this predictor has no slopes");
    return runner_->read(response * kQuantities + quantity, row, by);
  }
  /// The centre in the response's own units.
  double prediction(std::size_t response, std::size_t row);
  double state(std::size_t number, std::size_t row) {
    return runner_->read(model_.response_names.size() * kQuantities + number, row, {});
  }

 private:
  const Function& model_;
  bool has_slopes_;
  std::shared_ptr<const Stages> stages_;
  std::vector<double> missing_;
  SourceRows source_;
  std::unique_ptr<StageEngine> runner_;
  std::string fault_;
};

void check_ode_tolerance(std::optional<double> tolerance);
/// Whether a row's value needs other rows, or doses and inputs that lie in them.
bool depends_on_other_rows(const Function& model);
/// Its predictors' and then its responses'. A lambda's predictors are x[0], x[1] and so on.
std::vector<std::string> column_names(const Function& model);

}  // namespace superlin::detail
