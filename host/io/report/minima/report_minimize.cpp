#include <algorithm>
#include <cmath>

#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

using Mark = Series::Mark;
constexpr std::size_t kListed = 20, kCurves = 30, kMarkedMinima = 500;

/// The rank of the minimum that a start reached, among the marked ones; -1 if it did not converge.
int basin(const Result& result, std::size_t start) {
  if (result.starts.status[start] != Status::converged || result.minima.empty()) return -1;
  const std::size_t n = result.minima[0].x.size();
  const auto distance = [&](const Minimum& minimum) {
    double sum = std::abs(minimum.value - result.starts.value[start]) * 1e6;
    for (std::size_t i = 0; i < n; ++i)
      sum += std::abs(minimum.x[i] - result.starts.x[start * n + i]);
    return sum;
  };
  const auto marked = std::span(result.minima).first(std::min(result.minima.size(), kMarkedMinima));
  return static_cast<int>(std::ranges::min_element(marked, {}, distance) - marked.begin());
}

Chart waterfall(const Result& result) {
  std::vector<std::pair<double, bool>> values;
  for (const std::size_t start : thin(result.starts.value.size(), 200'000)) {
    if (std::isfinite(result.starts.value[start]))
      values.emplace_back(result.starts.value[start],
                          result.starts.status[start] == Status::converged);
  }
  std::ranges::sort(values);
  Chart chart{"Final values, sorted",
              "% of the starts with a finite value",
              "value",
              false,
              {{Mark::dots, 0, "converged"}, {Mark::dots, -1, "other"}}};
  if (!result.traces.empty() && !values.empty()) {
    const double fall = result.traces[0].value - values[0].first;
    chart.least_y_span = std::isfinite(fall) ? std::min(1e-6 * fall, 1e-6) : 0;
  }
  for (const std::size_t k : thin(values.size(), 1500)) {
    chart.series[values[k].second ? 0 : 1].points.emplace_back(
        100 * static_cast<double>(k + 1) / static_cast<double>(values.size()), values[k].first);
  }
  return chart;
}

Chart curves(const Result& result) {
  Chart chart{"Convergence of the first starts", "iteration", "largest gradient entry", true};
  for (auto begin = result.traces.begin();
       begin != result.traces.end() && chart.series.size() < kCurves;) {
    const auto end = std::find_if(begin, result.traces.end(), [&](const Iterate& iterate) {
      return iterate.start != begin->start;
    });
    chart.series.push_back(convergence({begin, end}, basin(result, begin->start)));
    begin = end;
  }
  return chart;
}

Chart basin_map(const MinimizeRun& run) {
  const Result& result = run.result;
  Chart chart{"Which start went to which minimum (×)", run.variables[0], run.variables[1]};
  for (int colour = 0; colour < Chart::kColours - 1; ++colour) {
    chart.series.push_back({Mark::dots, colour,
                            colour < std::ssize(result.minima)
                                ? fmt::format("#{}{}", colour + 1,
                                              result.minima.size() >= Chart::kColours
                                                  ? fmt::format(", #{}…", colour + Chart::kColours)
                                                  : "")
                                : ""});
  }
  chart.series.push_back({Mark::dots, -1});
  for (const Iterate& iterate : result.traces) {
    if (iterate.iteration > 0 || iterate.start >= kReportedStarts) continue;
    const int rank = basin(result, iterate.start);
    chart.series[rank < 0 ? Chart::kColours - 1 : rank % (Chart::kColours - 1)].points.emplace_back(
        iterate.x[0], iterate.x[1]);
    if (rank < 0) chart.series.back().label = "none";
  }
  Series& crosses = chart.series.emplace_back(Series{Mark::crosses, Chart::kColours - 1});
  for (std::size_t k = 0; k < std::min(result.minima.size(), kMarkedMinima); ++k)
    crosses.points.emplace_back(result.minima[k].x[0], result.minima[k].x[1]);
  return chart;
}

Chart progress(const Result& result) {
  Chart chart{"The best value so far", "local minimisations", "value", false, {{}}};
  auto& points = chart.series[0].points;
  for (const std::size_t k : thin(result.history.size(), 1000)) {
    const auto [work, value] = result.history[k];
    if (!points.empty()) points.emplace_back(work, points.back().second);
    points.emplace_back(work, value);
  }
  points.emplace_back(result.minimisations, points.back().second);
  return chart;
}

/// Variables x[i] and y[i] are places. Each gets a circle that reaches halfway to the nearest pair.
std::optional<Chart> places(const MinimizeRun& run) {
  constexpr std::size_t kMostPlaces = 500;
  std::map<std::string_view, std::array<std::optional<double>, 3>> by_index;
  for (std::size_t i = 0; i < run.variables.size() && run.result.best; ++i) {
    const std::string_view name = run.variables[i];
    if (name.size() > 2 && name[1] == '[' && name[0] >= 'x' && name[0] <= 'z')
      by_index[name.substr(1)][name[0] - 'x'] = run.result.best->x[i];
  }
  std::erase_if(by_index, [](const auto& place) { return !place.second[0] || !place.second[1]; });
  if (by_index.size() < 2 || by_index.size() > kMostPlaces) return std::nullopt;
  Chart chart{"The best result", "x", "y", false, {{Mark::discs}}};
  std::vector<std::array<double, 3>> all;
  for (const auto& [index, place] : by_index)
    all.push_back({place[2].value_or(0), *place[0], *place[1]});
  std::ranges::sort(all);
  double nearest = HUGE_VAL;
  for (std::size_t a = 0; a < all.size(); ++a) {
    chart.series[0].points.emplace_back(all[a][1], all[a][2]);
    for (std::size_t b = 0; b < a; ++b)
      nearest = std::min(
          nearest, std::hypot(all[a][0] - all[b][0], all[a][1] - all[b][1], all[a][2] - all[b][2]));
  }
  chart.series[0].radius = nearest / 2;
  return chart;
}

}  // namespace

void write_report(Output& out, std::string_view title, const MinimizeRun& run) {
  const std::size_t count = run.result.minima.size();
  begin_page(out, "minimize", title, headline(run));
  write_section(out,
                count == 0 ? "No minimum was found"
                : count > kListed
                    ? fmt::format("The lowest {} of {} distinct minima", kListed, count)
                    : "Distinct minima",
                minima_grid(run, kListed));
  if (run.result.best && !run.result.best->multipliers.empty())
    out.print("<p>{}</p>\n", escape(constraints_line(*run.result.best)));
  if (const auto chart = places(run)) out.write(chart->svg());
  if (run.variables.size() == 2 && !run.result.traces.empty()) out.write(basin_map(run).svg());
  if (!run.result.history.empty()) out.write(progress(run.result).svg());
  if (!run.result.traces.empty()) out.write(curves(run.result).svg());
  if (!run.hopped) out.write(waterfall(run.result).svg());
  write_statuses(out, run.result.statuses);
}

}  // namespace superlin::detail
