// One fit's confidence and prediction bands, with what its own rows say of the noise and the doses.
#pragma once

#include "inference/diagnostics/rows.hpp"

namespace superlin::detail {

/// Where a model is worked out: at `rows`, of which only those that are `chosen` are wanted.
struct CurvePlaces {
  /// All of these.
  explicit CurvePlaces(Places places) : rows(std::move(places)) {}
  /// These times among a fit's own rows, from which the model reads its doses or inputs.
  CurvePlaces(const Function& model, Places own, const std::vector<double>& times);

  /// The wanted entries of an array that has one or more runs of a value for each row.
  [[nodiscard]] std::vector<double> wanted(const std::vector<double>& all) const;

  Places rows;
  std::optional<std::vector<std::size_t>> chosen;
};

/// A new measurement is taken to have the sigma of the fit's nearest point.
Bands bands_at(const Function& model, const FitResult& result, const FitOptions& options,
               std::size_t fit, const FitRows& own, const CurvePlaces& places,
               std::size_t draw_stride = 1);

}  // namespace superlin::detail
