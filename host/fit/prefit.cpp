#include "fit/prefit.hpp"

#include <cmath>

#include "fit/lowered.hpp"
#include "fit/staged.hpp"
#include "model/lowering.hpp"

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

}  // namespace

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
  first.ode_tolerance =
      options.ode_tolerance.value_or(starts.count > 0 ? kSearchOdeTolerance : kFirstOdeTolerance);
  Starts own = starts;
  if (takes_logarithms) {
    for (Numbers* rows :
         {&own.points, &own.box.lower, &own.box.upper, &first.bounds.lower, &first.bounds.upper})
      *rows = logarithms_of(*rows, signs);
    std::erase_if(own.log_scale, [&](std::size_t i) { return i < signs.size() && signs[i] != 0; });
  }
  FitResult found = fit_model(takes_logarithms ? *in_logarithms(model, signs) : model, plain, own,
                              first, context);
  if (context.communicator != nullptr && context.is_divided) {
    Packer packer;
    packer(found.parameters);
    context.communicator->broadcast(packer.bytes);
    found.parameters.clear();
    Unpacker{packer.bytes.data()}(found.parameters);
  }
  for (std::size_t at = 0; at < found.parameters.size(); ++at) {
    const double sign = signs[at % signs.size()];
    if (sign != 0) found.parameters[at] = sign * std::exp(sign * found.parameters[at]);
  }
  return Prefit{{.points = std::move(found.parameters),
                 .box = starts.box,
                 .seed = starts.seed,
                 .log_scale = starts.log_scale},
                std::move(found.hits),
                std::move(found.start_costs),
                found.global ? found.global->hits : std::nullopt,
                found.evaluations};
}

}  // namespace superlin::detail
