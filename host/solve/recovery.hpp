// What follows a solve that met a kink or a mean count of 0, is too ill-conditioned for its normal
// equations, or never learnt a parameter's size. Few problems need it, so it runs on the CPU, and
// its programs are compiled on first use.
#pragma once

#include <map>
#include <mutex>

#include "solve/sizes.hpp"

namespace superlin::detail {

class Recovery final : public Finisher {
 public:
  explicit Recovery(const Batch& batch) : batch_(batch) {}

  void complete(Block& block, const std::function<bool()>& go_on) override;
  void withdraw(Block& block) const override;

 private:
  /// Null where that program would pass a limit.
  const Rerun* rerun(Variant variant);
  void resume(Variant variant, Block& block, const std::vector<std::uint32_t>& problems,
              const std::function<bool()>& go_on);
  void pass_kinks(Block& block, const std::function<bool()>& go_on);
  void approach_edge(Block& block, const std::function<bool()>& go_on);
  void orthogonalise(Block& block, const std::function<bool()>& go_on);
  void mend(Block& block, const std::function<bool()>& go_on);
  /// Each replaces its fit's result only where it ends lower.
  void retry(Block& block, const std::vector<Retry>& retries, const std::function<bool()>& go_on);

  const Batch& batch_;
  std::mutex mutex_;
  std::map<Variant, std::unique_ptr<Rerun>> reruns_;
};

/// The driver, with the recovery as its finisher.
inline Outcome solve_batch(const Batch& batch, Client& client, std::size_t first, std::size_t end,
                           const Solver& solver, const Context& context) {
  Recovery recovery(batch);
  return drive(batch, recovery, client, first, end, solver, context);
}

}  // namespace superlin::detail
