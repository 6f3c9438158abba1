#include "io/report/fits/curves.hpp"
#include "inference/predictor.hpp"

#include <algorithm>
#include <cmath>

#include "io/report/fits/bands.hpp"
#include "io/report/image.hpp"
#include "io/report/page.hpp"
#include "model/ode/extra_rows.hpp"
#include "model/ode/system.hpp"
#include "model/structure.hpp"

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

/// Mean counts that fall a hundredfold, whose tail a linear axis would hide.
bool spans_decades(const std::vector<Point>& points) {
  if (points.empty()) return false;
  const auto [least, most] = std::ranges::minmax(points, {}, &Point::predicted);
  return least.predicted > 0.1 && most.predicted > 100 * least.predicted;
}

void write_images(Output& out, const std::array<std::string, 2>& axes,
                  const std::vector<Point>& points, const std::string& title) {
  const auto image = [&](std::string heading, auto value) {
    Image result{std::move(heading), axes[0], axes[1]};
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

Places spread_places(core::Range range, bool is_logarithmic) {
  Places places(1);
  for (std::size_t k = 0; k <= kCurvePoints; ++k) {
    const double share = static_cast<double>(k) / kCurvePoints;
    places[0].push_back(is_logarithmic ? range.low * std::pow(range.high / range.low, share)
                                       : std::lerp(range.low, range.high, share));
  }
  return places;
}

/// Evenly spread times, and those of the rows from both sides, since a dose may come there.
std::vector<double> times_between_rows(const std::vector<double>& rows, bool is_logarithmic) {
  constexpr double kJustBefore = 1e-9;
  std::vector<double> own;
  std::ranges::copy_if(rows, std::back_inserter(own), [&](double time) {
    return std::isfinite(time) && (time > 0 || !is_logarithmic);
  });
  if (own.empty()) return rows;
  const auto [low, high] = std::ranges::minmax(own);
  std::vector<double> times = spread_places({low, high}, is_logarithmic)[0];
  for (const std::size_t row : thin(own.size(), kCurvePoints))
    times.insert(times.end(), {own[row], std::max(low, own[row] - kJustBefore * (high - low))});
  return times;
}

/// One response's curve and bands, drawn over the column `along` of the places.
void add_curve(const FitRun& run, const Observations& all, std::size_t fit, Places places,
               std::size_t along, std::size_t response, Chart& chart) {
  const bool has_extra_rows =
      depends_on_other_rows(run.model()) && takes_extra_rows(run.model(), run.table.data);
  if (has_extra_rows) places[along] = times_between_rows(places[along], chart.log_x);
  const Bands bands =
      has_extra_rows ? bands_between_rows(run, all, fit, places) : bands_of(run, all, fit, places);
  const std::vector<double>& x = places[along];
  std::vector<std::size_t> order = thin(x.size(), kShownPoints);
  std::erase_if(order, [&](std::size_t k) { return !std::isfinite(x[k]); });
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return x[k]; });
  const std::size_t first = response * x.size();
  const auto band = [&](int colour, std::string_view kind, const auto& low, const auto& high) {
    Series area{Mark::area, colour, fmt::format("{:g}% {}", 100 * run.options.confidence, kind)};
    for (const std::size_t k : order) area.points.emplace_back(x[k], low[first + k]);
    for (std::size_t at = order.size(); at-- > 0;)
      area.points.emplace_back(x[order[at]], high[first + order[at]]);
    chart.series.insert(chart.series.begin(), area);
  };
  for (const std::size_t k : order) chart.series[1].points.emplace_back(x[k], bands.fit[first + k]);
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

/// No one curve passes through the rows of several runs.
bool restarts(const Function& model) {
  return std::ranges::any_of(systems_under(model.graph, roots_of(model)),
                             [](const DynamicSystem& system) { return system.runs != kNoNode; });
}

/// One fit's rows. A column that is the same in all of them, such as a dose, is no axis.
struct FitRows {
  FitRows(const FitRun& run, const Observations& all, std::size_t fit)
      : columns(own_places(all, fit)) {
    for (std::size_t c = 0; c < columns.size(); ++c) {
      const auto [low, high] = core::range_of({columns[c].data()}, columns[c].size());
      if (low < high) axes.push_back(c);
    }
    if (depends_on_other_rows(run.model())) axes = {run.model().axis};
    if (columns.size() == 1) axes = {0};
  }
  Places columns;
  std::vector<std::size_t> axes;
};

std::vector<Point> points_of(const FitRun& run, const Observations& all, std::size_t fit,
                             const FitRows& rows, std::size_t response) {
  const Function& model = run.model();
  const double* parameters = &run.result.parameters[fit * model.variables.size()];
  Places columns = rows.columns;
  for (std::size_t k = 0; k < model.response_names.size(); ++k) {
    const core::Column values = all.values(
        k == 0 ? all.columns.back() : column_of(run.table.data.further_y[k - 1].raw()), fit);
    std::vector<double>& own = columns.emplace_back();
    for (std::size_t row = 0; row < all.size(fit); ++row) own.push_back(values[row]);
  }
  std::optional<Predictor> predictor;
  if (!model.distributions.empty())
    predictor.emplace(model, std::vector<std::span<const double>>(columns.begin(), columns.end()))
        .run(parameters);
  const Part observed(model.graph, model.observed), predicted(model.graph, model.root);
  std::vector<double> row(columns.size()), scratch;
  std::vector<Point> points;
  for (const std::size_t k :
       thin(all.size(fit), rows.axes.size() == 2 ? kShownPixels : kShownPoints)) {
    for (std::size_t column = 0; column < row.size(); ++column) row[column] = columns[column][k];
    Point& point = points.emplace_back();
    point.x = rows.axes.empty() ? static_cast<double>(k + 1) : row[rows.axes[0]];
    point.y = rows.axes.size() > 1 ? row[rows.axes[1]] : 0;
    point.predicted =
        predictor ? predictor->prediction(response, k) : predicted(parameters, row.data(), scratch);
    point.observed = !predictor ? observed(parameters, row.data(), scratch)
                     : model.distributions[response].family == Family::equation
                         ? predictor->of_response(response, Predictor::kObserved, k)
                         : row[model.predictors + response];
  }
  return points;
}

void write_response(Output& out, const FitRun& run, const Observations& all, std::size_t fit,
                    const std::string& title, std::size_t response) {
  const Function& model = run.model();
  const FitRows rows(run, all, fit);
  const std::vector<Point> points = points_of(run, all, fit, rows, response);
  if (rows.axes.size() == 2)
    return write_images(out,
                        {run.table.predictors[rows.axes[0]], run.table.predictors[rows.axes[1]]},
                        points, title);
  // With any other number of axes, the data stand against the model or, if that is flat, in order.
  const bool over_x = rows.axes.size() == 1 && !restarts(model) &&
                      (!model.distributions.empty() || predicts(model)),
             in_order = rows.axes.empty(), log_x = over_x && wants_logarithm(points);
  const bool hides_zero = log_x && std::ranges::count(points, 0, &Point::x) > 0;
  const std::string axis =
      over_x     ? run.table.predictors[rows.axes[0]] + (hides_zero ? " (0 is not shown)" : "")
      : in_order ? "row"
                 : "model";
  const NodeId left =
      model.distributions.empty() ? model.observed : model.distributions[response].observed;
  Chart chart{title,
              axis,
              model.graph[left].op == Op::column ? model.response_names[response] : "left side",
              false,
              {{Mark::dots, 0, "data"}, {Mark::line, 3, "fit"}}};
  const bool are_counts =
      run.options.loss == Loss::poisson ||
      (!model.distributions.empty() && model.distributions[response].family == Family::poisson);
  const double rss = run.result.response_rss.empty()
                         ? run.result.rss[fit]
                         : run.result.response_rss[fit * model.response_names.size() + response];
  Chart residuals{fmt::format("Residuals; rss {}", show(rss, 4)),
                  axis,
                  are_counts ? "(data − fit) / √fit" : "data − fit",
                  false,
                  {{Mark::line, -1}, {Mark::dots, 0}}};
  chart.log_x = residuals.log_x = log_x;
  chart.log_y = are_counts && spans_decades(points);
  core::Range range{HUGE_VAL, -HUGE_VAL};
  for (const Point& point : points) {
    const double x = over_x || in_order ? point.x : point.predicted;
    chart.series[0].points.emplace_back(x, point.observed);
    residuals.series[1].points.emplace_back(
        x, (point.observed - point.predicted) / (are_counts ? std::sqrt(point.predicted) : 1));
    if (std::isfinite(x + point.observed - point.predicted) && (!log_x || x > 0))
      range = {std::min(range.low, x), std::max(range.high, x)};
  }
  if (over_x) {
    Places places = rows.columns;
    for (std::size_t c = 0; c < places.size() && !depends_on_other_rows(model); ++c)
      places[c] = c == rows.axes[0]
                      ? spread_places(range, log_x)[0]
                      : std::vector(kCurvePoints + 1,
                                    core::range_of({places[c].data()}, places[c].size()).low);
    add_curve(run, all, fit, places, rows.axes[0], response, chart);
  } else if (in_order) {
    for (const Point& point : points) chart.series[1].points.emplace_back(point.x, point.predicted);
  } else {
    chart.series[1].points = {{range.low, range.low}, {range.high, range.high}};
  }
  residuals.series[0].points = {{range.low, 0}, {range.high, 0}};
  out.write(chart.svg() + residuals.svg());
}

}  // namespace

void write_fit(Output& out, const FitRun& run, const Observations& all, std::size_t fit,
               std::string_view role) {
  const std::string title = fmt::format("{}: {} ({})", role, run.table.ids[fit].substr(0, 28),
                                        name(run.result.status[fit]));
  for (std::size_t response = 0; response < run.model().response_names.size(); ++response)
    write_response(out, run, all, fit, title, response);
}

}  // namespace superlin::detail
