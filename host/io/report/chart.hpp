// A small chart as inline SVG.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace superlin::detail {

/// Safe as HTML or SVG text, and inside quotes.
std::string escape(std::string_view text);

/// An SVG text element. `text` must be escaped already.
std::string text_at(double x, double y, std::string_view anchor, const std::string& text);

/// For a title or a legend: escaped, and cut to so many characters.
std::string cut_text(std::string_view text, std::size_t most);
/// Negative is grey.
std::string_view palette_colour(int colour);
/// A whole SVG element, with a white ground.
std::string svg_element(double width, double height, std::string_view body);

struct Series {
  /// `rings` circle some of the dots, and `events` are upright lines at their x.
  enum class Mark { line, dots, crosses, bars, discs, area, rings, events };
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
  /// False for a model's curve or band, which may widen the other series' range only a little.
  bool sets_range = true;
  /// Of dots: the half-length of each one's error bar.
  std::vector<double> errors{};
};

struct Chart {
  static constexpr int kColours = 8;

  std::string title, x_label, y_label;
  bool log_y = false;
  std::vector<Series> series{};
  /// Keeps rounding noise from filling the chart.
  double least_y_span = 0;
  bool log_x = false;
  /// On a logarithmic x axis, the place at which points with x = 0 are drawn.
  std::optional<double> zero_at{};
  /// In pixels: of the whole chart, and of its frame.
  double width = 520, frame_height = 240;

  [[nodiscard]] std::string svg() const;
};

/// One picture of charts below each other, on one x axis, with lines of text at its foot.
std::string stacked_svg(std::span<const Chart> charts, const std::vector<std::string>& caption);

}  // namespace superlin::detail
