// Solving some of a block's problems again, each from where it stands and within what is
// left of its budget.
#pragma once

#include <map>
#include <mutex>

#include "engine/dispatch/driver.hpp"
#include "engine/dispatch/runs/block_solver.hpp"

namespace superlin::detail {

/// What a problem carries from one run to the next, beside its result.
struct WarmStart {
  std::uint32_t index = 0;
  /// The largest size that each variable has had.
  std::vector<double> reach;
  /// The width of its kinks' smoothing, or the height of its barrier.
  double mu = 0;
  /// For the next run alone.
  double most_iterations = core::Tuning<double>::infinity;

  WarmStart(const Block& block, std::uint32_t number);
};

/// A batch in each variant of its program. Few problems need one, so each is compiled on first use.
class Variants {
 public:
  explicit Variants(const Batch& batch) : batch_(batch) {}
  /// Null where that program would pass a limit. May be called from several threads.
  const Batch* find(Variant variant);

 private:
  const Batch& batch_;
  std::mutex mutex_;
  std::map<Variant, std::unique_ptr<Batch>> batches_;
};

/// The second solves of one block. It charges each to its problem, even if the result is dropped.
class Reruns {
 public:
  /// What a block and its copies share.
  struct Means {
    Variants& variants;
    BlockSolver& solver;
    const std::function<bool()>& go_on;
    /// Each problem's evaluations so far.
    std::vector<double> spent;
    /// The room for a run, which may have few of the block's problems.
    Block again{};
  };

  Reruns(const Batch& first, Block& solved, Means& means)
      : batch(first), block(solved), means_(means) {}
  /// For a copy of the block, on the same budgets.
  [[nodiscard]] Reruns for_draft(Block& draft) const { return {batch, draft, means_}; }

  [[nodiscard]] bool has(Variant variant) const { return means_.variants.find(variant) != nullptr; }
  [[nodiscard]] bool can_afford(std::uint32_t k) const { return means_.spent[k] < batch.budget; }
  /// Each starts from its x in `draft`, which is the block or a copy, and replaces that result. Its
  /// counts and its trace go on. Throws Interrupted once the run is cancelled.
  void run(Variant variant, Block& draft, std::span<const WarmStart* const> problems);
  /// The same for each of a container of warm starts.
  void run_all(Variant variant, Block& draft, const auto& problems) {
    std::vector<const WarmStart*> all;
    for (const WarmStart& problem : problems) all.push_back(&problem);
    run(variant, draft, all);
  }
  /// Goes on from the block's own results.
  void resume(Variant variant, std::span<const std::uint32_t> problems);

  const Batch& batch;
  Block& block;

 private:
  Means& means_;
};

}  // namespace superlin::detail
