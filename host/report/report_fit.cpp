#include <algorithm>
#include <cmath>

#include "fit/observations.hpp"
#include "graph/function.hpp"
#include "report/page.hpp"

namespace superlin::detail {
namespace {

using Mark = Series::Mark;
constexpr std::size_t kListedFits = 8, kShownPoints = 1500, kMostHistograms = 40, kBins = 30;

/// One predictor is the axis; with more, the points stand in their order.
void write_fit(Output& out, const FitRun& run, const Observations& points, std::size_t fit,
               std::string_view role) {
  const Function& function = FunctionAccess::of(run.table.model);
  const double* parameters = &run.result.parameters[fit * function.variables.size()];
  std::vector<double> row(points.columns.size());
  const auto evaluate = [&](NodeId root) {
    Graph folded;
    const auto number = [&](const Node& leaf) {
      return folded.constant(leaf.op == Op::variable ? parameters[leaf.index()]
                                                     : row[leaf.index()]);
    };
    return folded[folded.import(function.graph, root, number)].value;
  };
  const bool over_x = function.predictors == 1;
  const std::string axis = over_x ? run.table.predictors[0] : "point";
  Chart chart{fmt::format("{}: {} ({})", role, run.table.ids[fit].substr(0, 28),
                          name(run.result.status[fit])),
              axis,
              function.graph[function.observed].op == Op::column ? run.table.response : "left side",
              false,
              {{Mark::dots, 0, "data"}, {Mark::line, 3, "fit"}}};
  Chart residuals{fmt::format("Residuals; rss {}", show(run.result.rss[fit], 4)),
                  axis,
                  "data − fit",
                  false,
                  {{Mark::line, -1}, {Mark::dots, 0}}};
  double low = HUGE_VAL, high = -HUGE_VAL;
  for (const std::size_t k : thin(points.size(fit), kShownPoints)) {
    for (std::size_t column = 0; column < row.size(); ++column)
      row[column] = points.values(points.columns[column], fit)[k];
    const double x = over_x ? row[0] : static_cast<double>(k),
                 observed = evaluate(function.observed), predicted = evaluate(function.root);
    chart.series[0].points.emplace_back(x, observed);
    if (!over_x) chart.series[1].points.emplace_back(x, predicted);
    residuals.series[1].points.emplace_back(x, observed - predicted);
    if (!std::isfinite(observed - predicted)) continue;
    low = std::min(low, x);
    high = std::max(high, x);
  }
  for (int k = 0; k <= 200 && over_x; ++k) {
    row[0] = std::lerp(low, high, k / 200.0);
    chart.series[1].points.emplace_back(row[0], evaluate(function.root));
  }
  residuals.series[0].points = {{low, 0}, {high, 0}};
  out.write(chart.svg() + residuals.svg());
}

/// A few wild fits would leave all the others in one bar, so far outliers are only counted.
Chart histogram(const FitRun& run, std::size_t parameter) {
  const auto& names = run.table.model.parameters();
  std::vector<double> values;
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    if (run.result.status[fit] == Status::converged)
      values.push_back(run.result.parameters[fit * names.size() + parameter]);
  }
  Chart chart{names[parameter], names[parameter], "converged fits", false, {{Mark::bars}}};
  if (values.empty()) return chart;
  std::ranges::sort(values);
  const double lower = values[values.size() / 20],
               upper = values[values.size() - 1 - values.size() / 20];
  const std::size_t outliers = std::erase_if(values, [&](double value) {
    return value < lower - 2 * (upper - lower) || value > upper + 2 * (upper - lower);
  });
  if (outliers > 0) chart.title += fmt::format(" ({} far outliers not shown)", outliers);
  const double width = (values.back() - values.front()) / kBins;
  auto& bars = chart.series[0].points;
  const bool spread = std::isnormal(width);
  for (std::size_t bin = 0; bin < (spread ? kBins : 1); ++bin)
    bars.emplace_back(values.front() + (static_cast<double>(bin) + 0.5) * width, 0);
  for (const double value : values)
    ++bars[spread ? std::min(static_cast<std::size_t>((value - values.front()) / width), kBins - 1)
                  : 0]
          .second;
  return chart;
}

}  // namespace

void write_report(Output& out, std::string_view title, const FitRun& run) {
  const FitResult& result = run.result;
  begin_page(out, "fit", title, headline(run));
  write_section(out, result.status.size() > kListedFits ? "The first fits" : "Fits",
                fits_grid(run, kListedFits));
  write_statuses(out, result.statuses);

  std::vector<std::pair<double, std::size_t>> ranked;
  for (std::size_t fit = 0; fit < result.status.size(); ++fit) {
    if (std::isfinite(result.rss[fit]))
      ranked.emplace_back(
          result.rss[fit] / static_cast<double>(std::max<std::int64_t>(result.dof[fit], 1)), fit);
  }
  std::ranges::sort(ranked);
  const Observations points =
      check_data(run.table.data, run.table.predictors.size(), Loss::squares).observations;
  write_section(out, "Typical and worst fits, by rss per degree of freedom");
  if (!ranked.empty())
    write_fit(out, run, points, ranked[(ranked.size() - 1) / 2].second, "Median");
  if (ranked.size() > 1) write_fit(out, run, points, ranked.back().second, "Worst");
  if (ranked.size() > 3)
    write_fit(out, run, points, ranked[ranked.size() - 2].second, "Second worst");
  const auto failed = std::ranges::find_if(
      result.status, [](Status status) { return status != Status::converged; });
  if (failed != result.status.end() && ranked.size() != 1)
    write_fit(out, run, points, failed - result.status.begin(), "First failure");

  write_section(out, "Parameters");
  for (std::size_t i = 0; i < std::min(run.table.model.parameters().size(), kMostHistograms); ++i)
    out.write(histogram(run, i).svg());
}

}  // namespace superlin::detail
