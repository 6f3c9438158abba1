// Starts for a model with stages, from each parameter's unit: a rate is the inverse of a stretch of
// the axis, a volume is a dose over the response, and so on.
#pragma once

#include "model/dimensions.hpp"
#include "solve/guess/screening.hpp"

namespace superlin::detail {

class UnitGuesses {
 public:
  explicit UnitGuesses(const Function& lowered);

  /// For each fit, the lowest of those guesses.
  [[nodiscard]] SubBatch screen(Runner& runner, std::span<const std::size_t> fits,
                                const Screening& screening) const;
  /// The model's signs and interchangeable parts. An ODE shows none.
  std::optional<Structure> structure;

 private:
  void write(const Batch& batch, std::size_t fit, std::size_t first, std::size_t end,
             double* x) const;

  std::vector<std::optional<Unit>> units_;
  /// By column of the user's rows, and then by parameter: the power of that column's size.
  std::vector<std::vector<double>> powers_;
};

}  // namespace superlin::detail
