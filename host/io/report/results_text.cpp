// Results as the terminal shows them.
#include <sys/ioctl.h>
#include <unistd.h>
#include <utf8proc.h>

#include <numeric>

#include "io/report/fits/findings.hpp"
#include "io/report/fits/summary.hpp"
#include "io/report/fits/together/global.hpp"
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

/// Of the terminal or, for a file or a pipe, as COLUMNS says.
std::size_t line_width() {
  constexpr long kUsualWidth = 100, kLeastWidth = 40;
  winsize size{};
  const char* asked = std::getenv("COLUMNS");
  const long width = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 ? size.ws_col
                     : asked != nullptr                           ? std::strtol(asked, nullptr, 10)
                                                                  : 0;
  return width > 0 ? std::max(width, kLeastWidth) : kUsualWidth;
}

/// Each includes the gap before its column.
std::vector<std::size_t> column_widths(const Grid& grid) {
  std::vector<std::size_t> widths(grid[0].size());
  for (const auto& row : grid) {
    for (std::size_t i = 0; i < row.size(); ++i)
      widths[i] = std::max(widths[i], 2 + display_width(printable(row[i])));
  }
  return widths;
}

void write_blocks(Output& out, const Grid& grid) {
  const std::vector<std::size_t> widths = column_widths(grid);
  const std::size_t room = line_width();
  std::size_t end = 1;
  do {
    const std::size_t first = end;
    for (std::size_t used = widths[0];
         end < widths.size() && (end == first || used + widths[end] <= room); ++end)
      used += widths[end];
    if (first > 1) out.write("\n");
    for (const auto& row : grid) {
      for (std::size_t i = 0; i < std::min(end, row.size()); i = std::max(i + 1, first)) {
        const std::string cell = printable(row[i]);
        out.write(std::string(widths[i] - display_width(cell), ' ') + cell);
      }
      out.write("\n");
    }
  } while (end < widths.size());
}

/// After an empty line, and broken between words.
void write_paragraph(Output& out, std::string_view text) {
  const std::size_t room = line_width();
  while (display_width(text) > room && text.rfind(' ', room) != text.npos) {
    const std::size_t end = text.rfind(' ', room);
    out.print("\n{}", text.substr(0, end));
    text.remove_prefix(end + 1);
  }
  out.print("\n{}\n", text);
}

}  // namespace

constexpr std::size_t kShownRows = 12;

void write_grid(Output& out, const Grid& grid) {
  const std::vector<std::size_t> widths = column_widths(grid);
  // One row of many columns is easier to read as a list.
  const bool is_list = grid.size() == 2 && std::reduce(widths.begin(), widths.end()) > line_width();
  write_blocks(out, is_list ? transposed(grid) : grid);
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
  const Grid fits = fits_grid(run, kShownRows);
  write_grid(out, fits);
  std::map<Status, std::size_t> tried = run.result.statuses;
  tried.erase(Status::skipped);
  if (total(tried) >= fits.size())
    out.print("  and {} more: --out and --json have all\n", total(tried) + 1 - fits.size());
  // The results may be only one part of a stack's.
  const bool is_whole = total(run.result.statuses) == run.result.status.size();
  for (const Tables& tables : {is_whole ? further_grids(run, kShownRows) : Tables(),
                               choice_grids(run, kShownRows), outlier_grids(run, kShownRows)}) {
    for (const auto& [heading, grid] : tables) {
      write_paragraph(out, heading + ':');
      write_grid(out, grid);
    }
  }
  for (const auto& all :
       {is_whole ? remarks(run) : std::vector<std::string>(), choice_remarks(run)}) {
    for (const std::string& remark : all) write_paragraph(out, remark);
  }
}

void write_text(Output& out, const Comparison& comparison) {
  out.print("{} methods on {}, from the same {}; work is the mean for a start\n\n",
            comparison.exact ? "Exact" : "Safeguarded", name(comparison.device),
            counted(comparison.methods.front().starts, "start", "starts"));
  write_grid(out, comparison_grid(comparison));
}

}  // namespace superlin::detail
