#include "io/report/image.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <boost/archive/iterators/base64_from_binary.hpp>
#include <boost/archive/iterators/transform_width.hpp>
#include <boost/crc.hpp>
#include <cmath>

#include "io/report/chart.hpp"

namespace superlin::detail {
namespace {

constexpr double kImageLeft = 48, kImageTop = 30, kSide = 216, kSliceSide = 148, kSliceGap = 4;
constexpr std::size_t kMostCells = 256, kShades = 62, kGrey = kShades, kWhite = kShades + 1;

/// Cells of one width along an axis, centred on its distinct values where those are evenly spaced.
struct Cells {
  double low = 0, high = 0;
  std::size_t count = 1;

  Cells(const std::vector<std::array<double, 2>>& places, int axis) {
    std::vector<double> all;
    for (const auto& place : places) {
      if (std::isfinite(place[0] + place[1])) all.push_back(place[axis]);
    }
    if (all.empty()) return;
    std::ranges::sort(all);
    low = all.front();
    high = all.back();
    double gap = high - low;
    for (std::size_t k = 1; k < all.size(); ++k)
      gap = all[k] > all[k - 1] ? std::min(gap, all[k] - all[k - 1]) : gap;
    const double even = gap > 0 ? (high - low) / gap + 1.5 : 1;
    count = static_cast<std::size_t>(
        even < kMostCells + 1 ? even : std::clamp<double>(std::sqrt(all.size()), 8, kMostCells));
  }
  [[nodiscard]] std::size_t of(double value) const {
    return count == 1 ? 0
                      : std::lround((value - low) / (high - low) * static_cast<double>(count - 1));
  }
};

using Colour = std::array<unsigned char, 3>;

/// Both ramps change steadily in lightness, so that the colour-blind can read them.
Colour shade_of_ramp(std::size_t shade, bool diverges) {
  using Ramp = std::array<std::array<double, 3>, 3>;
  const Ramp ramp = diverges ? Ramp{{{20, 90, 170}, {245, 245, 245}, {190, 40, 30}}}
                             : Ramp{{{45, 15, 90}, {30, 145, 140}, {250, 230, 50}}};
  const double place = 2 * (static_cast<double>(shade) + 0.5) / kShades;
  const auto half = static_cast<std::size_t>(place);
  Colour colour;
  for (int channel = 0; channel < 3; ++channel)
    colour[channel] = std::lround(
        std::lerp(ramp[half][channel], ramp[half + 1][channel], place - static_cast<double>(half)));
  return colour;
}

Colour colour_of_category(std::size_t number) {
  const auto code =
      std::stoul(std::string(palette_colour(static_cast<int>(number)).substr(1)), {}, 16);
  return {static_cast<unsigned char>(code >> 16), static_cast<unsigned char>(code >> 8),
          static_cast<unsigned char>(code)};
}

std::string big_endian(std::size_t number) {
  return {static_cast<char>(number >> 24), static_cast<char>(number >> 16),
          static_cast<char>(number >> 8), static_cast<char>(number)};
}

/// A PNG with a palette. Its rows are stored unpacked, as the library does not link zlib.
std::string png_of(std::string_view shades, std::size_t columns, const std::string& palette) {
  constexpr std::uint64_t kAdlerModulus = 65521;
  std::string stream = "\x78\x01";
  std::uint64_t sum = 1, sum_of_sums = 0;
  for (std::size_t first = 0; first < shades.size(); first += columns) {
    const std::string row = '\0' + std::string(shades.substr(first, columns));
    stream += {static_cast<char>(first + columns == shades.size()), static_cast<char>(row.size()),
               static_cast<char>(row.size() >> 8), static_cast<char>(~row.size()),
               static_cast<char>(~row.size() >> 8)};
    stream += row;
    for (const char byte : row) sum_of_sums += sum += static_cast<unsigned char>(byte);
  }
  stream += big_endian(sum_of_sums % kAdlerModulus << 16 | sum % kAdlerModulus);
  const auto chunk = [](const std::string& typed) {
    boost::crc_32_type crc;
    crc.process_bytes(typed.data(), typed.size());
    return big_endian(typed.size() - 4) + typed + big_endian(crc.checksum());
  };
  return "\x89PNG\r\n\x1A\n" +
         chunk("IHDR" + big_endian(columns) + big_endian(shades.size() / columns) +
               std::string{8, 3, 0, 0, 0}) +
         chunk("PLTE" + palette) + chunk("IDAT" + stream) + chunk("IEND");
}

struct Box {
  double left, top, width, height;
};

std::string picture(const Box& box, const std::string& png) {
  namespace iterators = boost::archive::iterators;
  using Base64 = iterators::base64_from_binary<iterators::transform_width<const char*, 6, 8>>;
  std::string text(Base64(png.data()), Base64(png.data() + png.size()));
  text.append((3 - png.size() % 3) % 3, '=');
  return fmt::format(
      R"(<image x="{0:.1f}" y="{1:.1f}" width="{2:.1f}" height="{3:.1f}" preserveAspectRatio="none" style="image-rendering:pixelated" href="data:image/png;base64,{4}"/>)"
      R"(<rect x="{0:.1f}" y="{1:.1f}" width="{2:.1f}" height="{3:.1f}" fill="none" stroke="#999"/>)",
      box.left, box.top, box.width, box.height, text);
}

/// From values to the shades of a palette.
class ColourScale {
 public:
  ColourScale(const Image& image, const ImageLayout& layout) : image_(image), range_({}) {
    constexpr std::size_t kSampledInASlice = 2000;
    std::vector<double> sample;
    for (const ImageLayout::Slice& slice : layout.slices) {
      // An odd stride does not keep to the same columns.
      const std::size_t stride = slice.items.size() / kSampledInASlice | 1;
      for (std::size_t k = 0; k < slice.items.size() && !image.range; k += stride) {
        if (slice.items[k] != ImageLayout::kNoItem) sample.push_back(image.value(slice.items[k]));
      }
    }
    range_ = UsualRange(std::move(sample));
    if (image.range) std::tie(range_.low, range_.high) = *image.range;
    for (std::size_t shade = 0; shade < kShades; ++shade) {
      const Colour colour = image.categories.empty()
                                ? shade_of_ramp(shade, image.range && range_.low == -range_.high)
                                : colour_of_category(shade);
      palette.append(colour.begin(), colour.end());
    }
    palette += "\xCC\xCC\xCC\xFF\xFF\xFF";
  }

