// A fit with shared parameters, taken apart into the curves' own problems and the reduced one.
#pragma once

#include <algorithm>

#include "fit/shared/separable.hpp"
#include "inference/groups/parameter_map.hpp"
#include "model/structure.hpp"
#include "solve/called_fit.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

class SharedCost;

/// What stays the same throughout a shared fit.
class Sharing {
 public:
  Sharing(const Batch& batch, Runner& runner, std::shared_ptr<const ParameterMap> map);
  Sharing(const Sharing&) = delete;
  Sharing& operator=(const Sharing&) = delete;

  [[nodiscard]] bool is_shared(std::size_t i) const { return std::ranges::count(shared, i) > 0; }

  /// The shared values that one curve's parameters give to all, within their bounds.
  [[nodiscard]] std::vector<double> shared_in(std::span<const double> x) const;
  /// The number of the value that the fit has for shared parameter i.
  [[nodiscard]] std::size_t value_of(std::size_t fit, std::size_t i) const {
    return map->value_of(fit, std::ranges::find(shared, i) - shared.begin());
  }

  /// From now on the curves run this variant of their program. False where it would pass a limit.
  bool use(Variant variant, double mu = 0);

  std::size_t n;
  std::shared_ptr<const ParameterMap> map;
  std::vector<std::size_t> shared, own;
  /// The shared values' bounds, which are within those of every fit that has them.
  std::vector<double> lower, upper;
  std::shared_ptr<const Structure> structure;

  /// The user's batch, and the same without the constraints on shared parameters alone.
  const Batch& whole;
  Batch curves;
  Runner curve_runner;

  /// Null unless the curves are linear in their own parameters, and most have the same predictors.
  std::unique_ptr<SeparableCurves> separable;

  /// The fit of the shared parameters alone, with those constraints, and the cost that it calls.
  std::optional<CalledFit> reduced;
  SharedCost* current = nullptr;
  /// As Batch::watch, for the value of all curves together.
  std::function<void(double value)> watch;

 private:
  void intersect_bounds();
  void plan_reduced(const Function& model);

  std::shared_ptr<Function> curve_model_;
};

}  // namespace superlin::detail
