// TIFF, read by libtiff: in strips or tiles, with any compression that it has, and BigTIFF.
#include <dlfcn.h>
#include <tiffio.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>

#include "base/refuse.hpp"
#include "io/image/formats.hpp"

namespace superlin::detail {
namespace {

/// The most that is decoded at once: a strip, or a row of tiles.
constexpr std::size_t kMostBandBytes = 1 << 30;

void* tiff_function(const char* name) {
  static void* const library = [] {
    void* newer = dlopen("libtiff.so.6", RTLD_LAZY);
    return newer != nullptr ? newer : dlopen("libtiff.so.5", RTLD_LAZY);
  }();
  if (library == nullptr)
    refuse("TIFF files are read by libtiff, which is not installed: its package is libtiff6");
  return dlsym(library, name);
}

// libtiff brings eight codecs with it, so it is loaded only by those who read a TIFF file.
#define SUPERLIN_TIFF(name) \
  decltype(&::name) name = reinterpret_cast<decltype(&::name)>(tiff_function(#name))
struct TiffLibrary {
  SUPERLIN_TIFF(TIFFClientOpen);
  SUPERLIN_TIFF(TIFFClose);
  SUPERLIN_TIFF(TIFFComputeStrip);
  SUPERLIN_TIFF(TIFFComputeTile);
  SUPERLIN_TIFF(TIFFGetField);
  SUPERLIN_TIFF(TIFFGetFieldDefaulted);
  SUPERLIN_TIFF(TIFFIsTiled);
  SUPERLIN_TIFF(TIFFLastDirectory);
  SUPERLIN_TIFF(TIFFReadDirectory);
  SUPERLIN_TIFF(TIFFReadEncodedStrip);
  SUPERLIN_TIFF(TIFFReadEncodedTile);
  SUPERLIN_TIFF(TIFFSetErrorHandler);
  SUPERLIN_TIFF(TIFFSetWarningHandler);
};
#undef SUPERLIN_TIFF

const TiffLibrary& libtiff() {
  static const TiffLibrary library;
  return library;
}

struct TiffPage {
  std::uint32_t rows = 0, columns = 0;
  std::uint16_t bits = 0, format = 0, samples = 0, planes = 0;
  bool operator==(const TiffPage&) const = default;
};

class TiffReader {
 public:
  explicit TiffReader(const Bytes& bytes) : bytes_(bytes) {
    libtiff().TIFFSetWarningHandler(nullptr);
    libtiff().TIFFSetErrorHandler(nullptr);
    tiff_.reset(libtiff().TIFFClientOpen(
        "", "rm", this, read_bytes, [](thandle_t, void*, tmsize_t) -> tmsize_t { return 0; }, seek,
        [](thandle_t) { return 0; },
        [](thandle_t self) -> toff_t {
          return static_cast<TiffReader*>(self)->bytes_.view().size();
        },
        nullptr, nullptr));
    if (!tiff_) fail("is damaged or cut short");
  }

  StoredImage run() {
    const TiffPage first = page();
    std::array<float, 3> resolution{};
    std::uint16_t unit = 0;
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_XRESOLUTION, resolution.data());
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_YRESOLUTION, &resolution[1]);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_RESOLUTIONUNIT, &unit);
    resolution[2] = unit;
    Scratch scratch(bytes_.name());
    std::size_t frames = 0;
    for (bool has_more = true; has_more;) {
      std::uint32_t kind = 0;
      libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_SUBFILETYPE, &kind);
      if ((kind & FILETYPE_REDUCEDIMAGE) == 0) {
        if (page() != first) fail("has pages of different sizes or types");
        for (std::uint16_t sample = 0; sample < first.samples; ++sample, ++frames)
          decode(first, sample, scratch);
      }
      has_more = libtiff().TIFFLastDirectory(tiff_.get()) == 0;
      if (has_more && libtiff().TIFFReadDirectory(tiff_.get()) == 0)
        fail("is damaged or cut short");
    }
    if (frames == 0) fail("has only previews");
    const std::size_t size = first.bits / 8, row = size * first.columns;
    const char kind = first.format == SAMPLEFORMAT_IEEEFP ? 'f'
                      : first.format == SAMPLEFORMAT_INT  ? 'i'
                                                          : 'u';
    const Bytes plain = scratch.map();
    const NumberType type{kind, std::endian::native == std::endian::big,
                          std::max<std::size_t>(size, 1)};
    const std::size_t width = size == 0 ? first.columns : row;
    return {.format = StoredImage::Format::tiff,
            .storage = plain,
            .array = {plain.view().data(),
                      type,
                      {first.rows, first.columns, frames},
                      {width, type.size, width * first.rows}},
            .resolution = resolution};
  }

