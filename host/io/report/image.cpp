#include "io/report/image.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "io/report/chart.hpp"

namespace superlin::detail {
namespace {

constexpr double kImageLeft = 52, kImageTop = 32, kSide = 220;
constexpr std::size_t kMostCells = 64, kShades = 32;

/// Cells of one width along an axis, centred on its distinct values where those are evenly spaced.
struct Cells {
  double low = 0, high = 0;
  std::size_t count = 1;

  Cells(const std::vector<std::array<double, 3>>& points, int axis) {
    std::vector<double> all;
    for (const auto& point : points) all.push_back(point[axis]);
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
  [[nodiscard]] double size() const { return kSide / static_cast<double>(count); }
};

/// Both ramps change steadily in lightness, so that the colour-blind can read them.
std::string colour(std::size_t shade, bool diverges) {
  using Ramp = std::array<std::array<double, 3>, 3>;
  const Ramp ramp = diverges ? Ramp{{{20, 90, 170}, {245, 245, 245}, {190, 40, 30}}}
                             : Ramp{{{45, 15, 90}, {30, 145, 140}, {250, 230, 50}}};
  const double place = 2 * (static_cast<double>(shade) + 0.5) / kShades;
  const auto half = static_cast<std::size_t>(place);
  std::string text = "#";
  for (int channel = 0; channel < 3; ++channel)
    text +=
        fmt::format("{:02x}", std::lround(std::lerp(ramp[half][channel], ramp[half + 1][channel],
                                                    place - static_cast<double>(half))));
  return text;
}

std::string caption(double x, double y, std::string_view anchor, std::string_view text) {
  return text_at(x, y, anchor, escape(text.substr(0, 36)));
}

std::string draw(const Image& image) {
  const Cells across(image.points, 0), up(image.points, 1);
  std::vector<std::pair<double, double>> sums(across.count * up.count);
  for (const auto& [x, y, value] : image.points) {
    auto& [sum, count] = sums[up.of(y) * across.count + across.of(x)];
    sum += value;
    ++count;
  }
  const auto [low, high] = image.range.value_or(image.own_range());
  const bool diverges = image.range && low == -high;
  std::array<std::string, kShades> paths;
  for (std::size_t cell = 0; cell < sums.size(); ++cell) {
    const double share =
        high > low ? (sums[cell].first / sums[cell].second - low) / (high - low) : 0.5;
    if (sums[cell].second == 0 || std::isnan(share)) continue;
    const std::size_t row =
        image.rows_go_down ? up.count - 1 - cell / across.count : cell / across.count;
    paths[static_cast<std::size_t>(std::clamp(share * kShades, 0.0, kShades - 1.0))] += fmt::format(
        "M{:.1f} {:.1f}h{:.1f}",
        kImageLeft + static_cast<double>(cell % across.count) * across.size(),
        kImageTop + kSide - (static_cast<double>(row) + 0.5) * up.size(), across.size() + 0.3);
  }
  std::string body = fmt::format(R"(<rect x="{0}" y="{1}" width="{2}" height="{2}" fill="#ccc"/>)",
                                 kImageLeft, kImageTop, kSide);
  for (std::size_t shade = 0; shade < kShades; ++shade) {
    body += fmt::format(
        R"(<path d="{}" stroke="{}" stroke-width="{:.1f}"/><path d="M280 {:.1f}h12" stroke="{}" stroke-width="7.2"/>)",
        paths[shade], colour(shade, diverges), up.size() + 0.3,
        kImageTop + kSide * (1 - (static_cast<double>(shade) + 0.5) / kShades),
        colour(shade, diverges));
  }
  const auto number = [](double value) { return fmt::format("{:.4g}", value); };
  const double bottom = kImageTop + kSide;
  return body + caption(295, kImageTop + 10, "start", number(high)) +
         caption(295, bottom, "start", number(low)) +
         caption(kImageLeft + across.size() / 2, bottom + 15, "middle", number(across.low)) +
         caption(kImageLeft + kSide - across.size() / 2, bottom + 15, "middle",
                 number(across.high)) +
         caption(kImageLeft - 4, bottom - up.size() / 2 + 4, "end",
                 number(image.rows_go_down ? up.high : up.low)) +
         caption(kImageLeft - 4, kImageTop + up.size() / 2 + 4, "end",
                 number(image.rows_go_down ? up.low : up.high)) +
         caption(kImageLeft + kSide / 2, bottom + 30, "middle", image.x_label) +
         "<g transform=\"rotate(-90)\">" +
         caption(-kImageTop - kSide / 2, 16, "middle", image.y_label) + "</g>";
}

}  // namespace

std::pair<double, double> Image::own_range() const {
  std::vector<double> values;
  for (const auto& point : points) {
    if (std::isfinite(point[2])) values.push_back(point[2]);
  }
  if (values.empty()) return {0, 0};
  std::ranges::sort(values);
  return {values[values.size() / 500], values[values.size() - 1 - values.size() / 500]};
}

std::string Image::svg() const {
  Image shown = *this;
  std::erase_if(shown.points, [](const auto& point) {
    return !(std::abs(point[0]) + std::abs(point[1]) + std::abs(point[2]) < 1e300);
  });
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 352 292" width="352" role="img" font-family="sans-serif" font-size="12">)"
      R"(<rect width="352" height="292" fill="white"/><text x="10" y="20" font-size="14" font-weight="bold">{}</text>{}</svg>)"
      "\n",
      escape(title.substr(0, 44)),
      shown.points.empty() ? caption(176, 140, "middle", "nothing finite to show") : draw(shown));
}

}  // namespace superlin::detail
