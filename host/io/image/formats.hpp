// Each image format's reader, and the header of its maps.
#pragma once

#include <cstdio>

#include "io/image/stack.hpp"

namespace superlin::detail {

/// Nothing where the file is of another format.
std::optional<StoredImage> read_tiff(const Bytes& bytes);
std::optional<StoredImage> read_nifti(const Bytes& bytes, const std::optional<Bytes>& values);

/// All that the first page's description says of a TIFF.
struct DescribedPages {
  TiffDescription description{};
  /// Of the description's axes. None is 1.
  std::vector<std::size_t> extents{};
  /// Each page's place along those axes. Empty where the pages are in order.
  std::vector<std::size_t> places{};
  double slope = 1, intercept = 0;

  /// 0 where the extents make no sense.
  [[nodiscard]] std::size_t count() const;
};
DescribedPages read_description(std::string_view text, const std::string& name);
/// In the stack's own dialect.
std::string map_description(const StoredImage& like, bool of_bytes);

/// What comes before the numbers of an .npy.
std::string npy_header(std::string_view type, const std::vector<std::size_t>& shape,
                       bool is_first_axis_fastest = false);
/// What comes before a map's values, which are floats or, for `status`, bytes.
std::string tiff_header(const StoredImage& like, bool of_bytes);
std::string nifti_header(const StoredImage& like, bool of_bytes);

/// A file with no name, which is written and then mapped. It lies in $TMPDIR.
class Scratch {
 public:
  explicit Scratch(std::string name);
  void write(std::string_view bytes);
  /// Where the next bytes are written.
  void move_to(std::size_t position);
  Bytes map();

 private:
  std::string name_;
  std::unique_ptr<FILE, int (*)(FILE*)> file_{nullptr, std::fclose};
  std::size_t position_ = 0;
};

Bytes unpack_to_file(const Bytes& packed);

}  // namespace superlin::detail
