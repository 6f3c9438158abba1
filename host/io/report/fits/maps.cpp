#include "io/report/fits/maps.hpp"

#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>

#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

using Format = StoredImage::Format;

/// The columns that have numbers, by the stems of their files.
std::map<std::string, ResultColumn> mapped_columns(const FitRun& run) {
  std::vector<ResultColumn> columns = result_columns(run);
  std::ranges::stable_sort(columns, {}, &ResultColumn::kind);
  std::map<std::string, ResultColumn> by_stem;
  for (ResultColumn& column : columns) {
    std::string stem = file_stem(column.name);
    while (by_stem.contains(stem)) stem += '_';
    if (column.number) by_stem[stem] = std::move(column);
  }
  return by_stem;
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

MapWriter::MapWriter(const StoredImage& stack, const Pixels& pixels, OutputFolder folder,
                     const FitRun& expected)
    : stack_(stack), folder_(std::move(folder)) {
  const std::string packing = stack.is_gzipped ? ".gz" : "";
  ending_ = stack.format == Format::npy    ? ".npy"
            : stack.format == Format::tiff ? ".tif"
                                           : (stack.is_pair ? ".img" : ".nii") + packing;
  header_ending_ = stack.is_pair ? ".hdr" + packing : ending_;
  for (const bool of_bytes : {false, true}) {
    headers_[of_bytes ? 1 : 0] =
        stack.format == Format::npy
            ? npy_header(of_bytes ? "|u1" : "<f8", pixels.shape(), pixels.is_first_axis_fastest())
        : stack.format == Format::tiff ? tiff_header(stack, of_bytes)
                                       : nifti_header(stack, of_bytes);
  }
  for (const auto& [stem, column] : mapped_columns(expected)) {
    folder_.require_free(stem + ending_);
    if (stack.is_pair) folder_.require_free(stem + header_ending_);
  }
}

void MapWriter::begin(const std::string& stem, const ResultColumn& column, const FitRun& run) {
  std::string subject = file_stem(column.subject);
  if (column.kind == ResultColumn::Kind::derived ||
      column.kind == ResultColumn::Kind::derived_error) {
    for (const std::string& name : run.table.model.parameters()) subject += '/' + file_stem(name);
  }
  folder_.open(stem + ending_, subject);
  if (stack_.is_pair) folder_.open(stem + header_ending_, subject);
  write(stem + header_ending_, headers_[column.kind == ResultColumn::Kind::status ? 1 : 0]);
  stems_.push_back(stem);
}

void MapWriter::write(const std::string& name, std::string_view bytes) {
  name.ends_with(".gz") ? folder_.write(name, gzip_member(bytes)) : folder_.write(name, bytes);
}

void MapWriter::add(const FitRun& part) {
  const std::map<std::string, ResultColumn> columns = mapped_columns(part);
  if (stems_.empty()) {
    for (const auto& [stem, column] : columns) begin(stem, column, part);
  }
  const std::vector<Status>& statuses = part.result.status;
  const std::size_t count = statuses.size(), size = stack_.format == Format::npy ? 8 : 4;
  const bool is_big_endian = stack_.format == Format::nifti && stack_.array.type.is_big_endian;
  std::string bytes(count * size, '\0');
  for (const std::string& stem : stems_) {
    const auto column = columns.find(stem);
    if (column != columns.end() && column->second.kind == ResultColumn::Kind::status) {
      write(stem + ending_, {reinterpret_cast<const char*>(statuses.data()), count});
      continue;
    }
    for (std::size_t k = 0; k < count; ++k) {
      const double value = column != columns.end() ? column->second.number(k) : NAN;
      const std::uint64_t bits = size == 8
                                     ? std::bit_cast<std::uint64_t>(value)
                                     : std::bit_cast<std::uint32_t>(static_cast<float>(value));
      std::memcpy(&bytes[k * size], &bits, size);
      if (is_big_endian) std::reverse(&bytes[k * size], &bytes[k * size] + size);
    }
    write(stem + ending_, bytes);
  }
}

}  // namespace superlin::detail
