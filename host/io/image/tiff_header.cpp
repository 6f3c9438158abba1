// What comes before a TIFF map's values: a directory for each page, which is one plain strip. A map
// is then written in one pass, as those of other formats are.
#include <tiff.h>

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "io/image/formats.hpp"

namespace superlin::detail {

std::string tiff_header(const StoredImage& like, bool of_bytes) {
  constexpr std::size_t kResolutions = 8, kDescription = kResolutions + 16, kEntries = 13,
                        kEntryBytes = 12, kDirectoryBytes = 2 + kEntryBytes * kEntries + 4;
  const std::vector<std::size_t>& shape = like.array.shape;
  const std::size_t rows = shape.end()[-3], columns = shape.end()[-2], size = of_bytes ? 1 : 4,
                    pages = like.array.size() / (rows * columns * shape.back()),
                    page_bytes = rows * columns * size;
  const std::string description = map_description(like, of_bytes);
  const auto aligned = [](std::size_t place) { return (place + 15) / 16 * 16; };
  const std::size_t directories = aligned(kDescription + description.size() + 1),
                    values = aligned(directories + kEntryBytes + pages * kDirectoryBytes);
  if (values + pages * page_bytes > UINT32_MAX)
    refuse("a TIFF map would be past the limit of 4 GiB: save the stack as .npy");

  std::string bytes = "II";
  const auto put = [&](std::size_t value, int count) {
    for (int k = 0; k < count; ++k) bytes += static_cast<char>(value >> 8 * k);
  };
  const auto entry = [&](int tag, TIFFDataType type, std::size_t value, std::size_t count = 1) {
    put(tag, 2), put(type, 2), put(count, 4), put(value, 4);
  };
  put(42, 2), put(directories, 4);
  for (const float given : {like.resolution[0], like.resolution[1]}) {
    const double value = given > 0 && given < 4e9 ? given : 1,
                 denominator = std::clamp(std::floor(1e9 / value), 1.0, 1e9);
    put(std::lround(value * denominator), 4), put(std::lround(denominator), 4);
  }
  bytes += description;
  bytes.resize(directories);
  for (std::size_t page = 0; page < pages; ++page) {
    const bool is_described = page == 0 && !description.empty();
    put(kEntries + (is_described ? 1 : 0), 2);
    entry(TIFFTAG_IMAGEWIDTH, TIFF_LONG, columns);
    entry(TIFFTAG_IMAGELENGTH, TIFF_LONG, rows);
    entry(TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 8 * size);
    entry(TIFFTAG_COMPRESSION, TIFF_SHORT, COMPRESSION_NONE);
    entry(TIFFTAG_PHOTOMETRIC, TIFF_SHORT, PHOTOMETRIC_MINISBLACK);
    if (is_described)
      entry(TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, kDescription, description.size() + 1);
    entry(TIFFTAG_STRIPOFFSETS, TIFF_LONG, values + page * page_bytes);
    entry(TIFFTAG_SAMPLESPERPIXEL, TIFF_SHORT, 1);
    entry(TIFFTAG_ROWSPERSTRIP, TIFF_LONG, rows);
    entry(TIFFTAG_STRIPBYTECOUNTS, TIFF_LONG, page_bytes);
    entry(TIFFTAG_XRESOLUTION, TIFF_RATIONAL, kResolutions);
    entry(TIFFTAG_YRESOLUTION, TIFF_RATIONAL, kResolutions + 8);
    entry(TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT,
          like.resolution[0] > 0 ? static_cast<std::size_t>(like.resolution[2]) : RESUNIT_NONE);
    entry(TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, of_bytes ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP);
    put(page + 1 < pages ? bytes.size() + 4 : 0, 4);
  }
  bytes.resize(values);
  return bytes;
}

}  // namespace superlin::detail
