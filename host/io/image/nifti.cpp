// NIfTI-1 and NIfTI-2, in one file or a pair, and Analyze pairs. libnifti would read a whole volume
// into memory.
#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>

#include "base/refuse.hpp"
#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

/// Where a version's header has each field, and the size of its dimensions and its reals.
struct NiftiLayout {
  std::size_t size, magic, dimensions, dimension_bytes, datatype, offset, slope, real_bytes,
      display_range, intent, voxel_size, form_codes;
  char offset_kind;
};
constexpr NiftiLayout kVersions[] = {{348, 344, 40, 2, 70, 108, 112, 4, 124, 68, 76, 252, 'f'},
                                     {540, 4, 16, 8, 12, 168, 176, 8, 192, 504, 104, 344, 'i'}};

/// The bytes after a single file's header, of which the first says whether extensions follow.
constexpr std::size_t kExtensionFlag = 4;

struct NiftiType {
  int code;
  char kind;
  std::size_t size;
};
constexpr NiftiType kTypes[] = {{2, 'u', 1},    {4, 'i', 2},   {8, 'i', 4},   {16, 'f', 4},
                                {64, 'f', 8},   {256, 'i', 1}, {512, 'u', 2}, {768, 'u', 4},
                                {1024, 'i', 8}, {1280, 'u', 8}};

struct NiftiHeader {
  const NiftiLayout* layout;
  bool is_big_endian;

  static std::optional<NiftiHeader> of(std::string_view bytes) {
    for (const NiftiLayout& layout : kVersions) {
      for (const bool is_big_endian : {false, true}) {
        if (bytes.size() >= layout.size && NumberType{'i', is_big_endian, 4}.read(bytes.data()) ==
                                               static_cast<double>(layout.size))
          return NiftiHeader{&layout, is_big_endian};
      }
    }
    return std::nullopt;
  }

  /// From the sform or, failing that, the qform. Nothing where the file has neither.
  [[nodiscard]] std::optional<Affine> placement(std::string_view bytes) const {
    const std::size_t size = layout->real_bytes, quaternion = layout->form_codes + size;
    const auto has_form = [&](std::size_t k) {
      return NumberType{'i', is_big_endian, size / 2}.read(
                 &bytes[layout->form_codes + k * size / 2]) > 0;
    };
    const auto real = [&](std::size_t first, std::size_t k) {
      return NumberType{'f', is_big_endian, size}.read(&bytes[first + k * size]);
    };
    Affine affine{};
    if (has_form(1)) {
      for (std::size_t k = 0; k < 12; ++k) affine[k / 4][k % 4] = real(quaternion, 6 + k);
      return affine;
    }
    if (!has_form(0)) return std::nullopt;
    const double b = real(quaternion, 0), c = real(quaternion, 1), d = real(quaternion, 2),
                 rest = 1 - b * b - c * c - d * d;
    // The root would magnify the rounding of a half turn.
    const double a = rest > 1e-7 ? std::sqrt(rest) : 0;
    affine = {{{a * a + b * b - c * c - d * d, 2 * (b * c - a * d), 2 * (b * d + a * c)},
               {2 * (b * c + a * d), a * a + c * c - b * b - d * d, 2 * (c * d - a * b)},
               {2 * (b * d - a * c), 2 * (c * d + a * b), a * a + d * d - b * b - c * c}}};
    for (std::size_t row = 0; row < 3; ++row) {
      for (std::size_t axis = 0; axis < 3; ++axis)
        affine[row][axis] *= real(layout->voxel_size, axis + 1);
      if (real(layout->voxel_size, 0) < 0) affine[row][2] *= -1;
      affine[row][3] = real(quaternion, 3 + row);
    }
    return affine;
  }

  void write(std::string& bytes, std::size_t at, char kind, std::size_t size, double value) const {
    const std::uint64_t bits = kind == 'i' ? static_cast<std::uint64_t>(value)
                               : size == 4 ? std::bit_cast<std::uint32_t>(static_cast<float>(value))
                                           : std::bit_cast<std::uint64_t>(value);
    for (std::size_t k = 0; k < size; ++k)
      bytes[at + (is_big_endian ? size - 1 - k : k)] = static_cast<char>(bits >> 8 * k);
  }
};

}  // namespace

