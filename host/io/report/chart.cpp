#include "io/report/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr double kLeft = 76, kRight = 504, kTop = 34, kBottom = 274;
/// Okabe and Ito's colours, which the colour-blind can tell apart, with a purple for their yellow.
constexpr std::string_view kPalette[Chart::kColours] = {"#0072b2", "#e69f00", "#009e73", "#d55e00",
                                                        "#cc79a7", "#56b4e9", "#6a3d9a", "#000000"};

std::string_view colour_of(const Series& series) {
  return series.colour < 0 ? "#a6a6a6" : kPalette[series.colour % Chart::kColours];
}

/// Cut to what a chart has room for.
std::string label(std::string_view text, std::size_t most) {
  return escape(text.substr(0, most)) + (text.size() > most ? "…" : "");
}

struct Axis {
  double from, to;
  double low = HUGE_VAL, high = -HUGE_VAL;

  void include(double value) {
    low = std::min(low, value);
    high = std::max(high, value);
  }
  void pad() {
    const bool flat = !(high - low > 1e-12 * std::abs(high) + 1e-290);
    const double margin =
        flat ? std::max(0.1 * std::abs(high), high == 0 ? 1 : 1e-290) : 0.04 * (high - low);
    low -= margin;
    high += margin;
  }
  /// What a pixel stands for.
  [[nodiscard]] double unit() const { return (high - low) / std::abs(to - from); }
  void set_unit(double wanted) {
    const double more = (wanted - unit()) * std::abs(to - from) / 2;
    low -= more;
    high += more;
  }
  [[nodiscard]] double place(double value) const {
    return std::lerp(from, to, (value - low) / (high - low));
  }

  /// Round values and their text.
  [[nodiscard]] std::vector<std::pair<double, std::string>> ticks(bool powers) const {
    const double rough = (high - low) / 5, unit = std::pow(10, std::floor(std::log10(rough)));
    const double round = unit * (rough > 5 * unit     ? 10
                                 : rough > 2.5 * unit ? 5
                                 : rough > 1.2 * unit ? 2
                                                      : 1);
    const double step = powers && high - low > 1.7 ? std::max(round, 1.0) : round;
    const int digits =
        std::clamp(static_cast<int>(std::log10(std::max(-low, high) / step)) + 2, 5, 15);
    std::vector<std::pair<double, std::string>> all;
    for (int k = 0; k < 12 && (std::ceil(low / step) + k) * step <= high; ++k) {
      const double value = (std::ceil(low / step) + k) * step + 0.0;
      all.emplace_back(value, powers ? fmt::format("{:.{}g}", std::pow(10, value),
                                                   value == std::trunc(value) ? 4 : 2)
                                     : fmt::format("{:.{}g}", value, digits));
    }
    return all;
  }
};

std::string draw(const Series& series, const Axis& x, const Axis& y) {
  using Mark = Series::Mark;
  const auto& points = series.points;
  std::string discs;
  for (std::size_t k = 0; k < points.size() && series.mark == Mark::discs; ++k) {
    const auto [u, v] = points[k];
    discs += fmt::format(
        R"(<circle cx="{:.1f}" cy="{:.1f}" r="{:.1f}" fill="#9ccbe8" fill-opacity=".9" stroke="{}"/>)",
        x.place(u), y.place(v), std::max(x.place(u + series.radius) - x.place(u), 2.0),
        colour_of(series));
  }
  if (series.mark == Mark::discs) return discs;
  const double bar =
      points.size() > 1 ? 0.9 * (x.place(points[1].first) - x.place(points[0].first)) : 24;
  std::string path;
  for (const auto& [u, v] : points) {
    path += fmt::format(
        "{}{:.1f} {:.1f}",
        (series.mark == Mark::line || series.mark == Mark::area) && !path.empty() ? 'L' : 'M',
        x.place(u), y.place(v));
    if (series.mark == Mark::bars) path += fmt::format("V{:.1f}", y.place(0));
    if (series.mark == Mark::crosses) path += "m-4 -4l8 8m0 -8l-8 8";
    if (series.mark == Mark::dots || points.size() == 1) path += "h0";
  }
  if (series.mark == Mark::area)
    return fmt::format(R"(<path d="{}" fill="{}" fill-opacity=".3"/>)", path, colour_of(series));
  const double width = series.mark == Mark::bars ? bar
                       : series.mark == Mark::dots || points.size() == 1
                           ? (points.size() > 300 ? 4 : 6)
                           : 1.7;
  return fmt::format(
      R"(<path d="{}" fill="none" stroke="{}" stroke-width="{:.1f}" stroke-linecap="{}"{}/>)", path,
      colour_of(series), width, series.mark == Mark::bars ? "butt" : "round",
      series.dashed ? R"( stroke-dasharray="3 5")" : "");
}

}  // namespace

