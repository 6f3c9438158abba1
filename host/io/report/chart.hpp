// A small chart as inline SVG.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace superlin::detail {

/// Safe as HTML or SVG text, and inside quotes.
std::string escape(std::string_view text);

/// An SVG text element. `text` must be escaped already.
std::string text_at(double x, double y, std::string_view anchor, const std::string& text);

struct Series {
  enum class Mark { line, dots, crosses, bars, discs, area };
  Mark mark = Mark::line;
  /// Into the palette; negative is grey.
  int colour = 0;
  std::string label{};
  /// Points that are not finite are left out.
  std::vector<std::pair<double, double>> points{};
  /// Lets a line that it lies on show through.
  bool dashed = false;
  /// Of discs, in the units of the axes, which then have one scale. Later ones lie on top.
  double radius = 0;
};

struct Chart {
  static constexpr int kColours = 8;

  std::string title, x_label, y_label;
  bool log_y = false;
  std::vector<Series> series{};
  /// Keeps rounding noise from filling the chart.
  double least_y_span = 0;
  bool log_x = false;

  [[nodiscard]] std::string svg() const;
};

}  // namespace superlin::detail