  [[nodiscard]] char shade(std::size_t item) const {
    if (item == ImageLayout::kNoItem) return kWhite;
    const double value = image_.value(item), low = range_.low, high = range_.high;
    if (!std::isfinite(value)) return kGrey;
    const double share = !image_.categories.empty() ? (value + 0.5) / kShades
                         : !(high > low)            ? 0.5
                         : range_.is_logarithmic    ? std::log(value / low) / std::log(high / low)
                                                    : (value - low) / (high - low);
    return static_cast<char>(std::fmin(std::fmax(share * kShades, 0), kShades - 1));
  }

  /// The colour bar, or the categories.
  [[nodiscard]] std::string key(double left, double height) const {
    std::string body;
    for (std::size_t k = 0; k < image_.categories.size(); ++k) {
      const double top = kImageTop + 17 * static_cast<double>(k);
      body += fmt::format(R"(<rect x="{:.1f}" y="{}" width="12" height="12" fill="{}"/>)", left,
                          top, palette_colour(static_cast<int>(k))) +
              text_at(left + 15, top + 10, "start", cut_text(image_.categories[k], 16));
    }
    if (!image_.categories.empty()) return body;
    std::string shades;
    for (std::size_t shade = kShades; shade-- > 0;) shades += static_cast<char>(shade);
    const double middle = range_.is_logarithmic ? std::sqrt(range_.low) * std::sqrt(range_.high)
                                                : range_.low / 2 + range_.high / 2;
    const double fineness = std::log10(std::abs(middle) / (range_.high - range_.low));
    const int digits = fineness > 0 && fineness < 10 ? 3 + static_cast<int>(fineness) : 3;
    const auto number = [&](double value, double top) {
      return text_at(left + 15, kImageTop + top, "start", fmt::format("{:.{}g}", value, digits));
    };
    return picture({left, kImageTop, 12, height}, png_of(shades, 1, palette)) +
           number(range_.high, 10) + number(middle, height / 2 + 4) + number(range_.low, height);
  }

  std::string palette;

