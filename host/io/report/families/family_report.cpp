// A family's results for people: the terminal's table, and a page of charts.
#include <cmath>

#include "io/report/families/family.hpp"
#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kRowsInATerminal = 12, kRowsInAReport = 30, kShownColumns = 8;
constexpr std::size_t kMostDots = 2000, kMostCharts = 12, kMostNodes = 1000;

/// Of the one control problem: a few of its nodes.
Grid history_grid(const FamilyRow& row) {
  const FamilyRun& run = row.run;
  const std::size_t controls = std::min(run.controls, kShownColumns / 2),
                    states = std::min(run.states.size(), kShownColumns - controls);
  Grid grid{{"t"}};
  for (std::size_t i = 0; i < controls + states; ++i)
    grid[0].push_back(i < controls ? run.variables[i] : run.states[i - controls]);
  for (const std::size_t node : thin(run.intervals + 1, kRowsInATerminal - 1)) {
    std::vector<std::string>& cells = grid.emplace_back(1, show(row.time(node), 4));
    for (std::size_t i = 0; i < controls; ++i)
      cells.push_back(show(node < run.intervals ? row.control(node, i) : std::nan(""), 5));
    for (std::size_t i = 0; i < states; ++i) cells.push_back(show(row.state(node, i), 5));
  }
  return grid;
}

Grid sensitivities_grid(const FamilyRow& row) {
  const FamilyRun& run = row.run;
  const std::size_t shown = std::min(run.constants.size(), kShownColumns);
  Grid grid{{"of"}};
  for (std::size_t c = 0; c < shown; ++c) grid[0].push_back("by " + run.constants[c]);
  for (std::size_t i = 0; i <= std::min(run.variables.size(), kRowsInATerminal); ++i) {
    std::vector<std::string>& cells = grid.emplace_back(1, i == 0 ? "value" : run.variables[i - 1]);
    for (const double slope : (i == 0 ? row.of(row.part.dvalue) : row.slopes(i - 1)).first(shown))
      cells.push_back(show(slope, 6));
  }
  return grid;
}

/// The value and the variables against the first constant, for rows spread over the table.
std::vector<Chart> answer_charts(const FamilyRun& run) {
  std::vector<Chart> charts;
  for (std::size_t i = 0; i <= std::min(run.plain_variables().size(), kMostCharts); ++i) {
    const std::string own = i == 0 ? "value" : run.plain_variables()[i - 1];
    charts.push_back({fmt::format("{} of each converged row", own),
                      run.constants[0],
                      own,
                      false,
                      {{Series::Mark::dots}}});
  }
  const std::size_t every = total(run.totals.statuses) / kMostDots + 1;
  for_each_row(run, [&](const FamilyRow& row) {
    if (row.number % every != 0 || row.part.status[row.k] != Status::converged) return;
    for (std::size_t i = 0; i < charts.size(); ++i)
      charts[i].series[0].points.emplace_back(
          run.constant(row.number, 0), i == 0 ? row.part.value[row.k] : row.plain_x()[i - 1]);
  });
  return charts;
}

/// Each state and control against time, for the first rows. Those that did not converge are grey.
std::vector<Chart> history_charts(const FamilyRun& run) {
  const std::size_t states = std::min(run.states.size(), kMostCharts),
                    controls = std::min(run.controls, kMostCharts);
  std::vector<Chart> charts;
  for (std::size_t i = 0; i < states + controls; ++i) {
    const std::string& own = i < states ? run.states[i] : run.variables[i - states];
    charts.push_back({(i < states ? "The state " : "The control ") + own, "t", own});
  }
  const auto add = [&](const FamilyRow& row) {
    const bool converged = row.part.status[row.k] == Status::converged;
    const int colour = converged ? static_cast<int>(row.number % (Chart::kColours - 1)) : -1;
    const std::vector<std::size_t> nodes = thin(run.intervals + 1, kMostNodes);
    for (std::size_t i = 0; i < charts.size(); ++i) {
      auto& points = charts[i].series.emplace_back(Series{Series::Mark::line, colour}).points;
      for (const std::size_t node : nodes) {
        const double time = row.time(node);
        if (i >= states && node > 0) points.emplace_back(time, points.back().second);
        if (i < states || node < run.intervals)
          points.emplace_back(time,
                              i < states ? row.state(node, i) : row.control(node, i - states));
      }
    }
  };
  for_each_row(run, add, kRowsInAReport);
  return charts;
}

}  // namespace

std::string headline(const FamilyRun& run) {
  std::vector<std::string> counts;
  for (const auto& [status, count] : run.totals.statuses)
    counts.push_back(fmt::format("{} {}", count, name(status)));
  return fmt::format("{} on {} in {:.3g} s: {}",
                     counted(total(run.totals.statuses), "problem", "problems"),
                     name(run.totals.device), run.totals.seconds, list_names(counts));
}

Grid problems_grid(const FamilyRun& run, std::size_t most_rows) {
  const std::size_t controls = std::min(run.controls, kShownColumns),
                    plain = std::min(run.plain_variables().size(), kShownColumns);
  Grid grid{{"id", "status", "value"}};
  for (std::size_t i = 0; i < controls; ++i) grid[0].push_back(run.variables[i] + "(0)");
  for (std::size_t i = 0; i < plain; ++i) grid[0].push_back(run.plain_variables()[i]);
  const auto add = [&](const FamilyRow& row) {
    std::vector<std::string> cells{run.id(row.number), std::string(name(row.part.status[row.k])),
                                   show(row.part.value[row.k], 10)};
    for (std::size_t i = 0; i < controls; ++i) cells.push_back(show(row.control(0, i), 8));
    for (const double x : row.plain_x().first(plain)) cells.push_back(show(x, 8));
    grid.push_back(std::move(cells));
  };
  for_each_row(run, add, most_rows);
  for (auto& cells : grid) cells.erase(cells.begin(), cells.begin() + (run.has_table ? 0 : 1));
  return grid;
}

void write_text(Output& out, const FamilyRun& run) {
  out.print("{}\n\n", headline(run));
  write_grid(out, problems_grid(run, kRowsInATerminal));
  if (const std::size_t rows = total(run.totals.statuses); rows > kRowsInATerminal)
    out.print("  and {} more: --out and --json have all\n", rows - kRowsInATerminal);
  const auto add = [&](const FamilyRow& row) {
    if (!run.has_table) out.write("\n"), write_grid(out, history_grid(row));
    if (!run.has_sensitivities) return;
    out.print("\nSensitivities of {} (--out and --json have all):\n",
              printable(run.id(row.number)));
    write_grid(out, sensitivities_grid(row));
  };
  for_each_row(run, add, 1);
}

void write_report(Output& out, std::string_view title, const FamilyRun& run) {
  begin_page(out, "minimize", title, headline(run));
  write_section(out,
                total(run.totals.statuses) > kRowsInAReport
                    ? fmt::format("The first {} problems", kRowsInAReport)
                    : "Answers",
                problems_grid(run, kRowsInAReport));
  for (const auto& charts : {run.is_control() ? history_charts(run) : std::vector<Chart>(),
                             run.has_table ? answer_charts(run) : std::vector<Chart>()}) {
    for (const Chart& chart : charts) out.write(chart.svg());
  }
  write_statuses(out, run.totals.statuses);
}

}  // namespace superlin::detail
