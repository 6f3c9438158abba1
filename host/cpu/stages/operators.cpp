#include "cpu/stages/operators.hpp"

#include <bit>
#include <cmath>
#include <complex>
#include <unsupported/Eigen/FFT>

namespace superlin::detail {
namespace {

/// Up to this many products for each row, the direct sum is as fast as an FFT.
constexpr std::size_t kMostDirectTerms = 96;
/// A transform's rounding, as a share of its largest value. Less than that is an exact 0, since a
/// mean count must not come out negative.
constexpr double kTransformRounding = 2e-15;

using LaneColumn = core::Strided<double>;

}  // namespace

/// As core::DirectConvolver, but with vectors, and by FFT where a factor is long.
class Operators::Convolver {
 public:
  void set_factors(LaneColumn first, LaneColumn second, std::size_t count) {
    count_ = count;
    size_ = std::max<std::size_t>(std::bit_ceil(2 * count), 4);
    for (std::size_t side = 0; side < 2; ++side) {
      Factor& factor = factors_[side];
      read(side == 0 ? first : second, factor.values);
      factor.first = 0, factor.end = count;
      while (factor.end > 0 && factor.values[factor.end - 1] == 0) --factor.end;
      while (factor.first < factor.end && factor.values[factor.first] == 0) ++factor.first;
      factor.spectrum.clear();
    }
  }

  void clear() { sum_.assign(size_, 0); }

  void add(std::size_t side, LaneColumn other) {
    Factor& factor = factors_[side];
    read(other, column_);
    if (factor.end - factor.first <= kMostDirectTerms) {
      for (std::size_t j = factor.first; j < factor.end; ++j) {
        const double weight = factor.values[j];
        for (std::size_t k = 0; k < count_; ++k) sum_[j + k] += weight * column_[k];
      }
      return;
    }
    if (factor.spectrum.empty()) transform_.fwd(factor.spectrum, factor.values);
    transform_.fwd(spectrum_, column_);
    for (std::size_t k = 0; k < spectrum_.size(); ++k) spectrum_[k] *= factor.spectrum[k];
    transform_.inv(column_, spectrum_, static_cast<long>(size_));
    double largest = 0;
    for (const double value : column_) largest = std::max(largest, std::abs(value));
    for (std::size_t k = 0; k < size_; ++k)
      sum_[k] += std::abs(column_[k]) < kTransformRounding * largest ? 0 : column_[k];
  }

  [[nodiscard]] double at(std::size_t place) const { return sum_[place]; }

 private:
  struct Factor {
    std::vector<double> values;
    /// Outside this range it is 0.
    std::size_t first = 0, end = 0;
    std::vector<std::complex<double>> spectrum;
  };

  void read(LaneColumn from, std::vector<double>& to) const {
    to.assign(size_, 0);
    for (std::size_t k = 0; k < count_; ++k) to[k] = from[k];
  }

  Eigen::FFT<double> transform_{{}, Eigen::FFT<double>::HalfSpectrum};
  std::size_t count_ = 0, size_ = 0;
  std::array<Factor, 2> factors_;
  std::vector<double> column_, sum_;
  std::vector<std::complex<double>> spectrum_;
};

Operators::Operators() = default;
Operators::~Operators() = default;

void Operators::run(Op op, const core::OperatorView& view, const core::FitRows& rows) {
  if (op == Op::transform) return core::multiply_rows(view, rows);
  if (op == Op::along_axis) return core::interpolate_column(view, rows);
  if (op == Op::held) return core::hold_column(view, rows);
  if (!convolver_) convolver_ = std::make_unique<Convolver>();
  core::convolve_rows(view, rows, *convolver_);
}

}  // namespace superlin::detail
