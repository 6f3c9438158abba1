#include "io/report/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

using Mark = Series::Mark;

constexpr double kLeftMargin = 66, kRightMargin = 16, kLineHeight = 17, kCharacterWidth = 6.6;
/// A series that does not set the range may widen it by this share on each side.
constexpr double kMostWidening = 0.4;
/// Okabe and Ito's colours, which the colour-blind can tell apart, with a purple for their yellow.
constexpr std::string_view kPalette[Chart::kColours] = {"#0072b2", "#e69f00", "#009e73", "#d55e00",
                                                        "#cc79a7", "#56b4e9", "#6a3d9a", "#000000"};

/// As in 10⁻⁸.
std::string power_of_ten(double power) {
  constexpr std::string_view kRaised[] = {"⁰", "¹", "²", "³", "⁴", "⁵", "⁶", "⁷", "⁸", "⁹"};
  std::string text = "10";
  for (const char c : std::to_string(std::lround(power))) text += c == '-' ? "⁻" : kRaised[c - '0'];
  return text;
}

struct Axis {
  double from = 0, to = 1;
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

  /// Round values and their text, about `gap` pixels apart.
  [[nodiscard]] std::vector<std::pair<double, std::string>> ticks(bool powers, double gap) const {
    const double rough = std::min(unit() * gap, (high - low) / 4),
                 size = std::pow(10, std::floor(std::log10(rough)));
    const double round = size * (rough > 5 * size     ? 10
                                 : rough > 2.5 * size ? 5
                                 : rough > 1.2 * size ? 2
                                                      : 1);
    const double step = powers && high - low > 1.7 ? std::max(round, 1.0) : round;
    const int digits =
        std::clamp(static_cast<int>(std::log10(std::max(-low, high) / step)) + 2, 5, 15);
    const bool are_far_powers = powers && step >= 1 && (low < -3.5 || high > 4.5);
    std::vector<std::pair<double, std::string>> all;
    for (int k = 0; k < 12 && (std::ceil(low / step) + k) * step <= high; ++k) {
      const double value = (std::ceil(low / step) + k) * step + 0.0;
      all.emplace_back(value, are_far_powers ? power_of_ten(value)
                              : powers       ? fmt::format("{:.{}g}", std::pow(10, value),
                                                     step >= 1     ? 5
                                                           : step >= 0.1 ? 2
                                                                         : 4)
                                             : fmt::format("{:.{}g}", value, digits));
    }
    return all;
  }
};

/// A line ends where it leaves the frame, and begins again where it returns.
std::string line_path(const Series& series, const Axis& x, const Axis& y) {
  std::string path;
  const auto add = [&](char verb, double u, double v) {
    fmt::format_to(std::back_inserter(path), "{}{:.1f} {:.1f}", verb, x.place(u), y.place(v));
  };
  for (std::size_t k = 0; k < series.points.size(); ++k) {
    const auto [u, v] = series.points[k];
    const auto [last_u, last_v] = series.points[k == 0 ? 0 : k - 1];
    const double from = std::clamp(last_v, y.low, y.high), to = std::clamp(v, y.low, y.high);
    if (from == to && to != v) continue;
    const double slope = (u - last_u) / (v - last_v);
    if (from != last_v) add('M', from == v ? u : last_u + slope * (from - last_v), from);
    add(k == 0 ? 'M' : 'L', to == v ? u : last_u + slope * (to - last_v), to);
  }
  return series.points.size() == 1 && !path.empty() ? path + "h0" : path;
}

std::string marks_path(const Series& series, const Axis& x, const Axis& y) {
  std::string path;
  for (const auto& [u, v] : series.points) {
    const double up = series.mark == Mark::events ? y.to : y.place(std::clamp(v, y.low, y.high));
    fmt::format_to(std::back_inserter(path), "{}{:.1f} {:.1f}",
                   series.mark == Mark::area && !path.empty() ? 'L' : 'M', x.place(u), up);
    if (series.mark == Mark::bars) path += fmt::format("V{:.1f}", y.place(0));
    if (series.mark == Mark::crosses) path += "m-4 -4l8 8m0 -8l-8 8";
    if (series.mark == Mark::rings)
      path += series.points.size() > 10 ? "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0 -6 0"
                                        : "m-7 0a7 7 0 1 0 14 0a7 7 0 1 0 -14 0";
    if (series.mark == Mark::events) path += fmt::format("m-3 0h6l-3 6zm3 6V{:.1f}", y.from);
    if (series.mark == Mark::dots) path += "h0";
  }
  return path;
}

std::string stroke(const std::string& path, const Series& series, double width) {
  return fmt::format(
      R"(<path d="{}" fill="none" stroke="{}" stroke-width="{:.1f}" stroke-linecap="{}"{}/>)", path,
      palette_colour(series.colour), width, series.mark == Mark::bars ? "butt" : "round",
      series.dashed ? R"( stroke-dasharray="4 5")" : "");
}

