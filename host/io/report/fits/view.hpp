// How one fit is drawn: against what, and at which places its curve is worked out.
#pragma once

#include "inference/diagnostics/bands.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// Loose enough to be quick, and far below a pixel.
inline constexpr double kDrawnOdeTolerance = 1e-5;

/// A curve's places, and where each that is wanted lies along the x axis.
struct CurveGrid {
  CurvePlaces places;
  std::vector<double> x;

  /// One response's values as points from left to right.
  [[nodiscard]] std::vector<std::pair<double, double>> line(const std::vector<double>& values,
                                                            std::size_t response) const;
};

class FitView {
 public:
  /// A `family` has a curve for each of a second predictor's few values. With no axis the points
  /// stand in order, and with several against the model's values.
  enum class Kind { curve, family, image, in_order, against_model };

  FitView(const FitRun& own_run, std::size_t own_fit);

  [[nodiscard]] const double* parameters() const {
    return &run.result.parameters[fit * run.model().variables.size()];
  }
  /// Whether the curve, and not only the data, sets the y axis: samples are seldom taken at a dose.
  [[nodiscard]] bool has_peaks_between_rows() const {
    return !run.model().states.empty() && run.result.status[fit] == Status::converged;
  }
  /// By row: the response or, where the left side is an expression, that.
  [[nodiscard]] std::vector<double> observed(std::size_t response) const;
  /// The model at the places that are wanted, response after response.
  [[nodiscard]] std::vector<double> values(const CurvePlaces& places) const;
  /// About so many places across the data, at one of a family's `levels`.
  [[nodiscard]] CurveGrid grid(std::size_t count, std::size_t level = 0) const;
  /// Model k of --versus on these axes. It is empty where that model has others.
  [[nodiscard]] std::vector<std::pair<double, double>> rival_line(std::size_t k,
                                                                  std::size_t response,
                                                                  std::size_t count) const;

  const FitRun& run;
  const std::size_t fit;
  const FitRows rows;
  Kind kind = Kind::curve;
  /// The predictors that vary, with the one along x first.
  std::vector<std::size_t> axes;
  std::vector<double> levels;
  /// By row.
  std::vector<double> x;
  std::string x_label;
  bool log_x = false;
  /// The least and the greatest x; on a logarithmic axis, without 0.
  double low = HUGE_VAL, high = -HUGE_VAL;
  /// Where a logarithmic axis shows the points at 0, such as controls.
  std::optional<double> zero_at;

 private:
  void choose_kind();
  void choose_scale();
};

}  // namespace superlin::detail
