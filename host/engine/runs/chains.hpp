// The seam between a posterior and a back end that draws from it.
#pragma once

#include "core/draws/sampler.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

/// The program of a fit's cost alone.
inline std::shared_ptr<const Prepared> value_program(const Batch& batch) {
  Recipe recipe = batch.recipe;
  recipe.variant = Variant::value;
  return prepare(*batch.function, recipe);
}

/// One fit's chains at their beginning: a core::Sampler, with the arrays that it names.
struct ChainStart {
  std::size_t fit = 0;
  /// Its pointers are set by placed(), and by whoever gives it room.
  core::Sampler sampler{};
  std::vector<int> free;
  std::vector<double> lower, upper, archive, proposal, state;

  /// The sampler, with `place(array)` for the address of each array.
  core::Sampler placed(const auto& place) {
    core::Sampler own = sampler;
    own.order.posterior.free = place(free);
    own.order.posterior.lower = place(lower);
    own.order.posterior.upper = place(upper);
    own.order.archive = place(archive);
    own.order.state = place(state);
    own.proposal = place(proposal);
    return own;
  }
  core::Sampler on_host() {
    return placed([](auto& array) { return array.data(); });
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
  virtual void run(const core::ChainOrder& order) = 0;
};

class ChainEngine {
 public:
  /// Is given a start's number and its complete sampler, from any thread. Of the sampler's arrays,
  /// it may read the summaries, and the draws if they were asked for.
  using Read = std::function<void(std::size_t k, const core::Sampler& sampler)>;

  virtual ~ChainEngine() = default;
  /// How many samplers like this it has room for. It is 0 where one would make its launches too
  /// long.
  [[nodiscard]] virtual std::size_t room_for(const core::Sampler& sampler) const = 0;
  /// The starts are in the order of their fits. It reads none that it has given up, and none at all
  /// once `go_on()` is false.
  virtual void run(std::span<ChainStart> starts, bool wants_draws, const Read& read,
                   ThreadPool& pool, const std::function<bool()>& go_on) = 0;
};

}  // namespace superlin::detail
