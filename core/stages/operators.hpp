// The stages that are no loop and no ODE. Each writes one quantity, with its slopes.
#pragma once

#include "core/stages/curve.hpp"
#include "core/stages/rows.hpp"

namespace superlin::core {

/// The part of a full convolution that is kept, as `conv`, `conv_periodic` and `conv_same` do.
enum class Overlap { causal, periodic, same };

/// Row k has the entries from offsets[k] to before offsets[k + 1].
struct MatrixRows {
  int count;
  const Size *offsets, *columns;
  const double* weights;
};

/// An operator's columns and numbers. It has only those that its kind needs.
struct OperatorView {
  DualColumns result;
  DualList inputs;
  Overlap overlap;
  CurveNodes curve;
  MatrixRows matrix;
};

/// Writes a row's result, from its slopes by the inputs from `first` on.
template <int kCount, class Row, class V>
SUPERLIN_SMALL void write_chained(const OperatorView& op, Row row, int first,
                                  const CurvePoint<V>& point) {
  row[op.result.value()] = point.value;
  SUPERLIN_KEEP_LOOP
  for (int i = 0; i < op.inputs.variables; ++i) {
    if (op.result.slope(i) < 0) continue;
    V sum = 0;
    for (int k = 0; k < kCount; ++k) {
      const int inner = op.inputs[first + k].slope(i);
      if (inner >= 0) sum = mul_add(point.slopes[k], row[inner], sum);
    }
    row[op.result.slope(i)] = sum;
  }
}

/// The curve at the place that the inputs give, in `count` rows of `width` columns.
template <int kDimensions, bool kIsCubic, class V>
SUPERLIN_RULE void look_up(const OperatorView& op, Strided<V> rows, int width, int count) {
  int pieces[kDimensions * kLanesOf<V>] = {};
  SUPERLIN_KEEP_LOOP
  for (int k = 0; k < count; ++k, rows = rows + width) {
    V place[kDimensions];
    for (int d = 0; d < kDimensions; ++d) place[d] = rows[op.inputs[d].value()];
    write_chained<kDimensions>(op, rows, 0, op.curve.at<kDimensions, kIsCubic>(place, pieces));
  }
}

/// The line through the first input along the axis, at the place that the second gives.
SUPERLIN_RULE void interpolate_column(const OperatorView& op, const FitRows& rows) {
  const Strided<double> axis = rows.axis(), own = rows.column(op.inputs[0].value());
  const int last = rows.count() - 1;
  SUPERLIN_KEEP_LOOP
  for (int row = 0, k = 0; row <= last; ++row) {
    const double place = rows.row(row)[op.inputs[1].value()];
    CurvePoint<double> point{own[place < axis[0] ? 0 : last], {}};
    if (!(place < axis[0] || place > axis[last] || last == 0)) {
      k = piece_of(axis, last + 1, place, k);
      point.slopes[0] = (own[k + 1] - own[k]) / (axis[k + 1] - axis[k]);
      point.value = own[k] + point.slopes[0] * (place - axis[k]);
    }
    write_chained<1>(op, rows.row(row), 1, point);
  }
}

/// The matrix times the input. Where their sizes differ, what they do not share is NaN.
SUPERLIN_RULE void multiply_rows(const OperatorView& op, const FitRows& rows) {
  const MatrixRows& matrix = op.matrix;
  SUPERLIN_KEEP_LOOP
  for (int i = -1; i < op.inputs.variables; ++i) {
    if (op.result.slope(i) < 0 || op.inputs[0].slope(i) < 0) continue;
    const Strided<double> from = rows.column(op.inputs[0].slope(i)),
                          to = rows.column(op.result.slope(i));
    SUPERLIN_KEEP_LOOP
    for (int row = 0; row < rows.count(); ++row) {
      double sum = row < matrix.count ? 0 : not_a_number();
      const Size end = row < matrix.count ? matrix.offsets[row + 1] : 0;
      for (Size at = row < matrix.count ? matrix.offsets[row] : 0; at < end; ++at) {
        const auto k = static_cast<int>(matrix.columns[at]);
        sum += matrix.weights[at] * (k < rows.count() ? from[k] : not_a_number());
      }
      to[row] = sum;
    }
  }
}

/// Sums of full convolutions, term by term. It passes over the zeros at each end of a factor.
class DirectConvolver {
 public:
  SUPERLIN_SMALL void set_factors(Strided<double> first, Strided<double> second, int count) {
    count_ = count;
    for (int side = 0; side < 2; ++side) {
      Factor& factor = factors_[side] = {side == 0 ? first : second, 0, count, {}};
      while (factor.end > 0 && factor.values[factor.end - 1] == 0) --factor.end;
      while (factor.first < factor.end && factor.values[factor.first] == 0) ++factor.first;
    }
  }
  SUPERLIN_SMALL void clear() { factors_[0].other.data = factors_[1].other.data = nullptr; }
  /// Adds the convolution of that side's factor with `other`.
  SUPERLIN_SMALL void add(int side, Strided<double> other) { factors_[side].other = other; }