 private:
  [[noreturn]] void fail(std::string_view what) const {
    refuse("{} is a TIFF file that {}", bytes_.name(), what);
  }

  static tmsize_t read_bytes(thandle_t self, void* to, tmsize_t count) {
    TiffReader& reader = *static_cast<TiffReader*>(self);
    const std::string_view all = reader.bytes_.view();
    const std::size_t copied = reader.position_ < all.size()
                                   ? all.copy(static_cast<char*>(to), count, reader.position_)
                                   : 0;
    reader.position_ += copied;
    return static_cast<tmsize_t>(copied);
  }

  static toff_t seek(thandle_t self, toff_t offset, int whence) {
    TiffReader& reader = *static_cast<TiffReader*>(self);
    return reader.position_ = offset + (whence == SEEK_CUR   ? reader.position_
                                        : whence == SEEK_END ? reader.bytes_.view().size()
                                                             : 0);
  }

  [[nodiscard]] TiffPage page() const {
    TiffPage own;
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_IMAGELENGTH, &own.rows);
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_IMAGEWIDTH, &own.columns);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_BITSPERSAMPLE, &own.bits);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_SAMPLEFORMAT, &own.format);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_SAMPLESPERPIXEL, &own.samples);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_PLANARCONFIG, &own.planes);
    if (own.rows == 0 || own.columns == 0) fail("is empty");
    const bool is_real = own.format == SAMPLEFORMAT_IEEEFP;
    if (own.format > SAMPLEFORMAT_IEEEFP || !std::has_single_bit(own.bits) || own.bits > 64 ||
        (own.bits < (is_real ? 16 : 8) && (own.bits != 1 || is_real)))
      fail(fmt::format(
          "has samples of {} bits, or complex ones: save it with whole or real numbers of 8 to 64",
          own.bits));
    if (own.samples > 1 && own.planes != PLANARCONFIG_SEPARATE)
      fail("has colours in each pixel: save one channel, with a page for each frame");
    return own;
  }

  /// Writes the page's rows. A mask of single bits gets a byte for each.
  void decode(const TiffPage& own, std::uint16_t sample, Scratch& scratch) {
    TIFF* tiff = tiff_.get();
    const bool is_tiled = libtiff().TIFFIsTiled(tiff) != 0;
    std::uint32_t height = 0, width = own.columns;
    libtiff().TIFFGetFieldDefaulted(tiff, is_tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP,
                                    &height);
    if (is_tiled) libtiff().TIFFGetField(tiff, TIFFTAG_TILEWIDTH, &width);
    if (!is_tiled) height = std::min(height, own.rows);
    const std::size_t size = (own.bits + 7) / 8,
                      piece_row = (std::size_t{width} * own.bits + 7) / 8, row = size * own.columns;
    if (height == 0 || width == 0) fail("is damaged");
    if (std::max(piece_row, row) > kMostBandBytes / height)
      fail(fmt::format("has strips or tiles past the limit of {} GiB", kMostBandBytes >> 30));
    const std::unique_ptr<char[]> piece(new char[piece_row * height]);
    std::string band;
    for (std::uint64_t top = 0; top < own.rows; top += height) {
      const std::size_t rows = std::min<std::size_t>(height, own.rows - top);
      for (std::uint64_t left = 0; left < own.columns; left += width) {
        const auto wanted = static_cast<tmsize_t>(piece_row * (is_tiled ? height : rows));
        const tmsize_t got =
            is_tiled
                ? libtiff().TIFFReadEncodedTile(
                      tiff, libtiff().TIFFComputeTile(tiff, left, top, 0, sample), piece.get(),
                      wanted)
                : libtiff().TIFFReadEncodedStrip(
                      tiff, libtiff().TIFFComputeStrip(tiff, top, sample), piece.get(), wanted);
        if (got != wanted) fail("is damaged or cut short, or has a compression that libtiff lacks");
        band.resize(rows * row);
        const std::size_t columns = std::min<std::size_t>(width, own.columns - left);
        for (std::size_t r = 0; r < rows; ++r) {
          const char* from = &piece[r * piece_row];
          char* to = &band[r * row + left * size];
          if (own.bits > 1) std::memcpy(to, from, columns * size);
          for (std::size_t c = 0; c < columns && own.bits == 1; ++c)
            to[c] = static_cast<char>(from[c / 8] >> (7 - c % 8) & 1);
        }
      }
      scratch.write(band);
      bytes_.release(bytes_.view().size());
    }
  }

  const Bytes& bytes_;
  std::size_t position_ = 0;
  std::unique_ptr<TIFF, void (*)(TIFF*)> tiff_{nullptr, libtiff().TIFFClose};
};

}  // namespace

