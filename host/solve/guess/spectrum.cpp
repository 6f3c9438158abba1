#include "solve/guess/spectrum.hpp"

#include <algorithm>
#include <bit>
#include <complex>
#include <numbers>
#include <unsupported/Eigen/FFT>

namespace superlin::detail {
namespace {

/// The transform is this many times as long as the data, so that a peak spans several bins.
constexpr double kPadding = 2.5;
constexpr double kMostCellsPerPoint = 24;

/// Points on a regular grid, even with gaps, show nothing above its own limit. Others do.
double cell_width(std::span<const double> x, std::vector<double>& gaps) {
  gaps.clear();
  for (std::size_t k = 1; k < x.size(); ++k) {
    if (x[k] > x[k - 1]) gaps.push_back(x[k] - x[k - 1]);
  }
  const double least = std::ranges::min(gaps), span = x.back() - x[0];
  double cells = 0;
  bool is_regular = true;
  for (const double gap : gaps) {
    const double whole = std::floor(gap / least + 0.5);
    is_regular = is_regular && std::abs(gap / least - whole) < 0.12;
    cells += whole;
  }
  const double narrowest = span / (kMostCellsPerPoint * static_cast<double>(gaps.size()));
  if (is_regular && span / cells >= narrowest) return span / cells;
  std::ranges::nth_element(gaps, gaps.begin() + std::ssize(gaps) / 2);
  return std::max(gaps[gaps.size() / 2] / 2, narrowest);
}

}  // namespace

struct Spectrum::Work {
  Eigen::FFT<double> transform{{}, Eigen::FFT<double>::HalfSpectrum};
  std::vector<double> gaps, grid;
  std::vector<std::complex<double>> bins;
  std::vector<std::pair<double, std::size_t>> peaks;
};

Spectrum::Spectrum() : work_(std::make_unique<Work>()) {}
Spectrum::~Spectrum() = default;

std::vector<Tone> Spectrum::tones(std::span<const double> x, std::span<const double> y,
                                  std::size_t most) {
  if (x.size() < 4 || !std::isnormal(x.back() - x[0])) return {};
  auto& [transform, gaps, grid, bins, peaks] = *work_;
  const double span = x.back() - x[0], width = cell_width(x, gaps),
               count = static_cast<double>(x.size());
  double mean_x = 0, mean_y = 0, spread = 0, slope = 0;
  for (std::size_t k = 0; k < x.size(); ++k) mean_x += x[k] / count, mean_y += y[k] / count;
  for (std::size_t k = 0; k < x.size(); ++k) {
    spread += (x[k] - mean_x) * (x[k] - mean_x);
    slope += (x[k] - mean_x) * (y[k] - mean_y);
  }
  slope /= spread;

  grid.assign(std::bit_ceil(static_cast<std::size_t>(kPadding * span / width) + 4), 0);
  for (std::size_t k = 0; k < x.size(); ++k) {
    const double place = (x[k] - x[0]) / width, rest = y[k] - mean_y - slope * (x[k] - mean_x);
    const auto cell = static_cast<std::size_t>(place);
    grid[cell] += rest * (static_cast<double>(cell + 1) - place);
    grid[cell + 1] += rest * (place - static_cast<double>(cell));
  }
  transform.fwd(bins, grid);
  peaks.clear();
  const auto power = [&bins = bins](std::size_t bin) {
    return bins[bin].real() * bins[bin].real() + bins[bin].imag() * bins[bin].imag();
  };
  for (std::size_t bin = 1; bin + 1 < bins.size(); ++bin) {
    if (power(bin) > power(bin - 1) && (power(bin) >= power(bin + 1) || bin + 2 == bins.size()))
      peaks.emplace_back(-power(bin), bin);
  }
  most = std::min(most, peaks.size());
  std::partial_sort(peaks.begin(), peaks.begin() + static_cast<long>(most), peaks.end());

  std::vector<Tone> found;
  const double step = 2 * std::numbers::pi / (width * static_cast<double>(grid.size()));
  for (const auto& [strength, bin] : std::span(peaks).first(most)) {
    const double below = std::sqrt(power(bin - 1)), above = std::sqrt(power(bin + 1));
    const double offset =
        std::clamp((above - below) / (4 * std::sqrt(-strength) - 2 * (above + below)), -0.5, 0.5);
    const double turn = std::arg(bins[offset > 0 ? bin + 1 : bin - 1] * std::conj(bins[bin]));
    found.push_back({step * (static_cast<double>(bin) + offset),
                     std::arg(bins[bin]) + std::abs(offset) * turn});
  }
  return found;
}

}  // namespace superlin::detail
