#include "cpu/stages/rows.hpp"

#include <fmt/format.h>

#include <cmath>

#include "base/machine.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

/// Files round their times, so an even axis may miss its grid by this share of a step.
constexpr double kEvenShare = 0.01;

std::size_t numbers_for(const StagePlan& plan, std::size_t lanes, std::size_t most_rows) {
  const std::size_t count = (most_rows + 1) * plan.columns * lanes;
  // Asking the system takes longer than a small fit.
  constexpr std::size_t kAlwaysAvailable = 1 << 24;
  if (count > kAlwaysAvailable)
    require_memory(static_cast<double>(count * sizeof(double)), "the rows of the model's stages");
  return count;
}

}  // namespace

StageRows::StageRows(const StagePlan& plan, std::size_t lanes, std::size_t most_rows)
    : plan_(plan),
      lanes_(lanes),
      width_(plan.columns),
      numbers_(numbers_for(plan, lanes, most_rows)),
      frame_((plan.variables + plan.constants + 2) * lanes) {}

StageRows::Fault StageRows::load(std::size_t lane, const SourceRows& source, std::size_t fit) {
  const std::size_t size = source.size(fit);
  const core::Column places = source.values(source.columns[plan_.axis.value_or(0)], fit);
  order_.clear();
  for (std::size_t row = 0; row < size; ++row) {
    if (!plan_.axis || !std::isnan(places[row])) order_.push_back(row);
  }
  const auto place = [&](std::size_t row) { return places[row]; };
  if (plan_.axis && !std::ranges::is_sorted(order_, {}, place))
    std::ranges::stable_sort(order_, {}, place);
  const std::size_t count = counts_[lane] = order_.size();
  ranks_[lane].assign(size, -1);
  axes_[lane].resize(count);
  const LaneColumn positions = column(lane, static_cast<int>(plan_.sources));
  for (std::size_t k = 0; k < count; ++k) {
    ranks_[lane][order_[k]] = static_cast<int>(k);
    axes_[lane][k] = places[order_[k]];
    positions[k] = static_cast<double>(k);
  }
  for (std::size_t c = 0; c < plan_.sources; ++c) {
    const core::Column values = source.values(source.columns[c], fit);
    const LaneColumn own = column(lane, static_cast<int>(c));
    for (std::size_t k = 0; k < count; ++k) own[k] = values[order_[k]];
  }
  return plan_.axis && count > 0 ? check(lane) : Fault();
}

StageRows::Fault StageRows::check(std::size_t lane) {
  std::vector<double>& axis = axes_[lane];
  const std::size_t count = axis.size(), axis_column = plan_.axis.value_or(0);
  const double origin = constant(lane, 0) = axis[0];
  const double step = constant(lane, 1) =
      count > 1 ? (axis.back() - origin) / static_cast<double>(count - 1) : 1;
  if (origin < plan_.start) return {Fault::early, axis_column, origin};
  for (std::size_t k = 0; k < count && plan_.needs_even_axis; ++k) {
    const double even = origin + static_cast<double>(k) * step;
    if (!(std::abs(axis[k] - even) < kEvenShare * step))
      return {Fault::uneven, axis_column, axis[k]};
    column(lane, static_cast<int>(axis_column))[k] = axis[k] = even;
  }
  if (const auto twin = std::ranges::adjacent_find(axis);
      plan_.needs_distinct_places && twin != axis.end())
    return {Fault::repeated, axis_column, *twin};
  for (const auto& [columns, rows] : {std::pair(&plan_.whole_columns, count),
                                      std::pair(&plan_.initial_columns, std::size_t{1})}) {
    for (const std::size_t c : *columns) {
      for (std::size_t k = 0; k < rows; ++k) {
        if (std::isnan(column(lane, static_cast<int>(c))[k])) return {Fault::gap, c, axis[k]};
      }
    }
  }
  return {};
}

std::string describe(const StageRows::Fault& fault, const StagePlan& plan,
                     const std::vector<std::string>& names) {
  const std::string column = printable(names[fault.column]),
                    axis = printable(names[plan.axis.value_or(0)]);
  switch (fault.kind) {
    case StageRows::Fault::uneven:
      return fmt::format(
          "a convolution needs an evenly spaced axis, and {} = {} is off the grid; expconv takes "
          "any spacing",
          axis, fault.place);
    case StageRows::Fault::repeated:
      return fmt::format("a column is interpolated along {0}, and {0} = {1} is repeated", axis,
                         fault.place);
    case StageRows::Fault::gap:
      return fmt::format("column '{}' has a gap at {} = {}, where the model needs its value",
                         column, axis, fault.place);
    case StageRows::Fault::early:
      return fmt::format(
          "{} = {} is before the start of the equations, at {}; set that as in y({}) = ...", axis,
          fault.place, plan.start, fault.place);
    default:
      return {};
  }
}

}  // namespace superlin::detail
