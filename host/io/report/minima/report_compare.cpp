#include <algorithm>
#include <cmath>

#include "io/report/page.hpp"

namespace superlin::detail {

namespace {

/// A method that diverges would flatten all the others, so its curve stops well above its start.
void cut_off_divergence(Series& curve) {
  auto& points = curve.points;
  if (points.empty() || !(points[0].second > 0)) return;
  const double ceiling = 1e6 * points[0].second;
  const auto above =
      std::ranges::find_if(points, [&](const auto& point) { return point.second > ceiling; });
  if (above == points.end()) return;
  const auto [x, y] = *std::prev(above);
  *above = {std::lerp(x, above->first, std::log(ceiling / y) / std::log(above->second / y)),
            ceiling};
  points.erase(std::next(above), points.end());
  curve.label += " (cut)";
}

}  // namespace

void write_report(Output& out, std::string_view title, const Comparison& comparison) {
  begin_page(out, "compare", title,
             fmt::format("{} methods, from the same starts. Work is the mean for a start.",
                         comparison.exact ? "Exact" : "Safeguarded"));
  write_section(out, "Methods", comparison_grid(comparison));
  // Slow methods would squeeze the others against the axis.
  std::size_t fewest = SIZE_MAX;
  for (const MethodRun& run : comparison.methods) {
    if (run.converged > 0) fewest = std::min(fewest, run.trace.size());
  }
  const std::size_t most = fewest == SIZE_MAX ? fewest : std::max<std::size_t>(3 * fewest, 40);
  Chart chart{"Convergence from the first start", "iteration", "largest gradient entry", true};
  for (const MethodRun& run : comparison.methods) {
    chart.series.push_back(convergence(std::span(run.trace).first(std::min(run.trace.size(), most)),
                                       static_cast<int>(chart.series.size()),
                                       std::string(name(run.method))));
    cut_off_divergence(chart.series.back());
    chart.series.back().dashed = run.method == Method::ocp3 || run.method == Method::newton;
  }
  out.write(chart.svg());
}

}  // namespace superlin::detail
