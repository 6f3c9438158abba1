#include "io/image/stack.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstring>
#include <utility>

#include "base/machine.hpp"
#include "base/parallel.hpp"
#include "base/refuse.hpp"
#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

template <class T, class To>
void convert(const char* data, std::span<const std::size_t> offsets, To* to, std::size_t stride) {
  for (const std::size_t offset : offsets) {
    T value;
    std::memcpy(&value, data + offset, sizeof value);
    *std::exchange(to, to + stride) = static_cast<To>(value);
  }
}

void read_values(const NumberType& type, const char* data, std::span<const std::size_t> offsets,
                 double* to, std::size_t stride) {
  const auto is = [&](char kind, std::size_t size) {
    return !type.is_big_endian && type.kind == kind && type.size == size;
  };
  if (is('u', 2)) return convert<std::uint16_t>(data, offsets, to, stride);
  if (is('i', 2)) return convert<std::int16_t>(data, offsets, to, stride);
  if (is('f', 4)) return convert<float>(data, offsets, to, stride);
  if (is('f', 8)) return convert<double>(data, offsets, to, stride);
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

std::optional<Element> StoredImage::narrow_element() const {
  const auto [kind, is_big_endian, size] = array.type;
  if (slope != 1 || intercept != 0 || (is_big_endian && size > 1)) return std::nullopt;
  if (kind == 'f' && size == sizeof(float)) return Element::float32;
  if (kind == 'u' && size <= 2) return size == 1 ? Element::uint8 : Element::uint16;
  if (kind == 'i' && size <= 2) return size == 1 ? Element::int8 : Element::int16;
  return std::nullopt;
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

/// Calls `read(data, offsets, first, stride)`, from several threads. The values at those offsets
/// belong at `first` in the result, and every `stride` numbers after it.
void Pixels::for_each_run(const StoredImage& image, std::span<const std::size_t> pixels,
                          std::size_t frames, std::size_t threads, const auto& read) const {
  // So many pixels' values stay in the cache while each frame adds its own.
  constexpr std::size_t kPixelsAtOnce = 256, kValuesForAThread = 1 << 18;
  const StoredArray& array = image.array;
  const bool are_frames_adjacent = frames > 1 && array.strides.back() == array.type.size;
  std::vector<std::size_t> frame_offsets(frames);
  for (std::size_t frame = 0; frame < frames; ++frame)
    frame_offsets[frame] = frame * array.strides.back();
  in_parallel(pixels.size(), threads, kValuesForAThread / frames + 1,
              [&](std::size_t first, std::size_t end) {
                for (std::vector<std::size_t> offsets; first < end; first += kPixelsAtOnce) {
                  offsets.assign(std::min(kPixelsAtOnce, end - first), image.first_byte);
                  for (std::size_t k = 0; k < offsets.size(); ++k)
                    for_each_index(pixels[first + k], [&](std::size_t axis, std::size_t index) {
                      offsets[k] += index == 0 ? 0 : index * array.strides[axis];
                    });
                  for (std::size_t k = 0; k < offsets.size() && are_frames_adjacent; ++k)
                    read(array.data + offsets[k], frame_offsets, (first + k) * frames, 1);
                  for (std::size_t frame = 0; frame < frames && !are_frames_adjacent; ++frame)
                    read(array.data + frame_offsets[frame], offsets, first * frames + frame,
                         frames);
                }
              });
  image.storage.release(image.storage.view().size());
}

std::vector<double> Pixels::read(const StoredImage& image, std::span<const std::size_t> pixels,
                                 std::size_t frames, std::size_t threads) const {
  std::vector<double> values;
  resize_unwritten(values, pixels.size() * frames);
  for_each_run(image, pixels, frames, threads,
               [&](const char* data, const auto& offsets, std::size_t first, std::size_t stride) {
                 read_values(image.array.type, data, offsets, &values[first], stride);
               });
  if (image.slope != 1 || image.intercept != 0) {
    for (double& value : values) value = image.slope * value + image.intercept;
  }
  return values;
}

std::vector<char> Pixels::read_stored(const StoredImage& image, std::span<const std::size_t> pixels,
                                      std::size_t frames, std::size_t threads) const {
  const std::size_t size = image.array.type.size;
  std::vector<char> bytes;
  resize_unwritten(bytes, pixels.size() * frames * size);
  for_each_run(image, pixels, frames, threads,
               [&](const char* data, const auto& offsets, std::size_t first, std::size_t stride) {
                 const auto copy = [&]<class T>(T) {
                   convert<T>(data, offsets, reinterpret_cast<T*>(bytes.data()) + first, stride);
                 };
                 size == 1 ? copy(std::uint8_t()) : size == 2 ? copy(std::uint16_t()) : copy(0.0F);
               });
  return bytes;
}

}  // namespace superlin::detail