 private:
  const Image& image_;
  UsualRange range_;
};

}  // namespace

ImageLayout ImageLayout::of_places(const std::vector<std::array<double, 2>>& places,
                                   bool rows_go_down) {
  const Cells across(places, 0), up(places, 1);
  ImageLayout layout{across.count, up.count, {{std::vector(across.count * up.count, kNoItem)}}};
  for (std::size_t item = 0; item < places.size(); ++item) {
    const auto [x, y] = places[item];
    if (!std::isfinite(x + y)) continue;
    const std::size_t row = rows_go_down ? up.of(y) : up.count - 1 - up.of(y);
    layout.slices[0].items[row * across.count + across.of(x)] = item;
  }
  const auto number = [](double value) { return fmt::format("{:.4g}", value); };
  layout.x_ends = {number(across.low), number(across.high)};
  layout.y_ends = {number(rows_go_down ? up.low : up.high),
                   number(rows_go_down ? up.high : up.low)};
  return layout;
}

UsualRange::UsualRange(std::vector<double> values) {
  constexpr double kDecadesRatio = 100, kMostReach = 1;
  std::erase_if(values, [](double value) { return !(std::abs(value) < 1e300); });
  if (values.empty()) return;
  const auto at_rank = [&](std::size_t rank) {
    std::ranges::nth_element(values, values.begin() + static_cast<long>(rank));
    return values[rank];
  };
  // A hundredth of an image may be all that it was taken for.
  const std::size_t tail =
      std::min(values.size() / 20, std::max<std::size_t>(values.size() / 100, 10));
  const double lower = at_rank(tail), middle = at_rank(values.size() / 2),
               upper = at_rank(values.size() - 1 - tail);
  is_logarithmic = lower > 0 && upper > kDecadesRatio * lower && upper > 5 * middle;
  const double reach = kMostReach * (upper - lower), factor = std::sqrt(upper / lower);
  low = lower, high = upper;
  for (const double value : values) {
    if (is_logarithmic ? value >= lower / factor && value <= upper * factor
                       : value >= lower - reach && value <= upper + reach)
      low = std::min(low, value), high = std::max(high, value);
  }
}

std::string Image::svg(const ImageLayout& layout) const {
  const ColourScale scale(*this, layout);
  const auto columns = static_cast<double>(layout.columns), rows = static_cast<double>(layout.rows);
  const double side = layout.slices.size() > 1 ? kSliceSide : kSide;
  // Cells are square, unless that would leave a thin strip.
  Box box{kImageLeft, kImageTop, side * std::clamp(columns / rows, 0.3, 1.0),
          side * std::clamp(rows / columns, 0.3, 1.0)};
  const double bottom = kImageTop + box.height, half_row = box.height / rows / 2,
               half_column = box.width / columns / 2;
  const auto caption = [](double x, double y, std::string_view anchor, std::string_view text) {
    return text_at(x, y, anchor, cut_text(text, 30));
  };
  std::string body =
      fmt::format(R"(<text x="10" y="20" font-size="13" font-weight="bold">{}</text>)",
                  cut_text(title, 44)) +
      caption(kImageLeft - 4, kImageTop + half_row + 4, "end", layout.y_ends[0]) +
      caption(kImageLeft - 4, bottom - half_row + 4, "end", layout.y_ends[1]) +
      "<g transform=\"rotate(-90)\">" +
      caption(-kImageTop - box.height / 2, 16, "middle", layout.y_label) + "</g>";
  if (layout.slices.size() == 1)
    body += caption(kImageLeft + half_column, bottom + 15, "middle", layout.x_ends[0]) +
            caption(kImageLeft + box.width - half_column, bottom + 15, "middle", layout.x_ends[1]);
  for (const ImageLayout::Slice& slice : layout.slices) {
    std::string shades;
    for (const std::size_t item : slice.items) shades += scale.shade(item);
    body += picture(box, png_of(shades, layout.columns, scale.palette)) +
            caption(box.left + box.width / 2, bottom + 15, "middle",
                    slice.caption.empty() ? layout.x_label : slice.caption);
    box.left += box.width + kSliceGap;
  }
  const double key_height = 17 * static_cast<double>(categories.size());
  return svg_element(box.left + (categories.empty() ? 82 : 125),
                     std::max(bottom, kImageTop + key_height) + 24,
                     body + scale.key(box.left + 3, box.height));
}

}  // namespace superlin::detail
