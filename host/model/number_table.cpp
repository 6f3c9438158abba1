#include "model/number_table.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/refuse.hpp"

namespace superlin {
namespace detail {
namespace {

/// The slopes of the cubic spline with not-a-knot ends; of a parabola or a line for fewer places.
std::vector<double> spline_slopes(const std::vector<double>& x, const std::vector<double>& y) {
  const std::size_t n = x.size(), last = n - 2;
  std::vector<double> width(n - 1), chord(n - 1);
  for (std::size_t k = 0; k <= last; ++k) {
    width[k] = x[k + 1] - x[k];
    chord[k] = (y[k + 1] - y[k]) / width[k];
  }
  if (n == 2) return {chord[0], chord[0]};
  if (n == 3) {
    const double bend = (chord[1] - chord[0]) / (x[2] - x[0]);
    return {chord[0] - bend * width[0], chord[0] + bend * width[0], chord[1] + bend * width[1]};
  }
  std::vector<double> below(n), diagonal(n), above(n), right(n);
  for (std::size_t k = 1; k <= last; ++k) {
    below[k] = width[k], diagonal[k] = 2 * (width[k - 1] + width[k]), above[k] = width[k - 1];
    right[k] = 3 * (width[k] * chord[k - 1] + width[k - 1] * chord[k]);
  }
  const auto end_row = [&](std::size_t outer, std::size_t inner) {
    const double both = width[outer] + width[inner];
    return ((width[outer] + 2 * both) * width[inner] * chord[outer] +
            width[outer] * width[outer] * chord[inner]) /
           both;
  };
  diagonal[0] = width[1], above[0] = width[0] + width[1], right[0] = end_row(0, 1);
  diagonal[n - 1] = width[last - 1], below[n - 1] = width[last] + width[last - 1];
  right[n - 1] = end_row(last, last - 1);
  for (std::size_t k = 1; k < n; ++k) {
    const double factor = below[k] / diagonal[k - 1];
    diagonal[k] -= factor * above[k - 1];
    right[k] -= factor * right[k - 1];
  }
  right[n - 1] /= diagonal[n - 1];
  for (std::size_t k = n - 1; k-- > 0;)
    right[k] = (right[k] - above[k] * right[k + 1]) / diagonal[k];
  return right;
}

/// The B-splines' coefficients, of which there are two more, for values at 0, 1, 2, ...
std::vector<double> spline_coefficients(const std::vector<double>& x,
                                        const std::vector<double>& y) {
  const std::vector<double> slopes = spline_slopes(x, y);
  const std::size_t n = y.size();
  // A coefficient is the value, less a sixth of the second derivative.
  std::vector<double> c(n + 2);
  for (std::size_t k = 0; k + 1 < n; ++k)
    c[k + 1] = y[k] - (y[k + 1] - y[k]) + (2 * slopes[k] + slopes[k + 1]) / 3;
  c[n] = y[n - 1] + (y[n - 1] - y[n - 2]) - (slopes[n - 2] + 2 * slopes[n - 1]) / 3;
  c[0] = c[2] - 2 * slopes[0];
  c[n + 1] = c[n - 1] + 2 * slopes[n - 1];
  return c;
}

void make_cubic(NumberTable& table) {
  table.is_cubic = true;
  std::vector<double>& values = table.values;
  if (table.places.size() == 1) {
    const std::vector<double> plain = std::exchange(values, {}),
                              slopes = spline_slopes(table.places[0], plain);
    for (std::size_t k = 0; k < plain.size(); ++k)
      values.insert(values.end(), {plain[k], slopes[k]});
    return;
  }
  // Each pass turns the first axis into coefficients, and makes it the last.
  for (const std::vector<double>& places : table.places) {
    const std::vector<double> before = std::exchange(values, {});
    const std::size_t lines = before.size() / places.size();
    std::vector<double> line(places.size());
    for (std::size_t at = 0; at < lines; ++at) {
      for (std::size_t k = 0; k < line.size(); ++k) line[k] = before[k * lines + at];
      std::ranges::copy(spline_coefficients(places, line), std::back_inserter(values));
    }
  }
}

void check_values(const std::vector<double>& values, std::size_t wanted, std::string_view what) {
  if (wanted > kMostTableValues)
    refuse("the curve has {} values; the limit is {}", wanted, kMostTableValues);
  if (values.size() != wanted)
    refuse("the curve has {} {}, and needs {}", values.size(), what, wanted);
  const auto gap = std::ranges::find_if(values, [](double value) { return !std::isfinite(value); });
  if (gap != values.end())
    refuse("the curve has a gap: number {} of its {} is missing or infinite",
           gap - values.begin() + 1, what);
}

void check_places(const std::vector<double>& places) {
  if (places.size() < 2) refuse("a curve needs at least two places along each axis");
  const auto repeat = std::ranges::adjacent_find(places, std::greater_equal());
  if (repeat != places.end())
    refuse("the curve has a repeated place, or one out of order, at {}", *repeat);
}

}  // namespace
}  // namespace detail

MeasuredCurve::MeasuredCurve(const std::vector<double>& places, const std::vector<double>& values,
                             Interpolation kind) {
  detail::check_values(places, places.size(), "places");
  detail::check_values(values, places.size(), "values");
  std::vector<std::size_t> order(places.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t k) { return places[k]; });
  const auto table = std::make_shared<detail::NumberTable>();
  table->places.resize(1);
  for (const std::size_t k : order) {
    table->places[0].push_back(places[k]);
    table->values.push_back(values[k]);
  }
  detail::check_places(table->places[0]);
  if (kind == Interpolation::cubic) detail::make_cubic(*table);
  table_ = table;
}

MeasuredCurve::MeasuredCurve(const std::vector<double>& places, const std::vector<double>& values,
                             const std::vector<double>& slopes, bool extrapolates) {
  detail::check_values(places, places.size(), "places");
  detail::check_values(values, places.size(), "values");
  detail::check_values(slopes, places.size(), "slopes");
  detail::check_places(places);
  const auto table = std::make_shared<detail::NumberTable>();
  table->places = {places};
  table->is_cubic = true;
  table->extrapolates = extrapolates;
  for (std::size_t k = 0; k < places.size(); ++k)
    table->values.insert(table->values.end(), {values[k], slopes[k]});
  table_ = table;
}

MeasuredCurve MeasuredCurve::on_grid(const std::vector<std::size_t>& shape,
                                     const std::vector<double>& values, Interpolation kind) {
  if (shape.empty() || shape.size() > 3)
    detail::refuse("a curve has 1 to 3 dimensions, not {}", shape.size());
  std::size_t nodes = 1;
  for (const std::size_t count : shape)
    nodes = std::min(nodes * std::min(count, detail::kMostTableValues + 1),
                     2 * detail::kMostTableValues);
  detail::check_values(values, nodes, "values");
  const auto table = std::make_shared<detail::NumberTable>();
  for (const std::size_t count : shape) {
    std::vector<double>& places = table->places.emplace_back(nodes > 0 ? count : 0);
    std::iota(places.begin(), places.end(), 0);
    detail::check_places(places);
  }
  table->values = values;
  if (kind == Interpolation::cubic) detail::make_cubic(*table);
  MeasuredCurve curve;
  curve.table_ = table;
  return curve;
}

std::size_t MeasuredCurve::dimensions() const { return table_->places.size(); }

}  // namespace superlin
