// Unpacking gzip, by zlib.
#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>

#include "base/refuse.hpp"
#include "io/table/source/formats.hpp"

namespace superlin::detail {
namespace {

/// A file that unpacks to more is measured first, so that a refusal takes no more memory than this.
constexpr std::size_t kMostUnmeasuredBytes = 64 << 20;
constexpr std::size_t kInflatedAtOnce = 1 << 18;

/// Keeps the whole in `kept`, if that is at most `most_kept`. Returns its size.
std::size_t inflate_all(const Bytes& packed, std::string& kept, std::size_t most_kept) {
  std::size_t size = 0, unbroken = 0;
  inflate_gzip(packed, [&](std::string_view piece) {
    size += piece.size();
    if (size <= most_kept) kept += piece;
    if (size > kMostUnpackedBytes) refuse_unpacked_size(packed.name());
    const bool breaks = piece.find('\n') != piece.npos || piece.find('\r') != piece.npos;
    unbroken = breaks ? 0 : unbroken + piece.size();
    if (unbroken > kMostLineBytes && !kept.starts_with("\x93NUMPY"))
      refuse("{} has a line past the limit of {} MiB", packed.name(), kMostLineBytes >> 20);
  });
  return size;
}

}  // namespace

void inflate_gzip(const Bytes& packed, const std::function<void(std::string_view)>& take) {
  z_stream stream{};
  if (inflateInit2(&stream, 16 + MAX_WBITS) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_stream*)> owner(&stream, inflateEnd);
  std::string_view rest = packed.view();
  std::string chunk(kInflatedAtOnce, '\0');
  for (;;) {
    const auto offered = static_cast<uInt>(std::min(rest.size(), kInflatedAtOnce));
    stream.next_in = reinterpret_cast<const Bytef*>(rest.data());
    stream.avail_in = offered;
    stream.next_out = reinterpret_cast<Bytef*>(chunk.data());
    stream.avail_out = kInflatedAtOnce;
    const int status = inflate(&stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END) {
      refuse("{} is a gzip file that is {}: copy or pack it again", packed.name(),
             status == Z_BUF_ERROR ? "cut short" : "damaged");
    }
    rest.remove_prefix(offered - stream.avail_in);
    take({chunk.data(), kInflatedAtOnce - stream.avail_out});
    packed.release(packed.view().size() - rest.size());
    if (status != Z_STREAM_END) continue;
    // Files may be joined end to end, or padded with zeros.
    if (rest.find_first_not_of('\0') == rest.npos) return;
    inflateReset(&stream);
  }
}

Bytes unpack_gzip(const Bytes& packed) {
  std::string bytes;
  const std::size_t size = inflate_all(packed, bytes, kMostUnmeasuredBytes);
  if (size > bytes.size()) {
    bytes.clear();
    bytes.reserve(size);
    inflate_all(packed, bytes, size);
  }
  return {packed.name(), std::move(bytes)};
}

}  // namespace superlin::detail
