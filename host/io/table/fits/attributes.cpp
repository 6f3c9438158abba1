#include "io/table/fits/attributes.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostCovariates = 100;

}  // namespace

std::vector<std::size_t> attribute_columns(const Table& table, const FitColumns& columns,
                                           const TableRequest& request) {
  if (!columns.groups.empty() && !columns.by)
    refuse(
        "--shared NAME:COLUMN groups the fits of a long table: say which rows are one fit's, with "
        "--by");
  std::vector<std::size_t> found;
  for (const std::string& name : columns.groups) found.push_back(table.require(name, "--shared"));
  for (std::size_t c = 0; c < table.header().size() && columns.reads_covariates && columns.by;
       ++c) {
    if (!table.header()[c].empty() && found.size() < kMostCovariates &&
        std::ranges::count(request.columns, c) == 0 && request.ids != std::vector{c})
      found.push_back(c);
  }
  return found;
}

std::vector<FitKey> attributes_of(const Table& table, const FitColumns& columns,
                                  std::span<const std::size_t> numbers, std::vector<IdColumn> ids,
                                  std::span<const std::vector<double>> places,
                                  const Groups& groups) {
  std::vector<FitKey> found;
  for (std::size_t k = 0; k < numbers.size(); ++k) {
    const bool is_group = k < columns.groups.size();
    FitKey own{is_group ? columns.groups[k] : table.header()[numbers[k]],
               {std::move(ids[k].ids), {}}};
    bool is_constant = true;
    for (std::size_t fit = 0; fit < groups.ids.size() && is_constant; ++fit) {
      // A value that only some of a fit's rows have, as often only the first does, serves for all.
      const auto label = [&](double place) -> const std::string& {
        return own.values.ids[static_cast<std::size_t>(place)];
      };
      double place = places[k][groups.offsets[fit]];
      for (std::size_t row = groups.offsets[fit]; row < groups.offsets[fit + 1] && is_constant;
           ++row) {
        if (label(place).empty()) place = places[k][row];
        is_constant = places[k][row] == place || label(places[k][row]).empty();
        if (!is_constant && is_group)
          refuse("--shared: the fit '{}' has both '{}' and '{}' for {}; add that column to --by",
                 printable(groups.ids[fit]), printable(label(place)),
                 printable(label(places[k][row])), printable(own.name));
      }
      if (is_group && label(place).empty())
        refuse("--shared: the fit '{}' has no value of {}", printable(groups.ids[fit]),
               printable(own.name));
      own.values.groups.push_back(static_cast<std::uint32_t>(place));
    }
    if (is_constant) found.push_back(std::move(own));
  }
  return found;
}

}  // namespace superlin::detail