  [[nodiscard]] SUPERLIN_SMALL double at(int place) const {
    double sum = 0;
    for (const Factor& factor : factors_) {
      const int end = factor.other.data == nullptr ? 0
                      : place < factor.end         ? place + 1
                                                   : factor.end;
      SUPERLIN_KEEP_LOOP
      for (int j = place - count_ < factor.first ? factor.first : place - count_ + 1; j < end; ++j)
        sum += factor.values[j] * factor.other[place - j];
    }
    return sum;
  }

 private:
  struct Factor {
    Strided<double> values;
    int first, end;
    Strided<double> other;
  };
  Factor factors_[2]{};
  int count_ = 0;
};

/// The input's last value at or before each row's place. Before the first value of its run it has
/// that one.
SUPERLIN_RULE void hold_column(const OperatorView& op, const FitRows& rows) {
  const Strided<double> from = rows.column(op.inputs[0].value()),
                        to = rows.column(op.result.value()), places = rows.axis();
  double value = not_a_number();
  SUPERLIN_KEEP_LOOP
  for (int row = 0, written = 0, end = 0; row < rows.count(); ++row) {
    if (row == end) {
      end = rows.end_of_run(row), value = not_a_number();
      SUPERLIN_KEEP_LOOP
      for (int later = row; later < end && is_nan(value); ++later) value = from[later];
    }
    if (!is_nan(from[row])) value = from[row];
    // Each row at infinity is a state of rest under its own values.
    if (row + 1 < end && places[row + 1] - places[row] == 0 && !rows.is_reset(row + 1)) continue;
    while (written <= row) to[written++] = value;
  }
}

/// The convolution of the two inputs. `sums` has the members of a DirectConvolver.
template <class Sums>
SUPERLIN_RULE void convolve_rows(const OperatorView& op, const FitRows& rows, Sums& sums) {
  const int count = rows.count(), shift = op.overlap == Overlap::same ? (count - 1) / 2 : 0;
  sums.set_factors(rows.column(op.inputs[0].value()), rows.column(op.inputs[1].value()), count);
  SUPERLIN_KEEP_LOOP
  for (int i = -1; i < op.inputs.variables; ++i) {
    if (op.result.slope(i) < 0) continue;
    sums.clear();
    for (int side = 0; side < (i < 0 ? 1 : 2); ++side) {
      const int other = op.inputs[1 - side].slope(i);
      if (other >= 0) sums.add(side, rows.column(other));
    }
    const Strided<double> to = rows.column(op.result.slope(i));
    SUPERLIN_KEEP_LOOP
    for (int row = 0; row < count; ++row)
      to[row] = sums.at(row + shift) + (op.overlap == Overlap::periodic ? sums.at(row + count) : 0);
  }
}

}  // namespace superlin::core
