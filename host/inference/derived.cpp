#include "inference/derived.hpp"

#include <algorithm>
#include <cmath>

#include "inference/propagation.hpp"
#include "inference/quantiles.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

/// Values from an estimate out to its interval's end. They include 0 from the near side, where a
/// logarithm or a reciprocal ends.
std::vector<double> path_to_end(double estimate, double end) {
  constexpr int kPathSteps = 32;
  std::vector<double> path;
  const double first_step = std::copysign(estimate == 0 ? 1 : estimate, end) / kPathSteps;
  for (int k = 1; k < kPathSteps; ++k)
    path.push_back(std::isinf(end) ? estimate + std::ldexp(first_step, 2 * k)
                                   : std::lerp(estimate, end, static_cast<double>(k) / kPathSteps));
  path.push_back(end);
  const auto past_zero = std::ranges::find_if(path, [&](double x) { return x * estimate <= 0; });
  if (estimate != 0 && past_zero != path.end())
    path.insert(past_zero, std::copysign(0.0, estimate));
  return path;
}

/// The quantity at the end of the path, or nothing if it turns on the way. Where the path leaves
/// the quantity's domain at 0, it ends there.
std::optional<double> steady_end(const auto& quantity, double estimate, double end) {
  if (std::isnan(end)) return end;
  const double first = quantity(estimate);
  double last = first, last_place = estimate;
  for (const double place : path_to_end(estimate, end)) {
    const double value = quantity(place);
    if (std::isnan(value))
      return last_place == 0 || std::isinf(place) ? std::optional(last) : std::nullopt;
    if ((value - last) * (last - first) < 0) return std::nullopt;
    if (std::isinf(value)) return value;
    last = value, last_place = place;
  }
  return last;
}

void map_profile(const Part& quantity, std::span<const std::size_t> parameters, std::size_t first,
                 const FitResult& result, double* ends) {
  std::vector<double> x, scratch;
  std::vector<std::size_t> varying;
  for (const std::size_t i : parameters) {
    if (result.standard_errors[first + i] != 0) varying.push_back(x.size());
    x.push_back(result.parameters[first + i]);
  }
  const double value = quantity(x.data(), nullptr, scratch);
  if (varying.empty()) ends[0] = ends[1] = value;
  if (varying.size() != 1) return;
  const auto along = [&](double place) {
    x[varying[0]] = place;
    return quantity(x.data(), nullptr, scratch);
  };
  const std::size_t at = first + parameters[varying[0]];
  const auto from_low = steady_end(along, result.parameters[at], result.intervals[2 * at]),
             from_high = steady_end(along, result.parameters[at], result.intervals[2 * at + 1]);
  if (!from_low || !from_high || (*from_low - value) * (*from_high - value) > 0) return;
  const bool falls = *from_low > value || *from_high < value;
  ends[falls ? 1 : 0] = *from_low;
  ends[falls ? 0 : 1] = *from_high;
}

}  // namespace

void add_derived_intervals(const FitRange& range, FitResult& result) {
  const std::size_t count = range.options.derive.size();
  result.derived_intervals.assign(2 * range.count * count, std::nan(""));
  Quantiles quantiles(range.options);
  for (std::size_t d = 0; d < count; ++d) {
    const Function& function = FunctionAccess::of(range.options.derive[d]);
    const Part quantity(function.graph, function.root);
    const std::vector<std::size_t> parameters =
        parameters_of(range.options.derive[d], *range.batch.function);
    for (std::size_t k = 0, at = d; k < range.count; ++k, at += count) {
      if ((result.status[k] != Status::converged && result.status[k] != Status::singular) ||
          !std::isfinite(result.derived[at]))
        continue;
      double* ends = &result.derived_intervals[2 * at];
      if (range.options.intervals == Intervals::profile) {
        map_profile(quantity, parameters, k * range.n(), result, ends);
        continue;
      }
      const double reach = quantiles.of(result, k) * result.derived_errors[at];
      ends[0] = result.derived[at] - reach, ends[1] = result.derived[at] + reach;
    }
  }
}

}  // namespace superlin::detail