std::string draw(const Series& series, const Axis& x, const Axis& y) {
  const auto& points = series.points;
  std::string extra;
  switch (series.mark) {
    case Mark::discs:
      for (const auto& [u, v] : points)
        extra += fmt::format(
            R"(<circle cx="{:.1f}" cy="{:.1f}" r="{:.1f}" fill="#9ccbe8" fill-opacity=".9" stroke="{}"/>)",
            x.place(u), y.place(v), std::max(x.place(u + series.radius) - x.place(u), 2.0),
            palette_colour(series.colour));
      return extra;
    case Mark::area:
      return fmt::format(R"(<path d="{}" fill="{}" fill-opacity=".25"/>)", marks_path(series, x, y),
                         palette_colour(series.colour));
    case Mark::line:
      return stroke(line_path(series, x, y), series, points.size() == 1 ? 6 : 1.7);
    case Mark::bars:
      return stroke(
          marks_path(series, x, y), series,
          points.size() > 1 ? 0.9 * (x.place(points[1].first) - x.place(points[0].first)) : 24);
    case Mark::dots:
      for (std::size_t k = 0; k < series.errors.size(); ++k) {
        const auto end = [&](double side) {
          return y.place(std::clamp(points[k].second + side * series.errors[k], y.low, y.high));
        };
        extra += fmt::format("M{:.1f} {:.1f}V{:.1f}", x.place(points[k].first), end(-1), end(1));
      }
      return (extra.empty() ? "" : stroke(extra, series, 1)) + stroke(marks_path(series, x, y),
                                                                      series,
                                                                      points.size() > 300  ? 2.5
                                                                      : points.size() > 60 ? 4
                                                                                           : 6);
    default:
      return stroke(marks_path(series, x, y), series, series.mark == Mark::crosses ? 1.7 : 1);
  }
}

/// A sample of the series' own mark, 18 pixels wide, with its middle at that point.
std::string legend_mark(const Series& series, double left, double middle) {
  Series sample{series.mark, series.colour, {}, {{0.5, 0.5}}, series.dashed};
  if (series.mark == Mark::line) sample.points = {{0, 0.5}, {1, 0.5}};
  if (series.mark == Mark::area || series.mark == Mark::bars)
    sample.mark = Mark::area, sample.points = {{0, 0}, {1, 0}, {1, 1}, {0, 1}};
  return draw(sample, {left, left + 18, 0, 1}, {middle + 6, middle - 6, 0, 1});
}

/// The series in the axes' own units, which are logarithms where the chart says so.
std::vector<Series> placed_series(const Chart& chart) {
  std::vector<Series> all = chart.series;
  for (Series& one : all) {
    std::size_t kept = 0;
    if (chart.log_y) one.errors.clear();
    for (std::size_t k = 0; k < one.points.size(); ++k) {
      auto [u, v] = one.points[k];
      if (chart.log_x) u = std::log10(u == 0 ? chart.zero_at.value_or(0) : u);
      // A band that reaches 0 goes on to the foot of the frame.
      if (chart.log_y) v = v <= 0 && one.mark == Mark::area ? -299 : std::log10(v);
      if (one.mark == Mark::events) v = 0;
      if (!(std::abs(u) < 1e300 && std::abs(v) < 1e300)) continue;
      if (!one.errors.empty()) one.errors[kept] = std::fmax(one.errors[k], 0);
      one.points[kept++] = {u, v};
    }
    one.points.resize(kept);
    one.errors.resize(std::min(kept, one.errors.size()));
  }
  return all;
}

Axis y_axis(const std::vector<Series>& series, double least_span) {
  Axis firm, all;
  for (const Series& one : series) {
    for (std::size_t k = 0; k < one.points.size() && one.mark != Mark::events; ++k) {
      const double v = one.points[k].second, error = one.errors.empty() ? 0 : one.errors[k];
      for (const double side : {-1, 1}) {
        all.include(v + side * (one.radius + error));
        if (one.sets_range) firm.include(v + side * one.radius);
      }
      if (one.mark == Mark::bars) firm.include(0), all.include(0);
    }
  }
  if (const double room = kMostWidening * (firm.high - firm.low); room >= 0)
    all.low = std::max(all.low, firm.low - room), all.high = std::min(all.high, firm.high + room);
  if (all.low <= all.high) all.include(all.low + least_span);
  return all;
}

/// Lays out a chart, from the height `top` down.
class Painter {
 public:
  explicit Painter(double width) : width_(width) {}

  void add(const Chart& chart, const std::vector<Series>& series, Axis x, bool is_last) {
    if (!chart.title.empty())
      body_ += fmt::format(R"(<text x="10" y="{}" font-size="13" font-weight="bold">{}</text>)",
                           top_ += kLineHeight, cut_text(chart.title, characters(width_) - 8));
    add_legend(series);
    Axis y = y_axis(series, chart.least_y_span);
    y.to = top_ += 8, y.from = top_ += chart.frame_height;
    x.from = kLeftMargin, x.to = width_ - kRightMargin;
    if (y.low > y.high) {
      body_ += text_at(width_ / 2, (y.from + y.to) / 2, "middle", "nothing finite to show");
      return;
    }
    x.pad();
    y.pad();
    if (series[0].mark == Mark::discs) {
      const double unit = std::max(x.unit(), y.unit());
      x.set_unit(unit);
      y.set_unit(unit);
    }
    add_axes(chart, x, y, is_last);
    for (const Series& one : series) body_ += draw(one, x, y);
  }

