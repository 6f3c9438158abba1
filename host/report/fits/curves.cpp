#include "report/fits/curves.hpp"

#include <algorithm>
#include <cmath>

#include "model/structure.hpp"
#include "report/fits/bands.hpp"
#include "report/image.hpp"
#include "report/page.hpp"

namespace superlin::detail {
namespace {

using Mark = Series::Mark;
constexpr std::size_t kShownPoints = 1500, kShownPixels = 1 << 20, kCurvePoints = 400;

struct Point {
  double x, y, observed, predicted;
};

/// Values that span decades and crowd toward zero. A zero, such as a control, is allowed.
bool wants_logarithm(const std::vector<Point>& points) {
  std::vector<double> x;
  for (const Point& point : points) {
    if (point.x != 0 && std::isfinite(point.x)) x.push_back(point.x);
  }
  std::ranges::sort(x);
  return x.size() > 3 && x[0] > 0 && x.back() >= 50 * x[0] && x[x.size() / 2] < 0.25 * x.back();
}

void write_images(Output& out, const FitRun& run, const std::vector<Point>& points,
                  const std::string& title) {
  const auto image = [&](std::string heading, auto value) {
    Image result{std::move(heading), run.table.predictors[0], run.table.predictors[1]};
    for (const Point& point : points) result.points.push_back({point.x, point.y, value(point)});
    return result;
  };
  const Image data = image(title, [](const Point& point) { return point.observed; });
  Image model = image("Model", [](const Point&point) { return point.predicted; }),
        residuals = image("Data − model",
                          [](const Point&point) { return point.observed - point.predicted; });
  model.range = data.own_range();
  const auto [low, high] = residuals.own_range();
  residuals.range = {std::min(low, -high), std::max(-low, high)};
  out.print("<div>{}{}{}</div>\n", data.svg(), model.svg(), residuals.svg());
}

void add_curve(const FitRun& run, const Observations& all, std::size_t fit, core::Range range,
               Chart& chart) {
  Places places(1);
  for (std::size_t k = 0; k <= kCurvePoints; ++k) {
    const double share = static_cast<double>(k) / kCurvePoints;
    places[0].push_back(chart.log_x ? range.low * std::pow(range.high / range.low, share)
                                    : std::lerp(range.low, range.high, share));
  }
  const Bands bands = bands_of(run, all, fit, places);
  const auto band = [&](int colour, std::string_view kind, const auto& low, const auto& high) {
    Series area{Mark::area, colour, fmt::format("{:g}% {}", 100 * run.options.confidence, kind)};
    for (std::size_t k = 0; k <= kCurvePoints; ++k) area.points.emplace_back(places[0][k], low[k]);
    for (std::size_t k = kCurvePoints + 1; k-- > 0;)
      area.points.emplace_back(places[0][k], high[k]);
    chart.series.insert(chart.series.begin(), area);
  };
  for (std::size_t k = 0; k <= kCurvePoints; ++k)
    chart.series[1].points.emplace_back(places[0][k], bands.fit[k]);
  if (run.result.status[fit] != Status::converged) return;
  band(3, "curve", bands.confidence_low, bands.confidence_high);
  band(-1, "points", bands.prediction_low, bands.prediction_high);
}

bool predicts(const Function& model) {
  return std::ranges::none_of(model.graph.reachable({&model.root, 1}), [&](NodeId id) {
    return model.graph[id].op == Op::column &&
           model.graph[id].index() == static_cast<int>(model.predictors);
  });
}

}  // namespace

void write_fit(Output& out, const FitRun& run, const Observations& all, std::size_t fit,
               std::string_view role) {
  const Function& model = FunctionAccess::of(run.table.model);
  const double* parameters = &run.result.parameters[fit * model.variables.size()];
  const Part observed(model.graph, model.observed), predicted(model.graph, model.root);
  std::vector<double> row(all.columns.size()), scratch;
  std::vector<Point> points;
  for (const std::size_t k :
       thin(all.size(fit), model.predictors == 2 ? kShownPixels : kShownPoints)) {
    for (std::size_t column = 0; column < row.size(); ++column)
      row[column] = all.values(all.columns[column], fit)[k];
    points.push_back({row[0], row[row.size() > 1 ? 1 : 0],
                      observed(parameters, row.data(), scratch),
                      predicted(parameters, row.data(), scratch)});
  }
  const std::string title = fmt::format("{}: {} ({})", role, run.table.ids[fit].substr(0, 28),
                                        name(run.result.status[fit]));
  if (model.predictors == 2) return write_images(out, run, points, title);

  // With any other number of predictors, the data stand against the model.
  const bool over_x = model.predictors == 1 && predicts(model),
             log_x = over_x && wants_logarithm(points);
  const bool hides_zero = log_x && std::ranges::count(points, 0, &Point::x) > 0;
  const std::string axis =
      over_x ? run.table.predictors[0] + (hides_zero ? " (0 is not shown)" : "") : "model";
  Chart chart{title,
              axis,
              model.graph[model.observed].op == Op::column ? run.table.response : "left side",
              false,
              {{Mark::dots, 0, "data"}, {Mark::line, 3, "fit"}}};
  Chart residuals{fmt::format("Residuals; rss {}", show(run.result.rss[fit], 4)),
                  axis,
                  "data − fit",
                  false,
                  {{Mark::line, -1}, {Mark::dots, 0}}};
  chart.log_x = residuals.log_x = log_x;
  core::Range range{HUGE_VAL, -HUGE_VAL};
  for (const Point& point : points) {
    const double x = over_x ? point.x : point.predicted;
    chart.series[0].points.emplace_back(x, point.observed);
    residuals.series[1].points.emplace_back(x, point.observed - point.predicted);
    if (std::isfinite(point.observed - point.predicted) && (!log_x || x > 0))
      range = {std::min(range.low, x), std::max(range.high, x)};
  }
  if (over_x) {
    add_curve(run, all, fit, range, chart);
  } else {
    chart.series[1].points = {{range.low, range.low}, {range.high, range.high}};
  }
  residuals.series[0].points = {{range.low, 0}, {range.high, 0}};
  out.write(chart.svg() + residuals.svg());
}

}  // namespace superlin::detail
