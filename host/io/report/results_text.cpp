// Results as the terminal shows them.
#include <utf8proc.h>

#include "io/report/fits/global.hpp"
#include "io/report/fits/summary.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {
namespace {

/// In a terminal's columns.
std::size_t display_width(std::string_view text) {
  std::size_t width = 0;
  while (!text.empty()) {
    utf8proc_int32_t character = 0;
    const auto size = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data()),
                                       std::ssize(text), &character);
    width += size < 0 ? 1 : utf8proc_charwidth(character);
    text.remove_prefix(size < 0 ? 1 : size);
  }
  return width;
}

}  // namespace

constexpr std::size_t kShownRows = 12;

void write_grid(Output& out, const Grid& grid) {
  std::vector<std::size_t> widths(grid[0].size());
  for (const auto& row : grid) {
    for (std::size_t i = 0; i < row.size(); ++i)
      widths[i] = std::max(widths[i], display_width(printable(row[i])));
  }
  for (const auto& row : grid) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string cell = printable(row[i]);
      out.write(std::string(2 + widths[i] - display_width(cell), ' ') + cell);
    }
    out.write("\n");
  }
}

void write_text(Output& out, const MinimizeRun& run) {
  const Result& result = run.result;
  out.print("{}\n", headline(run));
  if (!result.costs.empty() && result.best) {
    const std::size_t start = result.best->start;
    out.print("\noptimal trajectory of start {}, with cost {}:\n", start,
              show(result.costs[start], 13));
    write_grid(out, trajectory_grid(run, start));
  } else if (!result.minima.empty()) {
    out.print("\n{}{}:\n", counted(result.minima.size(), "minimum", "distinct minima"),
              result.minima.size() > kShownRows
                  ? fmt::format(", of which the lowest {} (--json has all)", kShownRows)
                  : "");
    write_grid(out, minima_grid(run, kShownRows));
    if (total(result.statuses) > 1 && !run.hopped)
      out.print("\nAbout {:.{}g}% of further starts would find a new one.\n", 100 * result.unseen,
                result.unseen < 0.99 ? 2 : 3);
    if (result.best && result.best->kink)
      out.write("\nThe lowest minimum is at a kink: f has no derivative there.\n");
    if (result.lowest_is_clearly_lower) {
      out.write("\nA start that did not converge ended lower:\n");
      write_grid(out, lowest_grid(run));
    }
  } else if (result.best) {
    out.write("\nNo start converged. The lowest result:\n");
    write_grid(out, lowest_grid(run));
  }
  if (result.best && !result.best->multipliers.empty())
    out.print("\n{}\n", constraints_line(*result.best));
}

void write_text(Output& out, const FitRun& run) {
  out.print("{}\n\n", headline(run));
  if (run.result.global) write_grid(out, global_grid(run, kShownRows)), out.write("\n");
  write_grid(out, fits_grid(run, kShownRows));
  // The results may be only the first part of a stack's.
  if (const std::size_t shown = std::min(run.result.status.size(), kShownRows);
      total(run.result.statuses) > shown)
    out.print("  and {} more: --out and --json have all\n", total(run.result.statuses) - shown);
  if (total(run.result.statuses) > run.result.status.size()) return;
  for (const auto& [heading, grid] : further_grids(run, kShownRows)) {
    out.print("\n{}:\n", heading);
    write_grid(out, grid);
  }
  for (const std::string& remark : remarks(run)) out.print("\n{}\n", remark);
}

void write_text(Output& out, const Comparison& comparison) {
  out.print("{} methods on {}, from the same {}; work is the mean for a start\n\n",
            comparison.exact ? "Exact" : "Safeguarded", name(comparison.device),
            counted(comparison.methods.front().starts, "start", "starts"));
  write_grid(out, comparison_grid(comparison));
}

}  // namespace superlin::detail
