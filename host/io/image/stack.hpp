// An image, or a stack of frames, in an .npy, TIFF or NIfTI file.
#pragma once

#include <array>
#include <span>

#include "io/table/source/array.hpp"

namespace superlin::detail {

/// Past this, a packed image is refused.
inline constexpr std::size_t kMostUnpackedImageBytes = std::size_t{1} << 38;

struct StoredImage {
  enum class Format { npy, tiff, nifti };

  /// A packed file is unpacked into a temporary one, so that memory does not grow with it.
  static StoredImage read(const Bytes& bytes);

  Format format;
  /// What `array` lies in. A TIFF's pages are its last axis.
  Bytes storage;
  StoredArray array;
  /// A value is slope * stored + intercept.
  double slope = 1, intercept = 0;
  bool is_gzipped = false;
  /// What a map copies: a NIfTI's header, or a TIFF's resolution across, down, and its unit.
  std::string header{};
  std::array<float, 3> resolution{};
};

/// "4 x 6", without axes of length 1 at the end.
std::string shape_text(std::vector<std::size_t> shape);

/// A stack's pixels, in the order in which they lie in its file.
class Pixels {
 public:
  /// The stack's last axis is its frames.
  explicit Pixels(const StoredImage& stack);

  [[nodiscard]] const std::vector<std::size_t>& shape() const { return shape_; }
  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] bool is_first_axis_fastest() const { return is_first_axis_fastest_; }
  /// Its indices, joined with '/'.
  [[nodiscard]] std::string id(std::size_t pixel) const;
  /// Refuses an image that has not one value for each pixel.
  void require_same_shape(const StoredImage& image) const;
  /// Each of these pixels' `frames` values in turn, from the stack or from such an image.
  [[nodiscard]] std::vector<double> read(const StoredImage& image,
                                         std::span<const std::size_t> pixels,
                                         std::size_t frames) const;

 private:
  void for_each_index(std::size_t pixel, const auto& visit) const;

  std::string name_;
  std::vector<std::size_t> shape_;
  std::size_t count_ = 1;
  bool is_first_axis_fastest_;
};

}  // namespace superlin::detail
