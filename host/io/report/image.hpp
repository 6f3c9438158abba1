// Values in a plane, or in slices of a volume, as a coloured picture in inline SVG.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace superlin::detail {

/// Which item, such as a fit or a point, each cell of a picture shows.
struct ImageLayout {
  static constexpr std::size_t kNoItem = SIZE_MAX;

  struct Slice {
    /// Row after row, from the top.
    std::vector<std::size_t> items;
    std::string caption{};
  };

  /// Item k is at the x and y of place k. Of items that are close, the last is shown.
  static ImageLayout of_places(const std::vector<std::array<double, 2>>& places, bool rows_go_down);

  std::size_t columns = 0, rows = 0;
  std::vector<Slice> slices{};
  std::string x_label{}, y_label{};
  /// What the left and right cells stand for, and the top and bottom ones.
  std::array<std::string, 2> x_ends{}, y_ends{};
};

/// The values of a quantity without its far outliers, which would leave all the others in one bar
/// or one colour.
struct UsualRange {
  /// It passes over values that are not finite.
  explicit UsualRange(std::vector<double> values);

  double low = 0, high = 0;
  /// Whether they are positive, and span decades.
  bool is_logarithmic = false;
};

struct Image {
  std::string title;
  /// Of an item. Where it is not finite, the cell is grey.
  std::function<double(std::size_t)> value;
  /// What the colours span; by default, the usual range. One about zero is blue and red.
  std::optional<std::pair<double, double>> range{};
  /// Where not empty, a value is the number of one of these.
  std::vector<std::string> categories{};

  [[nodiscard]] std::string svg(const ImageLayout& layout) const;
};

}  // namespace superlin::detail
