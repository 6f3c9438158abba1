// The frame of an HTML report.
#pragma once

#include "io/report/chart.hpp"
#include "io/report/grid.hpp"

namespace superlin::detail {

void begin_page(Output& out, std::string_view command, std::string_view formula,
                std::string_view headline);
void write_section(Output& out, std::string_view heading, const Grid& grid = {});
void write_statuses(Output& out, const std::map<Status, std::size_t>& statuses);

/// The indices of at most `most` things out of `count`, evenly spread, with the first and last.
std::vector<std::size_t> thin(std::size_t count, std::size_t most);

/// A trace's gradient norms by iteration.
Series convergence(std::span<const Iterate> trace, int colour, std::string label = {});

}  // namespace superlin::detail
