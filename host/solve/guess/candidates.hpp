// Guesses for the nonlinear parameters of one fit, from their roles and the shape of its data.
#pragma once

#include "engine/dispatch/evaluator.hpp"
#include "model/structure.hpp"
#include "solve/guess/spectrum.hpp"

namespace superlin::detail {

/// The order of a lane's usable points along the only predictor; with several, their own order.
void order_points(Evaluator& loaded, std::size_t lane, std::vector<std::size_t>& order);

class Candidates {
 public:
  Candidates(const Batch& batch, const Structure& structure)
      : batch_(batch), structure_(structure) {}

  /// Takes up the fit whose points a lane holds.
  void survey(Evaluator& loaded, std::size_t lane, std::size_t fit, Spectrum& spectrum);
  /// Writes every parameter. Number 0 is the default start.
  void write(std::size_t number, double* x);
  [[nodiscard]] double sum_of_squares() const { return squares_; }

 private:
  /// What a candidate draws for one parameter, whatever the fit. `spread` is the share on the
  /// logarithmic scale that the parameter's role asks for, in a fit of so many `points`.
  struct Draw {
    double share = 0, kind = 0, spread = 0;
    std::size_t points = 0;
  };

  [[nodiscard]] double draw_fraction(std::size_t axis) const;
  void draw(std::size_t k, Draw& own) const;
  [[nodiscard]] double fraction(std::size_t i, int kind = 0) const {
    return kind == 0 ? draws_[i].share : draws_[i].kind;
  }
  [[nodiscard]] const double* point(std::size_t k) const { return &points_[k * width_]; }
  [[nodiscard]] const double* place(std::size_t i) const;
  [[nodiscard]] double scale(std::size_t i) const;
  void measure_coefficients();
  void tune(std::size_t k, double* x);
  [[nodiscard]] bool is_open(std::size_t i) const { return is_open_[i] != 0; }

  const Batch& batch_;
  const Structure& structure_;
  std::size_t fit_ = 0, number_ = 0, count_ = 0, width_ = 0;
  /// A row for each point: the predictors, then the response.
  std::vector<double> points_;
  std::vector<core::Range> ranges_;
  /// Of the response: the running sum of its squared distance from the baseline, where that
  /// distance is greatest, and where it passes the middle of its range.
  std::vector<double> prominence_;
  std::size_t extreme_ = 0, crossing_ = 0;
  double squares_ = 0;
  /// Of a length: the least as a share of the span, and the logarithm of the most over that.
  double shortest_ = 0, log_longest_ = 0;
  std::vector<std::vector<Tone>> tones_;
  /// By parameter: the size at which it changes the model's linear predictor by about 1.
  std::vector<double> coefficient_sizes_;
  std::vector<std::size_t> order_;
  /// By parameter: whether it has no start, its box, and the factor of its unit.
  std::vector<char> is_open_;
  std::vector<core::Range> boxes_;
  std::vector<double> factors_;
  /// By number and parameter, and those of the present number.
  std::vector<Draw> all_draws_;
  const Draw* draws_ = nullptr;
  std::vector<double> default_, scratch_, other_scratch_;
};

}  // namespace superlin::detail