std::optional<StoredImage> read_tiff(const Bytes& bytes) {
  using namespace std::string_view_literals;
  const std::string_view mark = bytes.view().substr(0, 4);
  if (mark != "II*\0"sv && mark != "MM\0*"sv && mark != "II+\0"sv && mark != "MM\0+"sv)
    return std::nullopt;
  return TiffReader(bytes).run();
}

// One plain strip follows the directory, so that a map is written in one pass, as the others are.
std::string tiff_header(const StoredImage& like, bool of_bytes) {
  constexpr std::uint32_t kEntries = 13, kResolutions = 8 + 2 + 12 * kEntries + 4,
                          kValues = kResolutions + 18;
  const std::size_t rows = like.array.shape[0], columns = like.array.shape[1],
                    size = of_bytes ? 1 : 4;
  if (rows * columns * size > UINT32_MAX - kValues)
    refuse("a TIFF map would be past the limit of 4 GiB: save the stack as .npy");
  std::string bytes = "II";
  const auto put = [&](std::size_t value, int count) {
    for (int k = 0; k < count; ++k) bytes += static_cast<char>(value >> 8 * k);
  };
  put(42, 2), put(8, 4), put(kEntries, 2);
  const auto entry = [&](int tag, TIFFDataType type, std::size_t value) {
    put(tag, 2), put(type, 2), put(1, 4), put(value, 4);
  };
  entry(TIFFTAG_IMAGEWIDTH, TIFF_LONG, columns);
  entry(TIFFTAG_IMAGELENGTH, TIFF_LONG, rows);
  entry(TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 8 * size);
  entry(TIFFTAG_COMPRESSION, TIFF_SHORT, COMPRESSION_NONE);
  entry(TIFFTAG_PHOTOMETRIC, TIFF_SHORT, PHOTOMETRIC_MINISBLACK);
  entry(TIFFTAG_STRIPOFFSETS, TIFF_LONG, kValues);
  entry(TIFFTAG_SAMPLESPERPIXEL, TIFF_SHORT, 1);
  entry(TIFFTAG_ROWSPERSTRIP, TIFF_LONG, rows);
  entry(TIFFTAG_STRIPBYTECOUNTS, TIFF_LONG, rows * columns * size);
  entry(TIFFTAG_XRESOLUTION, TIFF_RATIONAL, kResolutions);
  entry(TIFFTAG_YRESOLUTION, TIFF_RATIONAL, kResolutions + 8);
  entry(TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT,
        like.resolution[0] > 0 ? static_cast<std::size_t>(like.resolution[2]) : RESUNIT_NONE);
  entry(TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, of_bytes ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP);
  put(0, 4);
  for (const float given : {like.resolution[0], like.resolution[1]}) {
    const double value = given > 0 && given < 4e9 ? given : 1,
                 denominator = std::clamp(std::floor(1e9 / value), 1.0, 1e9);
    put(std::lround(value * denominator), 4), put(std::lround(denominator), 4);
  }
  bytes.resize(kValues);
  return bytes;
}

}  // namespace superlin::detail
