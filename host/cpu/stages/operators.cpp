#include "cpu/stages/operators.hpp"

#include <bit>
#include <cmath>
#include <complex>
#include <unsupported/Eigen/FFT>

#include "model/number_table.hpp"

namespace superlin::detail {
namespace {

/// Up to this many products for each row, the direct sum is as fast as an FFT.
constexpr std::size_t kMostDirectTerms = 96;
/// A transform's rounding, as a share of its largest value. Less than that is an exact 0, since a
/// mean count must not come out negative.
constexpr double kTransformRounding = 2e-15;

/// Calls `visit(the result's place, the parameter or -1)` for the value, and then each slope.
void for_each_part(const Dual& result, const auto& visit) {
  visit(result.value, -1);
  for (std::size_t i = 0; i < result.slopes.size(); ++i) {
    if (result.slopes[i] >= 0) visit(result.slopes[i], static_cast<int>(i));
  }
}
int part_of(const Dual& dual, int parameter) {
  return parameter < 0 ? dual.value : dual.slopes[parameter];
}

}  // namespace

/// Sums of full convolutions, each of a factor's value with a column of the other.
class Operators::Convolver {
 public:
  void set_factors(const std::array<LaneColumn, 2>& values, std::size_t count) {
    count_ = count;
    size_ = std::max<std::size_t>(std::bit_ceil(2 * count), 4);
    for (std::size_t side = 0; side < 2; ++side) {
      Factor& factor = factors_[side];
      read(values[side], factor.values);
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

  [[nodiscard]] double at(std::size_t row, Convolution kind) const {
    return kind == Convolution::same       ? sum_[row + (count_ - 1) / 2]
           : kind == Convolution::periodic ? sum_[row] + sum_[row + count_]
                                           : sum_[row];
  }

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

Operators::Operators(StageRows& rows) : rows_(rows) {}
Operators::~Operators() = default;

void Operators::run(const StageStep& step, std::size_t lane) {
  if (step.op == Op::last) return take_last(step, lane);
  if (step.op == Op::transform) return transform(step, lane);
  step.op == Op::convolve ? convolve(step, lane) : interpolate(step, lane);
}

void Operators::take_last(const StageStep& step, std::size_t lane) {
  for_each_part(step.result, [&](int cell, int parameter) {
    const int from = part_of(step.inputs[0], parameter);
    rows_.constant(lane, cell) = from < 0 ? 0 : rows_.column(lane, from)[rows_.count(lane) - 1];
  });
}

void Operators::interpolate(const StageStep& step, std::size_t lane) {
  const std::size_t count = rows_.count(lane);
  const std::span places = std::span(step.inputs).subspan(step.table ? 0 : 1);
  const LaneColumn values = rows_.column(lane, step.result.value),
                   own = rows_.column(lane, step.inputs[0].value);
  const std::vector<double>& axis = rows_.axis(lane);
  partials_.resize(3 * count);
  std::array<std::size_t, 3> pieces{};
  for (std::size_t row = 0; row < count; ++row) {
    std::array<double, 3> place{}, slopes{};
    for (std::size_t d = 0; d < places.size(); ++d)
      place[d] = rows_.column(lane, places[d].value)[row];
    if (step.table) {
      values[row] = step.table->at(place, slopes, pieces);
    } else if (place[0] < axis[0] || place[0] > axis.back() || count == 1) {
      values[row] = own[place[0] < axis[0] ? 0 : count - 1];
    } else {
      const std::size_t k = pieces[0] = piece_of(axis.data(), count, place[0], pieces[0]);
      slopes[0] = (own[k + 1] - own[k]) / (axis[k + 1] - axis[k]);
      values[row] = own[k] + slopes[0] * (place[0] - axis[k]);
    }
    std::ranges::copy(slopes, &partials_[3 * row]);
  }
  for_each_part(step.result, [&](int column, int parameter) {
    const LaneColumn slopes = rows_.column(lane, column);
    bool is_first = true;
    for (std::size_t d = 0; d < places.size() && parameter >= 0; ++d) {
      if (places[d].slopes[parameter] < 0) continue;
      const LaneColumn inner = rows_.column(lane, places[d].slopes[parameter]);
      for (std::size_t row = 0; row < count; ++row)
        slopes[row] = (is_first ? 0 : slopes[row]) + partials_[3 * row + d] * inner[row];
      is_first = false;
    }
  });
}

void Operators::transform(const StageStep& step, std::size_t lane) {
  const SparseRows& matrix = step.table->matrix;
  const std::size_t count = rows_.count(lane);
  for_each_part(step.result, [&](int column, int parameter) {
    if (part_of(step.inputs[0], parameter) < 0) return;
    const LaneColumn from = rows_.column(lane, part_of(step.inputs[0], parameter)),
                     to = rows_.column(lane, column);
    partials_.assign(std::max(count, matrix.offsets.size()), std::nan(""));
    for (std::size_t row = 0; row < count; ++row) partials_[row] = from[row];
    for (std::size_t row = 0; row < count; ++row) {
      double sum = row + 1 < matrix.offsets.size() ? 0 : std::nan("");
      for (std::size_t at = sum == 0 ? matrix.offsets[row] : 0,
                       end = sum == 0 ? matrix.offsets[row + 1] : 0;
           at < end; ++at)
        sum += matrix.weights[at] * partials_[matrix.columns[at]];
      to[row] = sum;
    }
  });
}

void Operators::convolve(const StageStep& step, std::size_t lane) {
  if (!convolver_) convolver_ = std::make_unique<Convolver>();
  convolver_->set_factors(
      {rows_.column(lane, step.inputs[0].value), rows_.column(lane, step.inputs[1].value)},
      rows_.count(lane));
  for_each_part(step.result, [&](int column, int parameter) {
    convolver_->clear();
    for (std::size_t side = 0; side < (parameter < 0 ? 1 : 2); ++side) {
      const int other = part_of(step.inputs[1 - side], parameter);
      if (other >= 0) convolver_->add(side, rows_.column(lane, other));
    }
    const LaneColumn to = rows_.column(lane, column);
    for (std::size_t row = 0; row < rows_.count(lane); ++row)
      to[row] = convolver_->at(row, step.convolution);
  });
}

}  // namespace superlin::detail