std::optional<StoredImage> read_nifti(const Bytes& bytes, const std::optional<Bytes>& values) {
  const std::string_view all = bytes.view();
  const std::optional<NiftiHeader> header = NiftiHeader::of(all);
  if (!header) return std::nullopt;
  const NiftiLayout& at = *header->layout;
  const auto field = [&](std::size_t place, char kind, std::size_t size) {
    return NumberType{kind, header->is_big_endian, size}.read(&all[place]);
  };
  const auto fail = [&](std::string_view what) {
    refuse("{} is a NIfTI file that {}", bytes.name(), what);
  };
  const bool is_pair = !all.substr(at.magic).starts_with("n+");
  if (is_pair && !values)
    fail("has its values in another file: name the two alike, as .hdr and .img");
  const Bytes storage = is_pair ? values.value_or(bytes) : bytes;
  const auto* type = std::ranges::find(kTypes, field(at.datatype, 'i', 2), &NiftiType::code);
  if (type == std::end(kTypes)) fail("holds complex numbers or colours: save one real part");
  const double axes = field(at.dimensions, 'i', at.dimension_bytes),
               room = static_cast<double>(storage.view().size());
  double offset = field(at.offset, at.offset_kind, at.real_bytes);
  if (!(axes >= 1 && axes <= 7 && offset >= 0)) fail("has a damaged header");
  StoredImage image{StoredImage::Format::nifti,
                    storage,
                    {nullptr, {type->kind, header->is_big_endian, type->size}}};
  auto needed = static_cast<double>(type->size);
  for (std::size_t axis = 1; axis <= static_cast<std::size_t>(axes); ++axis) {
    const double extent = field(at.dimensions + axis * at.dimension_bytes, 'i', at.dimension_bytes);
    if (extent < 1) fail("has a damaged header");
    if (needed * extent > room) fail("is cut short");
    image.array.shape.push_back(static_cast<std::size_t>(extent));
    image.array.strides.push_back(static_cast<std::size_t>(needed));
    needed *= extent;
  }
  // Some programs count unused axes after the time.
  while (image.array.shape.size() > 4 && image.array.shape.back() == 1)
    image.array.shape.pop_back(), image.array.strides.pop_back();
  // The standard reads an offset within the header as the first place after the extensions' flag.
  // A file with extensions, or without that flag, has its values at its end.
  if (const auto least = static_cast<double>(at.size + kExtensionFlag);
      !is_pair && offset < least) {
    if (room - needed < static_cast<double>(at.size)) fail("is cut short");
    const bool lacks_flag = room - needed == static_cast<double>(at.size);
    offset = lacks_flag          ? room - needed
             : all[at.size] != 0 ? std::max(least, room - needed)
                                 : least;
  }
  if (offset + needed > room) fail("is cut short");
  image.array.data = &storage.view()[static_cast<std::size_t>(offset)];
  image.is_pair = is_pair;
  // Analyze has no magic word, and other fields where NIfTI has its forms.
  if (!is_pair || all.substr(at.magic).starts_with("ni")) image.placement = header->placement(all);
  if (const double slope = field(at.slope, 'f', at.real_bytes); std::isnormal(slope)) {
    const double intercept = field(at.slope + at.real_bytes, 'f', at.real_bytes);
    image.slope = slope;
    image.intercept = std::isfinite(intercept) ? intercept : 0;
  }
  image.header = all.substr(0, at.size);
  return image;
}

// All that places the volume in space stays as it is, in its own byte order.
std::string nifti_header(const StoredImage& like, bool of_bytes) {
  std::string bytes = like.header + std::string(like.is_pair ? 0 : kExtensionFlag, '\0');
  const NiftiHeader header = NiftiHeader::of(bytes).value_or(NiftiHeader{kVersions, false});
  const NiftiLayout& at = *header.layout;
  const std::size_t axes = like.array.shape.size();
  header.write(bytes, at.dimensions, 'i', at.dimension_bytes, static_cast<double>(axes - 1));
  header.write(bytes, at.dimensions + axes * at.dimension_bytes, 'i', at.dimension_bytes, 1);
  header.write(bytes, at.datatype, 'i', 2, of_bytes ? 2 : 16);
  header.write(bytes, at.datatype + 2, 'i', 2, of_bytes ? 8 : 32);
  header.write(bytes, at.offset, at.offset_kind, at.real_bytes,
               like.is_pair ? 0 : static_cast<double>(bytes.size()));
  header.write(bytes, at.slope, 'f', at.real_bytes, 1);
  for (const std::size_t place :
       {at.slope + at.real_bytes, at.display_range, at.display_range + at.real_bytes})
    header.write(bytes, place, 'f', at.real_bytes, 0);
  header.write(bytes, at.intent, 'i', at.real_bytes / 2, 0);
  return bytes;
}

}  // namespace superlin::detail
