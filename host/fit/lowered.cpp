#include "fit/lowered.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "fit/rows/curve_range.hpp"
#include "fit/rows/faults.hpp"
#include "fit/shared/priors.hpp"
#include "fit/staged.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {
namespace {

/// An integration is too rough for the usual tolerance, and this is still far within 0.01 errors.
constexpr double kOdeFitTolerance = 1e-5;

/// Rows of n numbers, or one number for all, with `last` after each row.
Numbers widened(const Numbers& rows, std::size_t n, double last, std::string_view what) {
  const std::span<const double> given = rows.view();
  if (given.size() > 1 && given.size() % n != 0)
    refuse("{} has {} numbers: it needs rows of {}", what, given.size(), n);
  std::vector<double> wide;
  for (std::size_t at = 0; at < (given.size() == 1 ? n : given.size()); ++at) {
    wide.push_back(given[at % given.size()]);
    if (at % n == n - 1) wide.push_back(last);
  }
  return wide;
}

void add_hidden_spread(const Function& lowered, Starts& starts, FitOptions& options) {
  if (options.results_on_device)
    refuse("results on the device: with priors, give sigma and absolute_sigma, or name the spread");
  const std::size_t n = lowered.variables.size() - 1;
  starts.points = widened(starts.points, n, std::nan(""), "starts");
  for (Limits* limits : {&starts.box, &options.bounds})
    *limits = {widened(limits->lower, n, -HUGE_VAL, "bounds"),
               widened(limits->upper, n, HUGE_VAL, "bounds")};
  if (!options.shared.empty()) options.shared.push_back(lowered.variables.back());
}

void remove_hidden_spread(std::size_t n, std::size_t derived, FitResult& result) {
  // Each array has rows of `width` groups of `each` numbers, and loses group n of each row.
  const auto remove = [n](auto& all, std::size_t width, std::size_t each) {
    std::size_t at = 0;
    std::erase_if(all, [&](auto) { return at++ / each % width == n; });
  };
  Draws& draws = result.draws;
  for (auto* rows :
       {&result.parameters, &result.standard_errors, &draws.kept, &result.ends.parameters})
    remove(*rows, n + 1, 1);
  for (auto* rows : {&draws.mean, &draws.sd, &draws.median, &draws.ess, &draws.rhat})
    remove(*rows, n + 1 + derived, 1);
  for (auto* matrices : {&result.covariance, &result.statistics.correlation}) {
    remove(*matrices, n + 1, n + 1);
    remove(*matrices, n + 1, 1);
  }
  remove(result.statistics.at_bound, n + 1, 1);
  remove(result.intervals, n + 1, 2);
  remove(result.interval_at_bound, n + 1, 2);
  result.covariance_root.clear();
}

}  // namespace

Data on_host(const Data& data, const Context& context, Mirrors& mirrors) {
  Data copy{.points = data.points, .offsets = data.offsets};
  for (const auto columns : {&Data::x, &Data::further_y}) {
    for (const Numbers& column : data.*columns)
      (copy.*columns).push_back(context.mirror(column, mirrors));
  }
  for (const auto column : {&Data::y, &Data::sigma, &Data::sigma_x})
    copy.*column = context.mirror(data.*column, mirrors);
  return copy;
}

FitResult fit_model(const Function& model, const Data& data, const Starts& starts,
                    const FitOptions& options, const Context& context) {
  if (model.distributions.empty() && data.sigma_x.raw().size == 0 && data.further_y.empty())
    return fit_points(model, data, starts, options, context);
  check_prior_widths(model, options);
  UserRows rows(model, data);
  const bool has_sigma = data.sigma.raw().size > 0;
  if (has_sigma && options.loss == Loss::poisson)
    refuse("loss = poisson: counts have their own standard deviations, so give no sigma");
  const auto lowering = lower(model, {options.loss, options.absolute_sigma, has_sigma,
                                      data.sigma_x.raw().size > 0, options.loss_scale});
  const Function& function = *lowering->function;
  if (rows.is_on_device && (lowering->is_stacked() || function.stages)) {
    // The host lays out such a model's points, so it needs a copy of the rows.
    Mirrors mirrors;
    return fit_model(model, on_host(data, context, mirrors), starts, options, context);
  }
  Starts own_starts = starts;
  FitOptions own = options;
  own.loss = lowering->loss;
  own.statistics = options.statistics || model.states_likelihood;
  if (own.loss == Loss::likelihood) own.absolute_sigma = !function.has_hidden_spread;
  if (function.has_hidden_spread) add_hidden_spread(function, own_starts, own);
  if (options.solver.tolerance) own.solver.precision = Precision::double_precision;
  if (function.stages && plan_of(*function.stages)->has(Op::solution) && !own.solver.tolerance)
    own.solver.tolerance = kOdeFitTolerance;

  std::vector<double> row_numbers;
  const auto solve = [&](std::span<const double> shares) {
    if (function.stages)
      rows.source.tolerances.assign(rows.checked.fits,
                                    options.ode_tolerance.value_or(kFirstOdeTolerance));
    const Data points = points_of(rows, *lowering, shares, row_numbers);
    if (context.share_of_run == 1) require_usable_rows(model, function, rows);
    return fit_points(function, points, own_starts, own, context, &rows.source);
  };
  std::vector<bool> is_included(rows.checked.fits, true);
  const std::vector<double> shares = prior_shares(model, options, is_included);
  FitResult result = solve(shares);
  // The fits that were left out took their shares of a prior with them.
  for (std::size_t k = 0; k < result.rss.size() && result.global; ++k)
    is_included[k] = !std::isnan(result.rss[k]);
  if (const auto mended = prior_shares(model, options, is_included); mended != shares)
    result = solve(mended);

  if (function.has_hidden_spread)
    remove_hidden_spread(model.variables.size(), options.derive.size(), result);
  for (std::size_t k = 0; k < result.dof.size() && function.priors > 0; ++k)
    result.dof[k] = std::max<std::int64_t>(result.dof[k], 0);
  // A row with no response still has its dose, or its value of a curve.
  if (function.stages) result.dropped_points = 0;
  if (!rows.is_on_device)
    result.notes = explain_failures(model, function, rows, starts, result, context.first_fit);
  if (!rows.is_on_device) note_points_outside_curves(model, rows, context.first_fit, result);
  return result;
}

}  // namespace superlin::detail
