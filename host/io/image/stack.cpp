#include "io/image/stack.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstring>
#include <utility>

#include "base/refuse.hpp"
#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

template <class T>
void widen(const char* data, std::span<const std::size_t> offsets, double* to, std::size_t stride) {
  for (const std::size_t offset : offsets) {
    T value;
    std::memcpy(&value, data + offset, sizeof value);
    *std::exchange(to, to + stride) = static_cast<double>(value);
  }
}

void read_values(const NumberType& type, const char* data, std::span<const std::size_t> offsets,
                 double* to, std::size_t stride) {
  const auto is = [&](char kind, std::size_t size) {
    return !type.is_big_endian && type.kind == kind && type.size == size;
  };
  if (is('u', 2)) return widen<std::uint16_t>(data, offsets, to, stride);
  if (is('i', 2)) return widen<std::int16_t>(data, offsets, to, stride);
  if (is('f', 4)) return widen<float>(data, offsets, to, stride);
  if (is('f', 8)) return widen<double>(data, offsets, to, stride);
  for (const std::size_t offset : offsets)
    *std::exchange(to, to + stride) = type.read(data + offset);
}

}  // namespace

StoredImage StoredImage::read(const Bytes& bytes, const std::optional<Bytes>& values) {
  const auto is_packed = [](const Bytes& file) { return file.view().starts_with("\x1F\x8B\x08"); };
  const Bytes plain = is_packed(bytes) ? unpack_to_file(bytes) : bytes;
  std::optional<StoredImage> image = read_tiff(plain);
  if (const auto array = read_npy_array(plain)) image = {Format::npy, plain, *array};
  if (!image)
    image = read_nifti(plain, values && values->name().ends_with(".gz") && is_packed(*values)
                                  ? unpack_to_file(*values)
                                  : values);
  if (!image) refuse("{} is no .npy, TIFF or NIfTI image", bytes.name());
  image->is_gzipped = is_packed(bytes);
  return *image;
}

std::string shape_text(std::vector<std::size_t> shape) {
  while (shape.size() > 1 && shape.back() == 1) shape.pop_back();
  return fmt::format("{}", fmt::join(shape, " x "));
}

Pixels::Pixels(const StoredImage& stack) : shape_(stack.array.shape) {
  if (shape_.size() < 2)
    refuse("{} has one axis: a stack needs its pixels, and then its frames", stack.storage.name());
  shape_.pop_back();
  for (const std::size_t extent : shape_) count_ *= extent;
  is_first_axis_fastest_ = stack.format == StoredImage::Format::nifti ||
                           (stack.format == StoredImage::Format::npy &&
                            stack.array.strides[0] < stack.array.strides[shape_.size() - 1]);
}

/// Calls `visit(axis, index)`.
void Pixels::for_each_index(std::size_t pixel, const auto& visit) const {
  for (std::size_t k = 0; k < shape_.size(); ++k) {
    const std::size_t axis = is_first_axis_fastest_ ? k : shape_.size() - 1 - k;
    visit(axis, pixel % shape_[axis]);
    pixel /= shape_[axis];
  }
}

std::string Pixels::id(std::size_t pixel) const {
  std::vector<std::size_t> indices(shape_.size());
  for_each_index(pixel, [&](std::size_t axis, std::size_t index) { indices[axis] = index; });
  return fmt::format("{}", fmt::join(indices, "/"));
}

std::vector<double> Pixels::read(const StoredImage& image, std::span<const std::size_t> pixels,
                                 std::size_t frames) const {
  // So many pixels' values stay in the cache while each frame adds its own.
  constexpr std::size_t kPixelsAtOnce = 256;
  const StoredArray& array = image.array;
  std::vector<double> values(pixels.size() * frames);
  const bool are_frames_adjacent = frames > 1 && array.strides.back() == array.type.size;
  std::vector<std::size_t> offsets, frame_offsets(frames);
  for (std::size_t frame = 0; frame < frames; ++frame)
    frame_offsets[frame] = frame * array.strides.back();
  for (std::size_t first = 0; first < pixels.size(); first += kPixelsAtOnce) {
    offsets.assign(std::min(kPixelsAtOnce, pixels.size() - first), image.first_byte);
    for (std::size_t k = 0; k < offsets.size(); ++k)
      for_each_index(pixels[first + k], [&](std::size_t axis, std::size_t index) {
        offsets[k] += index == 0 ? 0 : index * array.strides[axis];
      });
    for (std::size_t k = 0; k < offsets.size() && are_frames_adjacent; ++k)
      read_values(array.type, array.data + offsets[k], frame_offsets, &values[(first + k) * frames],
                  1);
    for (std::size_t frame = 0; frame < frames && !are_frames_adjacent; ++frame)
      read_values(array.type, array.data + frame_offsets[frame], offsets,
                  &values[first * frames + frame], frames);
  }
  if (image.slope != 1 || image.intercept != 0) {
    for (double& value : values) value = image.slope * value + image.intercept;
  }
  image.storage.release(image.storage.view().size());
  return values;
}

}  // namespace superlin::detail
