#include "inference/draws/draws.hpp"

#include <cmath>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "inference/draws/blocks.hpp"
#include "inference/draws/bootstrap.hpp"
#include "inference/draws/posteriors.hpp"
#include "inference/errors.hpp"
#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostDraws = 10'000'000;

/// Whether some of a shared fit's starts ended at another minimum, which its chains would miss.
bool has_rival_minimum(const FitRange& range, const FitResult& result) {
  constexpr double kSameDrop = 0.05, kNegligibleDrop = 5;
  const std::vector<double>& costs = result.start_costs;
  const double variance = has_absolute_errors(range.options)
                              ? 1
                              : result.global->rss / static_cast<double>(result.global->dof);
  return std::ranges::any_of(costs, [&](double cost) {
    const double drop = (cost - costs[0]) / 2 / variance;
    return drop > kSameDrop && drop < kNegligibleDrop;
  });
}

void draw_together(const FitRange& range, const JointFit& joint, const Spreads& spreads,
                   const Summariser& summariser, const FitResult& result) {
  std::vector<std::size_t> fits;
  std::vector<std::vector<Mode>> modes;
  for (std::size_t k = 0; k < range.count; ++k) {
    if (!std::isnan(result.rss[k])) fits.push_back(k);
  }
  if (std::ranges::none_of(fits,
                           [&](std::size_t k) { return can_draw_from(result, k, range.n()); }))
    return;
  const bool is_posterior = range.options.intervals == Intervals::posterior;
  require_memory(static_cast<double>(fits.size() * range.n() * sizeof(double)) *
                     static_cast<double>(range.options.draws),
                 "the draws");
  for (const std::size_t k : fits) modes.push_back({mode_at_estimate(range, result, k)});
  std::vector<Sample> samples = is_posterior ? sample_in_blocks(range, fits, std::move(modes))
                                             : bootstrap(range, fits, &joint, spreads, result);
  const bool has_rival = is_posterior && has_rival_minimum(range, result);
  for (std::size_t at = 0; at < fits.size(); ++at) {
    samples[at].is_trusted = samples[at].is_trusted && !has_rival;
    if (can_draw_from(result, fits[at], range.n())) summariser.add(fits[at], samples[at]);
  }
}

}  // namespace

void check_draws(const Function& model, const FitOptions& options) {
  if (options.draws < 2 || options.draws > kMostDraws)
    refuse("draws = {}: it must be from 2 to the limit of {}", options.draws, kMostDraws);
  if (options.intervals != Intervals::posterior) return;
  if (model.effects) refuse("a population has no posterior here: use profile or bootstrap");
  if (has_groups(model, options))
    refuse(
        "a posterior takes no parameters that are shared within groups: use profile or bootstrap");
  if (robust_loss_of(model, options))
    refuse(
        "a robust loss is no likelihood, so it has no posterior: use student or cauchy, or a "
        "bootstrap");
  if (std::ranges::count(model.constraints, Relation::equal, &Constraint::relation) > 0)
    refuse(
        "a posterior takes no equality constraints: solve the equality for one parameter, or use a "
        "bootstrap");
}

void add_sample(const FitRange& range, const Sample& sample, FitResult& result) {
  Summariser(range, result).add(0, sample);
}

void add_draws(const FitRange& given, const JointFit* joint, const Spreads& spreads,
               FitResult& result) {
  const bool is_posterior = given.options.intervals == Intervals::posterior;
  // Responses whose spreads differ count in the posterior with each one's own.
  std::optional<Reweighted> reweighted;
  if (is_posterior && std::ranges::any_of(spreads.variances, [](double own) { return own > 0; })) {
    const std::size_t responses = spreads.variances.size() / given.count;
    reweighted.emplace(given, [&](std::size_t k, std::size_t r) {
      const double own = r < responses ? spreads.variances[k * responses + r] : 0;
      const bool is_hidden = given.batch.function->has_hidden_spread;
      return own > 0 ? std::sqrt(own) / (is_hidden ? result.parameters[(k + 1) * given.n() - 1] : 1)
                     : 1;
    });
  }
  const FitRange& range = reweighted ? reweighted->range : given;
  const Summariser summariser(range, result);
  if (joint != nullptr) return draw_together(range, *joint, spreads, summariser, result);
  if (is_posterior) return draw_posteriors(range, given.runner, result, summariser);
  for (std::size_t k = 0; k < range.count && range.runner.go_on(); range.runner.done = ++k) {
    if (can_draw_from(result, k, range.n()))
      summariser.add(k, bootstrap(range, {&k, 1}, nullptr, spreads, result)[0]);
  }
}

}  // namespace superlin::detail
