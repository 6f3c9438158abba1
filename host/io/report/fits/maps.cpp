#include "io/report/fits/maps.hpp"

#define ZLIB_CONST
#include <zlib.h>

#include <bit>
#include <cstring>
#include <set>

#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

using Format = StoredImage::Format;

/// A name may hold any character, and must stay one file in the folder.
std::string file_stem(std::string name, std::set<std::string>& taken) {
  for (char& c : name) c = c == '/' || c == '\\' || static_cast<unsigned char>(c) < ' ' ? '_' : c;
  if (name.starts_with('.') || name.starts_with('-')) name[0] = '_';
  while (!taken.insert(name).second) name += '_';
  return name;
}

/// Members that are joined end to end make one gzip file.
std::string gzip_member(std::string_view bytes) {
  z_stream stream{};
  if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, 16 + MAX_WBITS, MAX_MEM_LEVEL,
                   Z_DEFAULT_STRATEGY) != Z_OK)
    throw std::bad_alloc();
  std::string member(deflateBound(&stream, bytes.size()), '\0');
  stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
  stream.avail_in = bytes.size();
  stream.next_out = reinterpret_cast<Bytef*>(member.data());
  stream.avail_out = member.size();
  deflate(&stream, Z_FINISH);
  member.resize(stream.total_out);
  deflateEnd(&stream);
  return member;
}

}  // namespace

MapWriter::MapWriter(const StoredImage& stack, const Pixels& pixels,
                     const std::vector<std::string>& parameters,
                     const std::vector<std::string>& derived,
                     const std::function<std::unique_ptr<Output>(const std::string&)>& create)
    : stack_(stack) {
  const std::string ending = stack.format == Format::npy    ? ".npy"
                             : stack.format == Format::tiff ? ".tif"
                             : stack.is_gzipped             ? ".nii.gz"
                                                            : ".nii";
  for (const bool of_bytes : {false, true}) {
    headers_[of_bytes ? 1 : 0] =
        stack.format == Format::npy
            ? npy_header(of_bytes ? "|u1" : "<f8", pixels.shape(), pixels.is_first_axis_fastest())
        : stack.format == Format::tiff ? tiff_header(stack, of_bytes)
                                       : nifti_header(stack, of_bytes);
  }
  std::set<std::string> taken;
  const auto add_maps = [&](const std::vector<std::string>& names, const char* suffix,
                            std::vector<double> FitResult::*values) {
    for (std::size_t k = 0; k < names.size(); ++k)
      maps_.push_back({create(file_stem(names[k] + suffix, taken) + ending), values, k});
  };
  add_maps({"status"}, "", nullptr);
  add_maps({"rss"}, "", &FitResult::rss);
  add_maps(parameters, "", &FitResult::parameters);
  add_maps(parameters, "_error", &FitResult::standard_errors);
  add_maps(derived, "", &FitResult::derived);
  add_maps(derived, "_error", &FitResult::derived_errors);
}

void MapWriter::write(Output& file, std::string_view bytes) const {
  stack_.format == Format::nifti&& stack_.is_gzipped ? file.write(gzip_member(bytes))
                                                     : file.write(bytes);
}

void MapWriter::add(const FitResult& part) {
  const std::size_t count = part.status.size(), size = stack_.format == Format::npy ? 8 : 4;
  const bool is_big_endian = stack_.format == Format::nifti && stack_.array.type.is_big_endian;
  std::string bytes(count * size, '\0');
  for (const Map& map : maps_) {
    if (!has_begun_) write(*map.file, headers_[map.values == nullptr ? 1 : 0]);
    if (map.values == nullptr) {
      write(*map.file, {reinterpret_cast<const char*>(part.status.data()), count});
      continue;
    }
    const std::vector<double>& values = part.*map.values;
    for (std::size_t k = 0, width = values.size() / count; k < count; ++k) {
      const double value = values[k * width + map.column];
      const std::uint64_t bits = size == 8
                                     ? std::bit_cast<std::uint64_t>(value)
                                     : std::bit_cast<std::uint32_t>(static_cast<float>(value));
      std::memcpy(&bytes[k * size], &bits, size);
      if (is_big_endian) std::reverse(&bytes[k * size], &bytes[k * size] + size);
    }
    write(*map.file, bytes);
  }
  has_begun_ = true;
}

void MapWriter::commit() {
  for (const Map& map : maps_) map.file->commit();
}

}  // namespace superlin::detail
