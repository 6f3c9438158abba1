#include "solve/guess/by_units.hpp"

#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "engine/dispatch/starts.hpp"
#include "model/likeness.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {
namespace {

/// A time lies between these shares of the axis, and any other size within this factor of its unit.
constexpr double kShortestShare = 0.01, kLongestShare = 1, kSizeFactor = 5;
/// The analysis takes a time that grows as the cube of the parameters and states.
constexpr std::size_t kMostUnknowns = 150;

double size_of(const core::Range& range) {
  const double size = std::max(std::abs(range.low), std::abs(range.high));
  return size > 0 ? size : 1;
}

}  // namespace

UnitGuesses::UnitGuesses(const Function& lowered) : units_(lowered.variables.size()) {
  const std::size_t n = lowered.variables.size();
  std::vector<double> sizes(lowered.stages->columns, 1);
  const auto likeness = likeness_of(lowered, sizes);
  if (likeness->variables.size() > kMostUnknowns) return;
  if (likeness->variables.size() == n) structure.emplace(*likeness);
  units_ = find_dimensions(*likeness);
  for (double& size : sizes) {
    size = std::numbers::e;
    const auto moved = find_dimensions(*likeness_of(lowered, sizes));
    size = 1;
    std::vector<double>& powers = powers_.emplace_back(n);
    for (std::size_t i = 0; i < n; ++i) {
      const auto &before = units_[i], &after = moved[i];
      if (before && after) powers[i] = after->log_factor - before->log_factor;
    }
  }
}

void UnitGuesses::write(const Batch& batch, std::size_t fit, std::size_t first, std::size_t end,
                        double* x) const {
  const std::size_t n = batch.spec.n, number = batch.observations.number(fit);
  const SourceRows& source = *batch.observations.source;
  std::vector<core::Range> ranges;
  for (const core::Column& column : source.columns)
    ranges.push_back(core::range_of(source.values(column, number), source.size(number)));
  const Stages& stages = *batch.function->stages;
  const double span = ranges[stages.axis].span(),
               response = size_of(ranges[stages.columns - batch.function->response_names.size()]);
  for (std::size_t k = first; k < end; ++k, x += n) {
    write_default_start(batch, fit, x);
    for (int i = 0; i < batch.spec.n; ++i) {
      if (!std::isnan(batch.starts.given_or_fixed(fit, i))) continue;
      const double share = core::random_fraction(batch.starts.sampling.seed, k, i, 0);
      const Unit unit = units_[i].value_or(Unit{});
      double logarithm =
          unit.log_factor + unit.of_response * std::log(response) +
          unit.of_predictors *
              std::log(span * kShortestShare * std::pow(kLongestShare / kShortestShare, share));
      if (unit.of_predictors == 0) logarithm += (2 * share - 1) * std::log(kSizeFactor);
      for (std::size_t c = 0; c < powers_.size(); ++c)
        logarithm += powers_[c][i] * std::log(size_of(ranges[c]));
      const auto [low, high] = batch.starts.box.range(fit, i);
      const double size = std::exp(logarithm);
      x[i] = size >= low && size <= high          ? size
             : batch.starts.box.is_closed(fit, i) ? batch.starts.box.place(fit, i, share)
             : size < low                         ? low + size
             : high > 0                           ? high * share
                                                  : high - size;
    }
  }
}

SubBatch UnitGuesses::screen(Runner& runner, std::span<const std::size_t> fits,
                             const Screening& screening) const {
  const std::size_t first = screening.first, end = first + screening.count;
  const Batch& batch = runner.batch();
  const std::size_t n = batch.spec.n, each = end - first;
  std::vector<double> x(fits.size() * each * n), costs(fits.size() * each);
  for (std::size_t k = 0; k < fits.size(); ++k) write(batch, fits[k], first, end, &x[k * each * n]);
  evaluate_fits(
      runner, batch.prepared, costs.size(), [&](std::size_t k) { return fits[k / each]; },
      [&](std::size_t k) { return &x[k * n]; },
      [&] {
        return [&](std::size_t k, auto cells, std::size_t) {
          costs[k] = core::lesser(cells[batch.program().frame.value()], HUGE_VAL);
        };
      });
  SubBatch sub_batch;
  std::vector<std::size_t> order(each);
  for (std::size_t k = 0; k < fits.size(); ++k) {
    std::iota(order.begin(), order.end(), k * each);
    std::ranges::stable_sort(order, {}, [&](std::size_t at) { return costs[at]; });
    std::vector<char> is_taken(screening.kept);
    for (std::size_t rank = 0; rank < each; ++rank) {
      const std::size_t place =
          screening.by_groups ? screening.group_of(first + order[rank] % each) : rank;
      if (place < screening.kept && std::exchange(is_taken[place], 1) == 0)
        sub_batch.add(fits[k], {&x[order[rank] * n], n});
    }
  }
  return sub_batch;
}

}  // namespace superlin::detail
