#include "inference/infer.hpp"

#include <cmath>

#include "inference/curvature.hpp"
#include "inference/derived.hpp"
#include "inference/draws/draws.hpp"
#include "inference/goodness.hpp"
#include "inference/propagation.hpp"
#include "inference/spreads.hpp"
#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

/// The fits that have estimates, within their constraints.
std::vector<std::size_t> solved_fits(const FitResult& result) {
  std::vector<std::size_t> fits;
  for (std::size_t k = 0; k < result.rss.size(); ++k) {
    if (!std::isnan(result.rss[k]) && result.status[k] != Status::infeasible) fits.push_back(k);
  }
  return fits;
}

/// The solve leaves errors from the matrix that it stepped by. Those are not the last word where a
/// spread or a shape is fitted, or where the mean of a count is 0.
void revise_errors(const FitRange& range, FitResult& result) {
  const Function& model = *range.batch.function;
  const bool is_observed = has_observed_information(model);
  const bool is_poisson = range.options.loss == Loss::poisson;
  if (!is_observed && (result.global || (!is_poisson && !has_counts(model)))) return;
  std::vector<std::size_t> fits = solved_fits(result);
  // A step of a standard error along a level direction would leave all bounds behind.
  if (range.batch.spec.sloppy)
    std::erase_if(fits, [&](std::size_t k) { return result.status[k] == Status::singular; });
  // Under Poisson's loss, only a bound or the barrier holds a mean at 0 while its slope is not.
  std::erase_if(fits, [&](std::size_t k) {
    bool is_held = !is_poisson || result.kink[k] != 0;
    for (std::size_t i = 0; i < range.n() && range.batch.spec.bounded; ++i)
      is_held = is_held || range.is_on_bound(k, i, result.parameters[k * range.n() + i]);
    return !is_held;
  });
  if (!fits.empty()) range.batch.mirrors.bring_all();
  for_each_roots(range, fits, result, [&](Roots& roots) {
    if (is_observed) observe_information(roots);
    roots.store();
  });
}

/// Priors are no degrees of freedom, and a spread with no name takes none.
void discount_priors(const Function& model, FitResult& result) {
  const auto priors = static_cast<std::int64_t>(model.priors);
  const std::int64_t spreads = model.has_hidden_spread ? 1 : 0;
  for (std::size_t k = 0; k < result.dof.size(); ++k) {
    result.dof[k] += (result.global ? 0 : spreads) - priors;
    if (result.global && !std::isnan(result.rss[k])) result.global->dof -= priors;
  }
  if (result.global) result.global->dof += spreads;
}

/// The worst of the fits that take part or, where there are none, the first fit's.
Status global_status(const FitResult& result) {
  Status worst = Status::converged;
  bool has_any = false;
  for (std::size_t k = 0; k < result.rss.size(); ++k) {
    if (std::isnan(result.rss[k])) continue;
    worst = std::max(worst, result.status[k]);
    has_any = true;
  }
  return has_any ? worst : result.status[0];
}

}  // namespace

void infer(const FitRange& range, const JointFit* joint, FitResult& result) {
  const FitOptions& options = range.options;
  const Function& model = *range.batch.function;
  revise_errors(range, result);
  if (model.response_names.size() > 1) add_response_parts(range, result);
  const Spreads spreads = model.response_names.size() > 1 || robust_loss_of(model, options)
                              ? measure_spreads(range, solved_fits(result), result)
                              : Spreads();
  if (model.priors > 0 || model.has_hidden_spread) discount_priors(model, result);
  if (result.global) result.global->status = global_status(result);
  if (options.statistics) add_goodness(range, result);
  if (!options.derive.empty()) add_derived(range, result);
  if (is_drawn(options.intervals)) {
    add_draws(range, joint, spreads, result);
    result.derived_intervals = result.draws.derived_intervals;
  } else if (options.intervals != Intervals::none) {
    add_intervals(range, joint, spreads.rise_variances, result);
    add_derived_intervals(range, result);
  }
}

}  // namespace superlin::detail
