// TIFF, read by libtiff: in strips or tiles, with any compression that it has, and BigTIFF.
#include <dlfcn.h>
#include <tiffio.h>

#include <algorithm>
#include <bit>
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
  /// Once unpacked.
  [[nodiscard]] std::size_t sample_bytes() const { return (bits + 7) / 8; }
};

/// Samples of under 16 bits lie end to end, each with its highest bit first.
void unpack_samples(const char* from, std::size_t count, const TiffPage& page, char* to) {
  std::uint32_t held = 0;
  for (std::size_t k = 0, held_bits = 0; k < count; ++k) {
    for (; held_bits < page.bits; held_bits += 8)
      held = held << 8 | static_cast<std::uint8_t>(*from++);
    held_bits -= page.bits;
    std::uint32_t value = held >> held_bits & ((1U << page.bits) - 1);
    if (page.format == SAMPLEFORMAT_INT && value >> (page.bits - 1) != 0) value -= 1U << page.bits;
    const auto wide = static_cast<std::uint16_t>(value);
    if (page.bits < 8) to[k] = static_cast<char>(value);
    if (page.bits > 8) std::memcpy(to + k * sizeof wide, &wide, sizeof wide);
  }
}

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
    const char* text = nullptr;
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_IMAGEDESCRIPTION, &text);
    DescribedPages described = read_description(text != nullptr ? text : "", bytes_.name());
    const char kind = first.format == SAMPLEFORMAT_IEEEFP ? 'f'
                      : first.format == SAMPLEFORMAT_INT  ? 'i'
                                                          : 'u';
    StoredImage image{
        StoredImage::Format::tiff,
        bytes_,
        {nullptr, {kind, std::endian::native == std::endian::big, first.sample_bytes()}}};
    std::uint16_t unit = 0;
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_XRESOLUTION, image.resolution.data());
    libtiff().TIFFGetField(tiff_.get(), TIFFTAG_YRESOLUTION, &image.resolution[1]);
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_RESOLUTIONUNIT, &unit);
    image.resolution[2] = unit;
    // ImageJ calibrates only the unsigned integers that it stores itself.
    if (kind == 'u') image.slope = described.slope, image.intercept = described.intercept;

    StoredArray& array = image.array;
    if (const auto offset = pages_without_directories(first, described.count())) {
      array.data = &bytes_.view()[*offset];
      array.type.is_big_endian = bytes_.view()[0] == 'M';
    } else {
      Scratch scratch(bytes_.name());
      const std::size_t pages = decode_pages(first, described.places, scratch);
      image.storage = scratch.map();
      array.data = image.storage.view().data();
      // A program that took some pages out may have kept the description.
      if (pages != described.count()) {
        if (!std::ranges::is_sorted(described.places))
          fail("has not the pages that its OME metadata list");
        described.description.axes.assign(pages > 1 ? 1 : 0, 'Q');
        described.description.plane = "QQ";
        described.extents.assign(pages > 1 ? 1 : 0, pages);
      }
    }
    image.description = described.description;
    array.shape = described.extents;
    array.shape.insert(array.shape.end(), {first.rows, first.columns});
    array.strides.assign(array.shape.size(), array.type.size);
    for (std::size_t axis = array.shape.size() - 1; axis-- > 0;)
      array.strides[axis] = array.strides[axis + 1] * array.shape[axis + 1];
    return image;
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
    const bool is_plain = own.bits == 16 || own.bits == 32 || own.bits == 64;
    if (own.format > SAMPLEFORMAT_IEEEFP ||
        !(is_plain || (!is_real && own.bits > 0 && own.bits < 16)))
      fail(
          fmt::format("has samples of {} bits, or complex ones: save it with whole or real numbers "
                      "of 16, 32 or 64",
                      own.bits));
    if (own.samples > 1 && own.planes != PLANARCONFIG_SEPARATE)
      fail("has colours in each pixel: save one channel, with a page for each frame");
    return own;
  }

  /// ImageJ gives a stack of over 4 GiB one directory, and lays the other pages behind the first.
  /// This is where they begin.
  [[nodiscard]] std::optional<std::size_t> pages_without_directories(const TiffPage& own,
                                                                     std::size_t pages) const {
    std::uint16_t compression = 0;
    const std::uint64_t* offsets = nullptr;
    libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_COMPRESSION, &compression);
    if (pages < 2 || libtiff().TIFFLastDirectory(tiff_.get()) == 0 || own.samples != 1 ||
        own.bits % 8 != 0 || compression != COMPRESSION_NONE ||
        libtiff().TIFFIsTiled(tiff_.get()) != 0 ||
        libtiff().TIFFGetField(tiff_.get(), TIFFTAG_STRIPOFFSETS, &offsets) == 0 ||
        offsets == nullptr || *offsets >= bytes_.view().size())
      return std::nullopt;
    const std::size_t room =
        (bytes_.view().size() - *offsets) / own.sample_bytes() / own.rows / own.columns;
    if (room < 2) return std::nullopt;
    if (room < pages) fail("is cut short");
    return *offsets;
  }

  /// Returns how many there are, counting each plane of a page in colour.
  std::size_t decode_pages(const TiffPage& first, const std::vector<std::size_t>& places,
                           Scratch& scratch) {
    const std::size_t page_bytes = first.sample_bytes() * first.rows * first.columns;
    std::size_t pages = 0;
    for (bool has_more = true; has_more;) {
      std::uint32_t kind = 0;
      libtiff().TIFFGetFieldDefaulted(tiff_.get(), TIFFTAG_SUBFILETYPE, &kind);
      if ((kind & FILETYPE_REDUCEDIMAGE) == 0) {
        if (page() != first) fail("has pages of different sizes or types");
        for (std::uint16_t sample = 0; sample < first.samples; ++sample, ++pages) {
          if (pages < places.size()) scratch.move_to(places[pages] * page_bytes);
          decode(first, sample, scratch);
        }
      }
      has_more = libtiff().TIFFLastDirectory(tiff_.get()) == 0;
      if (has_more && libtiff().TIFFReadDirectory(tiff_.get()) == 0)
        fail("is damaged or cut short");
    }
    if (pages == 0) fail("has only previews");
    return pages;
  }

  /// Writes the page's rows, with whole bytes for each sample.
  void decode(const TiffPage& own, std::uint16_t sample, Scratch& scratch) {
    TIFF* tiff = tiff_.get();
    const bool is_tiled = libtiff().TIFFIsTiled(tiff) != 0;
    std::uint32_t height = 0, width = own.columns;
    libtiff().TIFFGetFieldDefaulted(tiff, is_tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP,
                                    &height);
    if (is_tiled) libtiff().TIFFGetField(tiff, TIFFTAG_TILEWIDTH, &width);
    if (!is_tiled) height = std::min(height, own.rows);
    const std::size_t size = own.sample_bytes(),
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
          if (own.bits % 8 == 0) {
            std::memcpy(to, from, columns * size);
          } else {
            unpack_samples(from, columns, own, to);
          }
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

}  // namespace superlin::detail
