// What follows a solve that shows a known symptom. recovery.cpp has the one table of symptoms and
// their remedies, all of which draw on the problem's one budget.
#pragma once

#include <optional>

#include "solve/rerun.hpp"

namespace superlin::detail {

class Recovery final : public Finisher {
 public:
  explicit Recovery(const Batch& batch) : batch_(batch), variants_(batch) {}

  void complete(Block& block, const std::function<bool()>& go_on) override;
  void withdraw(Block& block) const override;
  Results solve_anew(std::span<const std::size_t> problems, BlockSolver solver,
                     const std::function<bool()>& go_on) const override;
  std::vector<const Batch*> second_batches() override;

 private:
  const Batch& batch_;
  Variants variants_;
  std::optional<Batch> in_double_;
};

/// The driver, with the recovery as its finisher.
inline Outcome solve_batch(const Batch& batch, Client& client, std::size_t first, std::size_t end,
                           const Solver& solver, const Context& context) {
  Recovery recovery(batch);
  return drive(batch, recovery, client, first, end, solver, context);
}

}  // namespace superlin::detail
