// Values at places in a plane, as coloured cells in inline SVG.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

namespace superlin::detail {

struct Image {
  std::string title, x_label, y_label;
  /// x, y and the value. Those that are not finite are left out, and close ones averaged.
  std::vector<std::array<double, 3>> points{};
  /// What the colours span; by default, nearly all the values. One about zero is blue and red.
  std::optional<std::pair<double, double>> range{};
  /// As in a picture or on a plate, where the first row is the top one.
  bool rows_go_down = false;

  [[nodiscard]] std::pair<double, double> own_range() const;
  [[nodiscard]] std::string svg() const;
};

}  // namespace superlin::detail