std::string text_at(double x, double y, std::string_view anchor, const std::string& text) {
  return fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>)", x, y, anchor,
                     text);
}

std::string escape(std::string_view text) {
  std::string safe;
  for (const char c : printable(text))
    safe += std::string_view("<>&\"'").find(c) == std::string_view::npos
                ? std::string(1, c)
                : fmt::format("&#{};", static_cast<int>(c));
  return safe;
}

std::string Chart::svg() const {
  std::vector<Series> shown = series;
  Axis x{kLeft, kRight}, y{kBottom, kTop};
  for (Series& one : shown) {
    for (auto& point : one.points)
      point = {log_x ? std::log10(point.first) : point.first,
               log_y ? std::log10(point.second) : point.second};
    std::erase_if(one.points, [](const auto& point) {
      return !(std::abs(point.first) < 1e300 && std::abs(point.second) < 1e300);
    });
    for (const auto& [u, v] : one.points) {
      for (const double reach : {-one.radius, one.radius})
        x.include(u + reach), y.include(v + reach);
      if (one.mark == Series::Mark::bars) y.include(0);
    }
  }
  std::string body = fmt::format(
      R"(<text x="{}" y="20" font-size="14" font-weight="bold">{}</text>)", 10, label(title, 60));
  int legend = 0;
  if (x.low > x.high) {
    body += text_at(280, 150, "middle", "nothing finite to show");
  } else {
    y.include(y.low + least_y_span);
    x.pad();
    y.pad();
    if (shown[0].mark == Series::Mark::discs) {
      const double unit = std::max(x.unit(), y.unit());
      x.set_unit(unit);
      y.set_unit(unit);
    }
    for (const auto& [value, text] : x.ticks(log_x)) {
      body += fmt::format(R"(<path d="M{:.1f} {}V{}" stroke="#e6e6e6"/>)", x.place(value), kTop,
                          kBottom) +
              text_at(x.place(value), kBottom + 16, "middle", text);
    }
    for (const auto& [value, text] : y.ticks(log_y)) {
      body += fmt::format(R"(<path d="M{} {:.1f}H{}" stroke="#e6e6e6"/>)", kLeft, y.place(value),
                          kRight) +
              text_at(kLeft - 5, y.place(value) + 4, "end", text);
    }
    body += text_at(290, kBottom + 34, "middle", label(x_label, 60));
    body +=
        "<g transform=\"rotate(-90)\">" + text_at(-154, 14, "middle", label(y_label, 36)) + "</g>";
    for (const Series& one : shown) {
      body += draw(one, x, y);
      if (one.label.empty() || one.points.empty()) continue;
      const int row = legend / 5, column = legend++ % 5;
      const double left = 20 + 98 * column, top = 328 + 17 * row;
      body += fmt::format(R"(<circle cx="{}" cy="{}" r="5" fill="{}"/>)", left, top - 4,
                          colour_of(one)) +
              text_at(left + 9, top, "start", label(one.label, 14));
    }
  }
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 520 {0}" width="520" role="img" font-family="sans-serif" font-size="12">)"
      R"(<rect width="520" height="{0}" fill="white"/>{1}</svg>)"
      "\n",
      318 + 17 * ((legend + 4) / 5), body);
}

}  // namespace superlin::detail
