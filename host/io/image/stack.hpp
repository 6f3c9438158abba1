// An image, or a stack of frames, in an .npy, TIFF or NIfTI file.
#pragma once

#include <array>
#include <span>

#include "io/table/source/array.hpp"
#include "superlin/options.hpp"

namespace superlin::detail {

/// Past this, a packed image is refused.
inline constexpr std::size_t kMostUnpackedImageBytes = std::size_t{1} << 38;

/// Each row gives one coordinate of a voxel in space, from its three indices and 1.
using Affine = std::array<std::array<double, 4>, 3>;

/// What a TIFF's description says of its pages.
struct TiffDescription {
  enum class Dialect { none, imagej, ome, tifffile };
  Dialect dialect = Dialect::none;
  /// A letter for each axis along which the pages lie, the slowest first: T, Z or C for time, depth
  /// and channel, and Q where the file does not say.
  std::string axes{};
  /// The same for a page's rows and columns, which are Y and X unless tifffile says otherwise.
  std::string plane = "QQ";
  /// The pixel size and the like, in the dialect's own words, for maps to repeat.
  std::string geometry{};
};

struct StoredImage {
  enum class Format { npy, tiff, nifti };

  /// A packed file is unpacked into a temporary one, so that memory does not grow with it. `values`
  /// is the .img of a pair, of which `bytes` is the .hdr.
  static StoredImage read(const Bytes& bytes, const std::optional<Bytes>& values = {});
  /// Makes the frames the last axis. Of a TIFF's axes it takes the one with this letter, or else
  /// the one that the file and the count of frames point to.
  void put_frames_last(std::size_t count, std::optional<char> letter);

  /// The narrow type that has its values as they are stored, if a fit can read one.
  [[nodiscard]] std::optional<Element> narrow_element() const;

  Format format;
  /// What `array` lies in. A TIFF has the axes of its pages, and then its rows and columns.
  Bytes storage;
  StoredArray array;
  /// Where the first value lies. A flipped axis starts from its far end, and its stride wraps.
  std::size_t first_byte = 0;
  /// A value is slope * stored + intercept.
  double slope = 1, intercept = 0;
  bool is_gzipped = false, is_pair = false;
  std::optional<Affine> placement{};
  /// What a map copies: a NIfTI's header, or a TIFF's resolution across, down, and its unit.
  std::string header{};
  std::array<float, 3> resolution{};
  TiffDescription description{};
};

/// "4 x 6", without axes of length 1 at the end.
std::string shape_text(std::vector<std::size_t> shape);

/// The image with its axes turned to those of the stack's pixels. One that has not exactly one
/// value at the place of each pixel is refused.
StoredImage lined_up(StoredImage image, const StoredImage& stack);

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
  /// Each of these pixels' `frames` values in turn, from the stack or from a lined-up image.
  [[nodiscard]] std::vector<double> read(const StoredImage& image,
                                         std::span<const std::size_t> pixels, std::size_t frames,
                                         std::size_t threads = 1) const;
  /// The same numbers as they are stored, for an image with a narrow_element().
  [[nodiscard]] std::vector<char> read_stored(const StoredImage& image,
                                              std::span<const std::size_t> pixels,
                                              std::size_t frames, std::size_t threads) const;

 private:
  void for_each_index(std::size_t pixel, const auto& visit) const;
  void for_each_run(const StoredImage& image, std::span<const std::size_t> pixels,
                    std::size_t frames, std::size_t threads, const auto& read) const;

  std::vector<std::size_t> shape_;
  std::size_t count_ = 1;
  bool is_first_axis_fastest_;
};

}  // namespace superlin::detail
