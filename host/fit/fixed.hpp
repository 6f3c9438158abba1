// A parameter that is fixed at one value for all fits becomes a constant of the model. It then has
// no derivative, no row in any matrix, and no bound that would slow the others' steps.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

class FixedParameters {
 public:
  FixedParameters(const Function& model, const Starts& starts, const FitOptions& options);

  [[nodiscard]] bool any() const { return free_.size() < values_.size(); }
  /// The same, for the free parameters alone.
  [[nodiscard]] std::shared_ptr<const Function> without(const Function& model) const;
  [[nodiscard]] Starts without(Starts starts) const;
  [[nodiscard]] FitOptions without(FitOptions options) const;
  /// Gives the fixed parameters their columns in a result of the free ones.
  void restore(FitResult& result) const;

 private:
  [[nodiscard]] Numbers free_columns(const Numbers& rows) const;

  /// By parameter; NaN for one that stays.
  std::vector<double> values_;
  std::vector<std::size_t> free_;
};

}  // namespace superlin::detail