  void add_caption(const std::vector<std::string>& phrases) {
    left_ = width_;
    for (const std::string& phrase : phrases) {
      const double left = take_room(phrase, 8);
      body_ += text_at(left, top_, "start", cut_text(phrase, characters(width_) - 3));
    }
  }

  [[nodiscard]] std::string svg() const { return svg_element(width_, top_ + 10, body_); }

 private:
  static std::size_t characters(double pixels) {
    return static_cast<std::size_t>(pixels / kCharacterWidth);
  }

  /// Returns where the text begins, on this line or else on the next.
  double take_room(std::string_view text, double more) {
    const double needed = kCharacterWidth * static_cast<double>(character_count(text)) + more;
    if (left_ + needed > width_) left_ = 10, top_ += kLineHeight;
    return std::exchange(left_, left_ + needed);
  }

  void add_legend(const std::vector<Series>& series) {
    constexpr std::size_t kLongestLabel = 40;
    left_ = width_;
    for (const Series& one : series) {
      if (one.label.empty() || one.points.empty()) continue;
      const double left = take_room(std::string_view(one.label).substr(0, kLongestLabel), 32);
      body_ += legend_mark(one, left, top_ - 4) +
               text_at(left + 22, top_, "start", cut_text(one.label, kLongestLabel));
    }
  }

  void add_axes(const Chart& chart, const Axis& x, const Axis& y, bool has_numbers) {
    auto across = x.ticks(chart.log_x, 85);
    if (chart.zero_at) {
      const double zero = std::log10(*chart.zero_at);
      std::erase_if(across, [&](const auto& tick) { return tick.first < zero + 30 * x.unit(); });
      across.emplace_back(zero, "0");
    }
    std::string grid;
    for (const auto& [value, text] : across) {
      grid += fmt::format("M{:.1f} {}V{}", x.place(value), y.to, y.from);
      if (has_numbers) body_ += text_at(x.place(value), y.from + 16, "middle", text);
    }
    for (const auto& [value, text] : y.ticks(chart.log_y, chart.frame_height < 150 ? 30 : 48)) {
      grid += fmt::format("M{} {:.1f}H{}", x.from, y.place(value), x.to);
      body_ += text_at(x.from - 5, y.place(value) + 4, "end", text);
    }
    body_ += fmt::format(
        R"(<path d="{}" stroke="#ececec"/><path d="M{} {}V{}H{}" fill="none" stroke="#777"/>)"
        R"svg(<g transform="rotate(-90)">{}</g>)svg",
        grid, x.from, y.to, y.from, x.to,
        text_at(-(y.from + y.to) / 2, 13, "middle",
                cut_text(chart.y_label, characters(chart.frame_height + 40))));
    if (!has_numbers) return;
    body_ += text_at((x.from + x.to) / 2, top_ += 2 * kLineHeight, "middle",
                     cut_text(chart.x_label, characters(x.to - x.from)));
  }

  double width_, top_ = 3, left_ = 0;
  std::string body_;
};

}  // namespace

std::string text_at(double x, double y, std::string_view anchor, const std::string& text) {
  return fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>)", x, y, anchor,
                     text);
}

std::string escape(std::string_view text) {
  std::string safe;
  for (const char c : printable(text)) {
    if (c == '<' || c == '>' || c == '&' || c == '"' || c == '\'') {
      safe += fmt::format("&#{};", static_cast<int>(c));
    } else {
      safe += c;
    }
  }
  return safe;
}

std::string cut_text(std::string_view text, std::size_t most) {
  std::size_t end = 0;
  for (std::size_t k = 0; k < most && end < text.size(); ++k)
    end += std::max<std::size_t>(utf8_length(text.substr(end)), 1);
  return escape(text.substr(0, end)) + (end < text.size() ? "…" : "");
}

std::string_view palette_colour(int colour) {
  return colour < 0 ? "#999999" : kPalette[colour % Chart::kColours];
}

std::string svg_element(double width, double height, std::string_view body) {
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {0:.0f} {1:.0f}" width="{0:.0f}" height="{1:.0f}" role="img" font-family="sans-serif" font-size="12">)"
      R"(<rect width="{0:.0f}" height="{1:.0f}" fill="white"/>{2}</svg>)"
      "\n",
      width, height, body);
}

std::string stacked_svg(std::span<const Chart> charts, const std::vector<std::string>& caption) {
  std::vector<std::vector<Series>> placed;
  Axis x;
  for (const Chart& chart : charts) {
    for (const Series& one : placed.emplace_back(placed_series(chart))) {
      for (const auto& [u, v] : one.points) x.include(u - one.radius), x.include(u + one.radius);
    }
  }
  Painter painter(charts[0].width);
  for (std::size_t k = 0; k < charts.size(); ++k)
    painter.add(charts[k], placed[k], x, k + 1 == charts.size());
  painter.add_caption(caption);
  return painter.svg();
}

std::string Chart::svg() const { return stacked_svg({this, 1}, {}); }

}  // namespace superlin::detail
