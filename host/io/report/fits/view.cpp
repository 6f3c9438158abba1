#include "io/report/fits/view.hpp"

#include <algorithm>
#include <cmath>

#include "inference/diagnostics/parts.hpp"
#include "inference/predictor.hpp"
#include "io/report/page.hpp"
#include "model/ode/extra_rows.hpp"
#include "model/ode/system.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostLevels = 8;

/// The finite values, in rising order. It stops once there are more than `most`.
std::vector<double> distinct_values(const std::vector<double>& column, std::size_t most) {
  std::vector<double> values;
  for (std::size_t k = 0; k < column.size() && values.size() <= most; ++k) {
    if (std::isfinite(column[k]) && std::ranges::count(values, column[k]) == 0)
      values.push_back(column[k]);
  }
  std::ranges::sort(values);
  return values;
}

bool reads_response(const Function& model) {
  return model.graph.reaches(model.root, [&](const Node& node) {
    return node.op == Op::column && std::cmp_greater_equal(node.index(), model.predictors);
  });
}

/// No one curve passes through the rows of several runs.
bool restarts(const Function& model) {
  return std::ranges::any_of(systems_under(model.graph, roots_of(model)),
                             [](const DynamicSystem& system) { return system.runs != kNoNode; });
}

}  // namespace

std::vector<std::pair<double, double>> CurveGrid::line(const std::vector<double>& values,
                                                       std::size_t response) const {
  std::vector<std::pair<double, double>> points;
  points.reserve(x.size());
  for (std::size_t k = 0; k < x.size(); ++k) {
    if (std::isfinite(x[k])) points.emplace_back(x[k], values[response * x.size() + k]);
  }
  const auto by_x = &std::pair<double, double>::first;
  if (!std::ranges::is_sorted(points, {}, by_x)) std::ranges::stable_sort(points, {}, by_x);
  return points;
}

FitView::FitView(const FitRun& own_run, std::size_t own_fit)
    : run(own_run), fit(own_fit), rows(own_run.rows(own_fit)) {
  choose_kind();
  if (run.axis.raw().size > 0) {
    x = part_of_column(run.axis, run.table.data, run.fits(), fit);
    x_label = run.table.predictors[0];
  } else if (kind == Kind::in_order) {
    for (std::size_t row = 0; row < rows.size(); ++row) x.push_back(static_cast<double>(row));
    x_label = "point";
  } else if (kind == Kind::against_model) {
    x_label = "model";
  } else {
    x = rows.x[axes[0]];
    x_label = run.table.predictors[axes[0]];
  }
  choose_scale();
}

void FitView::choose_kind() {
  const Function& model = run.model();
  if (run.axis.raw().size > 0) return;
  for (std::size_t c = 0; c < rows.x.size(); ++c) {
    if (rows.x.size() == 1 || distinct_values(rows.x[c], 1).size() > 1) axes.push_back(c);
  }
  if (depends_on_other_rows(model)) axes = {model.axis};
  if (axes.empty() || axes.size() > 2 || reads_response(model) || restarts(model)) {
    kind = axes.empty() ? Kind::in_order : Kind::against_model;
    return;
  }
  if (axes.size() == 1) return;
  std::vector<double> others = distinct_values(rows.x[axes[0]], kMostLevels);
  levels = distinct_values(rows.x[axes[1]], kMostLevels);
  kind = levels.size() == others.size() ? Kind::image : Kind::family;
  if (levels.size() > others.size()) levels = others, std::swap(axes[0], axes[1]);
}

// An axis is logarithmic where its values span decades and crowd toward zero.
void FitView::choose_scale() {
  std::vector<double> known;
  for (const double value : x) {
    if (std::isfinite(value) && value != 0) known.push_back(value);
  }
  const bool has_zero = std::ranges::count(x, 0) > 0;
  if (!known.empty()) {
    const auto [least, most] = std::ranges::minmax(known);
    low = least, high = most;
  }
  const auto small = std::ranges::count_if(known, [&](double value) { return value < high / 8; });
  log_x = known.size() > 3 && low > 0 && high >= 100 * low && 2 * small >= std::ssize(known);
  if (has_zero && log_x) zero_at = low / std::pow(high / low, 0.15);
  if (has_zero && !log_x) low = std::min(low, 0.0), high = std::max(high, 0.0);
}

