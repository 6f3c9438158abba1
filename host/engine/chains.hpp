// The seam between the sampler and a back end that runs its chains.
#pragma once

#include "core/draws/chain.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

/// The program of a fit's cost alone.
inline std::shared_ptr<const Prepared> value_program(const Batch& batch) {
  Recipe recipe = batch.recipe;
  recipe.variant = Variant::value;
  return prepare(*batch.function, recipe);
}

/// A core::ChainOrder for one fit, with the arrays that it names.
struct ChainRun {
  std::size_t fit = 0;
  /// Its pointers are set by placed().
  core::ChainOrder order{};
  std::vector<int> free;
  std::vector<double> lower, upper, archive, mean, factor, state, kept;
  /// False where a device has left the run to the CPU, with its state as it was.
  bool is_done = false;

  /// The order, with `place(array)` for the address of each array but `state` and `kept`.
  core::ChainOrder placed(const auto& place) {
    core::ChainOrder own = order;
    own.posterior.free = place(free);
    own.posterior.lower = place(lower);
    own.posterior.upper = place(upper);
    own.archive = place(archive);
    own.mean = place(mean);
    own.factor = place(factor);
    return own;
  }
  core::ChainOrder on_host() {
    core::ChainOrder own = placed([](const auto& array) { return array.data(); });
    own.state = state.data();
    own.kept = kept.data();
    return own;
  }
};

/// One fit's posterior on the calling thread: its density at any points, and runs of its chains.
class Target {
 public:
  virtual ~Target() = default;
  /// Returns the fit's usable points.
  virtual std::size_t load(std::size_t fit) = 0;
  /// For each row of `x`. It is -infinity outside the bounds, the constraints and the model's
  /// domain.
  virtual void log_densities(const core::Posterior& posterior, std::span<const double> x,
                             std::span<double> densities) = 0;
  virtual void run(ChainRun& run) = 0;
};

class ChainEngine {
 public:
  virtual ~ChainEngine() = default;
  /// The runs are in the order of their fits. Once `go_on()` is false, none is done.
  virtual void run(std::span<ChainRun* const> runs, ThreadPool& pool,
                   const std::function<bool()>& go_on) = 0;
};

}  // namespace superlin::detail
