#include "fit/prefit.hpp"

#include <cmath>

#include "fit/lowered.hpp"
#include "fit/rows/points.hpp"
#include "fit/staged.hpp"
#include "model/lowering.hpp"
#include "model/ode/records.hpp"

namespace superlin::detail {
namespace {

/// Most of a search is spent far from any minimum, where a rough integration serves.
constexpr double kSearchOdeTolerance = 1e-3;

/// For each parameter: 1 or -1 where it is searched in its logarithm, and otherwise 0.
std::vector<int> logarithmic_signs(const Function& model, const Starts& starts,
                                   const FitOptions& options) {
  const std::size_t n = model.variables.size();
  std::vector<int> signs(n);
  const Limits& bounds = options.bounds;
  for (const Numbers* numbers :
       {&bounds.lower, &bounds.upper, &starts.points, &starts.box.lower, &starts.box.upper}) {
    const Numbers::Raw raw = numbers->raw();
    if (raw.is_on_device || (raw.size > 1 && raw.size % n != 0)) return signs;
  }
  const auto keeps_sign = [&](const Numbers& side, std::size_t i, int sign) {
    const std::span<const double> all = side.view();
    for (std::size_t at = all.size() == 1 ? 0 : i; at < all.size(); at += n) {
      if (!(sign * all[at] > 0)) return false;
    }
    return !all.empty();
  };
  for (const std::size_t i : starts.log_scale) {
    if (i < n && !model.calls_back())
      signs[i] = keeps_sign(bounds.lower, i, 1) ? 1 : keeps_sign(bounds.upper, i, -1) ? -1 : 0;
  }
  return signs;
}

/// A negative parameter's logarithm is minus that of its size, so that lower bounds stay lower.
Numbers logarithms_of(const Numbers& rows, const std::vector<int>& signs) {
  const std::span<const double> given = rows.view();
  std::vector<double> all(given.size() == 1 ? signs.size() : given.size());
  for (std::size_t at = 0; at < all.size(); ++at) {
    const double x = given[at % given.size()], sign = signs[at % signs.size()];
    all[at] = sign == 0 || std::isnan(x) ? x : sign * std::log(std::max(sign * x, 0.0));
  }
  return all;
}

void take_logarithms(const std::vector<int>& signs, Starts& starts, Limits& bounds) {
  for (Numbers* rows :
       {&starts.points, &starts.box.lower, &starts.box.upper, &bounds.lower, &bounds.upper})
    *rows = logarithms_of(*rows, signs);
  std::erase_if(starts.log_scale, [&](std::size_t i) { return i < signs.size() && signs[i] != 0; });
}

/// `each` numbers in a row are of one parameter. What lay on a bound of the first fit lies on it
/// again, to the last bit.
void leave_logarithms(const std::vector<int>& signs, const Limits& bounds, std::size_t each,
                      std::vector<double>& all) {
  for (std::size_t at = 0; at < all.size(); ++at) {
    const std::size_t i = at / each % signs.size();
    const double sign = signs[i], logarithm = all[at];
    if (sign == 0) continue;
    all[at] = sign * std::exp(sign * logarithm);
    for (const std::span<const double> side : {bounds.lower.view(), bounds.upper.view()}) {
      const double bound = side.empty() ? 0 : side[i % side.size()];
      if (sign * std::log(sign * bound) == logarithm && bound != 0) all[at] = bound;
    }
  }
}

bool is_sloppy(const Function& model, const Data& data, const std::vector<int>& signs,
               const FitOptions& options, const Context& context) {
  const auto is_finite = [](const Numbers& side, std::size_t i) {
    return !side.view().empty() && std::isfinite(side.view()[i % side.view().size()]);
  };
  for (std::size_t i = 0; i < signs.size(); ++i) {
    if (signs[i] == 0 &&
        !(is_finite(options.bounds.lower, i) && is_finite(options.bounds.upper, i)))
      return false;
  }
  if (context.share_of_run < 1 || !options.shared.empty() || !model.constraints.empty() ||
      data.sigma_x.raw().size > 0 || systems_under(model.graph, roots_of(model)).empty() ||
      UserRows(model, data).checked.fits != 1)
    return false;
  const auto lowering = lower(model, {options.loss, options.absolute_sigma,
                                      data.sigma.raw().size > 0, false, options.loss_scale});
  return lowering->loss != Loss::poisson && !lowering->function->has_hidden_spread;
}

}  // namespace

std::optional<FitResult> fit_in_logarithms(const Function& model, const Data& data,
                                           const Starts& starts, const FitOptions& options,
                                           const Context& context) {
  if (starts.log_scale.empty() || !options.derive.empty() || options.results_on_device ||
      (options.intervals != Intervals::none && options.intervals != Intervals::profile))
    return std::nullopt;
  const std::vector<int> signs = logarithmic_signs(model, starts, options);
  const std::size_t n = signs.size();
  if (std::ranges::count(signs, 0) == std::ssize(signs) ||
      !is_sloppy(model, data, signs, options, context))
    return std::nullopt;
  Starts own = starts;
  FitOptions in_logs = options;
  take_logarithms(signs, own, in_logs.bounds);
  FitResult result = fit_model(*in_logarithms(model, signs, true), data, own, in_logs, context);
  leave_logarithms(signs, options.bounds, 1, result.parameters);
  leave_logarithms(signs, options.bounds, 1, result.ends.parameters);
  leave_logarithms(signs, options.bounds, 2, result.intervals);
  const auto slope = [&](std::size_t i) {
    return signs[i] == 0 ? 1 : std::abs(result.parameters[i]);
  };
  for (std::size_t i = 0; i < result.standard_errors.size(); ++i)
    result.standard_errors[i] *= slope(i);
  for (std::size_t at = 0; at < result.covariance.size(); ++at)
    result.covariance[at] *= slope(at / n) * slope(at % n);
  for (std::size_t at = 0; at < result.covariance_root.size(); ++at)
    result.covariance_root[at] *= slope(at / n);
  return result;
}

std::optional<Prefit> run_prefit(const Function& model, const Data& data, const Starts& starts,
                                 const FitOptions& options, const Context& context) {
  if (starts.log_scale.empty() && data.sigma_x.raw().size == 0) return std::nullopt;
  const std::vector<int> signs = logarithmic_signs(model, starts, options);
  const bool takes_logarithms = std::ranges::count(signs, 0) < std::ssize(signs);
  if (!takes_logarithms && data.sigma_x.raw().size == 0) return std::nullopt;

  const auto borrowed = [](const Numbers& numbers) { return Numbers::borrow(numbers.raw()); };
  Data plain{.y = borrowed(data.y),
             .sigma = borrowed(data.sigma),
             .points = data.points,
             .offsets = data.offsets};
  std::ranges::transform(data.x, std::back_inserter(plain.x), borrowed);
  std::ranges::transform(data.further_y, std::back_inserter(plain.further_y), borrowed);
  FitOptions first = options;
  first.intervals = Intervals::none;
  first.derive.clear();
  first.statistics = first.keep_covariance = first.results_on_device = false;
  first.ode_tolerance = options.ode_tolerance.value_or(
      starts.count > 0 && !options.keep_starts ? kSearchOdeTolerance : kFirstOdeTolerance);
  Starts own = starts;
  if (takes_logarithms) take_logarithms(signs, own, first.bounds);
  const bool sloppy = takes_logarithms && is_sloppy(model, data, signs, options, context);
  if (sloppy) first.ode_tolerance = options.ode_tolerance;
  FitResult found = fit_model(takes_logarithms ? *in_logarithms(model, signs, sloppy) : model,
                              plain, own, first, context);
  if (context.communicator != nullptr && context.is_divided) {
    Packer packer;
    packer(found.parameters);
    context.communicator->broadcast(packer.bytes);
    found.parameters.clear();
    Unpacker{packer.bytes.data()}(found.parameters);
  }
  leave_logarithms(signs, {}, 1, found.parameters);
  leave_logarithms(signs, options.bounds, 1, found.ends.parameters);
  FitOptions later = options;
  later.keep_starts = false, later.checkpoint = nullptr;
  return Prefit{{.points = std::move(found.parameters),
                 .box = starts.box,
                 .seed = starts.seed,
                 .log_scale = starts.log_scale},
                std::move(later),
                std::move(found.ends),
                std::move(found.hits),
                std::move(found.start_costs),
                found.global ? found.global->hits : std::nullopt,
                found.evaluations};
}

}  // namespace superlin::detail
