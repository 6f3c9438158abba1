#include "cpu/stages/rows.hpp"

#include <fmt/format.h>

#include "base/machine.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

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
      numbers_(numbers_for(plan, lanes, most_rows)),
      frame_((plan.variables + plan.constants) * lanes) {
  for (std::size_t lane = 0; lane < lanes; ++lane)
    fits_[lane] = {demands_, {numbers_.data() + lane, static_cast<long long>(lanes)}, plan.columns};
}

core::RowFault StageRows::load(std::size_t lane, const SourceRows& source, std::size_t fit) {
  return fits_[lane].load(
      [&](int column) { return source.values(source.columns[column], fit); },
      static_cast<int>(source.size(fit)),
      {frame() + plan_.variables * lanes_ + lane, static_cast<long long>(lanes_)});
}

std::string describe(const core::RowFault& fault, const StagePlan& plan,
                     const std::vector<std::string>& names) {
  const std::string column = printable(names[fault.column]),
                    axis = printable(names[plan.axis.value_or(0)]);
  switch (fault.kind) {
    case core::RowFault::uneven:
      return fmt::format(
          "a convolution needs an evenly spaced axis, and {} = {} is off the grid; expconv takes "
          "any spacing",
          axis, fault.place);
    case core::RowFault::repeated:
      return fmt::format("a column is interpolated along {0}, and {0} = {1} is repeated", axis,
                         fault.place);
    case core::RowFault::gap:
      return fmt::format("column '{}' has a gap at {} = {}, where the model needs its value",
                         column, axis, fault.place);
    case core::RowFault::early:
      return fmt::format(
          "{} = {} is before the start of the equations, at {}; set that as in y({}) = ...", axis,
          fault.place, plan.start, fault.place);
    case core::RowFault::partial_dose:
      return fmt::format("the fit's row {} has a dose, but no value of '{}'{}", fault.row + 1,
                         column,
                         column == axis ? "" : fmt::format("; held({}) is its last value", column));
    case core::RowFault::varies:
      return fmt::format(
          "column '{}' changes in the fit's row {}, so the rows are of several subjects; fit them "
          "apart, with --by",
          column, fault.row + 1);
    case core::RowFault::before_reset:
      return fmt::format(
          "the fit's row {} has {} = {}: a reset (EVID 3 or 4) needs a time, and no later row may "
          "come before it",
          fault.row + 1, axis, fault.place);
    default:
      return {};
  }
}

}  // namespace superlin::detail