std::vector<double> FitView::observed(std::size_t response) const {
  return left_side(run.model(), rows, parameters(), response);
}

std::vector<double> FitView::values(const CurvePlaces& places) const {
  const Function& model = run.model();
  const std::size_t count = places.rows.empty() ? rows.size() : places.rows[0].size();
  std::vector<std::span<const double>> columns(places.rows.begin(), places.rows.end());
  if (kind == Kind::in_order || kind == Kind::against_model) columns = rows.columns();
  std::vector<double> all;
  all.reserve(count * rows.y.size());
  if (model.distributions.empty()) {
    const auto curve = model.programs.get<Part>(
        "drawn curve", [&] { return std::make_shared<Part>(model.graph, model.root); });
    std::vector<double> row(model.predictors + 1), scratch;
    for (std::size_t k = 0; k < count; ++k) {
      for (std::size_t c = 0; c < columns.size(); ++c) row[c] = columns[c][k];
      all.push_back((*curve)(parameters(), row.data(), scratch));
    }
    return all;
  }
  Predictor predictor(model, columns, kDrawnOdeTolerance);
  predictor.run(parameters());
  for (std::size_t at = 0; at < rows.y.size() * count; ++at)
    all.push_back(predictor.prediction(at / count, at % count));
  return places.wanted(all);
}

CurveGrid FitView::grid(std::size_t count, std::size_t level) const {
  constexpr double kJustBefore = 1e-9;
  const Function& model = run.model();
  const bool is_tied_to_rows = depends_on_other_rows(model);
  if (axes.empty() || low > high ||
      (is_tied_to_rows && !takes_extra_rows(model, {.x = {rows.x.begin(), rows.x.end()}})))
    return {CurvePlaces(rows.x), x};
  std::vector<double> along(count);
  const double ratio = std::pow(high / low, 1 / static_cast<double>(count - 1));
  for (std::size_t k = 0; k < count; ++k)
    along[k] = log_x && k > 0
                   ? along[k - 1] * ratio
                   : std::lerp(low, high, static_cast<double>(k) / static_cast<double>(count - 1));
  if (is_tied_to_rows) {
    // A dose may come at a row, so the curve is needed on both sides of it.
    for (const std::size_t row : thin(x.size(), count)) {
      if (x[row] >= low && x[row] <= high)
        along.insert(along.end(), {x[row], std::max(low, x[row] - kJustBefore * (high - low))});
    }
    return {{model, rows.x, along}, along};
  }
  Places places;
  for (std::size_t c = 0; c < rows.x.size(); ++c) {
    const auto known =
        std::ranges::find_if(rows.x[c], [](double own) { return std::isfinite(own); });
    const double held = kind == Kind::family && c == axes[1] ? levels[level]
                        : known != rows.x[c].end()           ? *known
                                                             : std::nan("");
    places.push_back(c == axes[0] ? along : std::vector(count, held));
  }
  return {CurvePlaces(std::move(places)), along};
}

std::vector<std::pair<double, double>> FitView::rival_line(std::size_t k, std::size_t response,
                                                           std::size_t count) const {
  if (kind != Kind::curve) return {};
  const FitView rival(run.versus->rivals[k - 1], run.first + fit);
  if (rival.kind == Kind::in_order && rows.size() > 0) {
    const double level = rival.values(CurvePlaces(rival.rows.x))[response * rows.size()];
    return {{low, level}, {high, level}};
  }
  if (rival.kind != Kind::curve || rival.x_label != x_label) return {};
  const CurveGrid own = rival.grid(count);
  return own.line(rival.values(own.places), response);
}

}  // namespace superlin::detail
