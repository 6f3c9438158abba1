// A fit's observations, as a resident kernel reads them. Short fits are staged in shared memory,
// so that each number is read from the device's memory once, and not in every round.
#pragma once

#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

/// Sigma, where there is one, is the column after the response.
inline constexpr int kReadColumns = Fixed::columns + (Fixed::has_sigma ? 1 : 0);

SUPERLIN_SMALL constexpr bool is_common(int column) {
  return (Fixed::common_columns >> column & 1) != 0;
}
SUPERLIN_SMALL constexpr bool is_staged(int column) {
  return is_common(column) ? Fixed::stages_common : Fixed::stages_own;
}
/// How many columns before `end` are common to all fits, or are not.
SUPERLIN_SMALL constexpr int count_columns(bool common, int end = kReadColumns) {
  int count = 0;
#pragma unroll
  for (int column = 0; column < kReadColumns; ++column)
    count += column < end && is_common(column) == common ? 1 : 0;
  return count;
}

__shared__ Real own_stage[Fixed::stages_own ? kOwnStage * kSolvingThreads : 1];
__shared__ Real common_stage[Fixed::stages_common ? kCommonStage : 1];

SUPERLIN_SMALL Real& staged(int column, int row) {
  const int at = row * count_columns(is_common(column)) + count_columns(is_common(column), column);
  return is_common(column) ? common_stage[at] : own_stage[at * kSolvingThreads + threadIdx.x];
}

class FitData {
 public:
  SUPERLIN_SMALL FitData(const Arguments& a, Size fit)
      : a_(a), begin_(a.extents.begin(fit)), rows_(static_cast<int>(a.extents.size(fit))) {}

  SUPERLIN_SMALL int rows() const { return rows_; }

  template <class T>
  SUPERLIN_SMALL bool load(int row, T* columns) const {
    columns[Fixed::columns] = Fixed::unit_precision ? T(1) : T(a_.common_precision);
    bool missing = false;
#pragma unroll
    for (int column = 0; column < kReadColumns; ++column) {
      columns[column] = is_staged(column) ? T(staged(column, row)) : read<T>(column, row);
      missing |= columns[column] != columns[column];
    }
    return !missing;
  }

  /// Stages this fit's own columns. Returns how many of its observations are usable.
  template <class Team>
  SUPERLIN_SMALL unsigned take_in() const {
    unsigned usable = 0;
    SUPERLIN_KEEP_LOOP
    for (const int row : Team::share(rows_)) {
      stage(false, row);
      Real columns[Fixed::columns + 1];
      usable += load(row, columns) ? 1 : 0;
    }
    return Team::sum(usable);
  }

  /// By the whole block.
  SUPERLIN_SMALL void stage_shared() const {
    if (!Fixed::stages_common) return;
    SUPERLIN_KEEP_LOOP
    for (int row = threadIdx.x; row < static_cast<int>(a_.extents.per_fit); row += blockDim.x)
      stage(true, row);
    __syncthreads();
  }

 private:
  template <class T = Real>
  SUPERLIN_SMALL T read(int column, int row) const {
    const auto element = static_cast<core::Element>(Fixed::elements >> kElementBits * column &
                                                    ((1U << kElementBits) - 1));
    const core::Column values{a_.columns[column].data, is_common(column), element};
    const Size k = (is_common(column) ? 0 : begin_) + row;
    return column == Fixed::columns ? static_cast<T>(core::precision_of(values[k]))
                                    : values.read<T>(k);
  }

  SUPERLIN_SMALL void stage(bool common, int row) const {
#pragma unroll
    for (int column = 0; column < kReadColumns; ++column) {
      if (is_common(column) == common && is_staged(column)) staged(column, row) = read(column, row);
    }
  }

  const Arguments& a_;
  Size begin_;
  int rows_;
};

/// Adds to the frame's outputs, in the frame's precision.
template <class T, class Points>
SUPERLIN_SMALL void add_terms(const Arguments& a, T* frame, const Points& points) {
  if constexpr (sizeof(T) == sizeof(Real)) {
    evaluate_terms(frame, a.term_cells, a.term_constants, points, 0);
  } else {
    evaluate_roughly(frame, a.term_cells, a.term_constants, points, 0);
  }
}

/// The fits of a model without stages. StagedFits has the same members.
struct PlainFits {
  SUPERLIN_SMALL PlainFits(const Arguments& a, unsigned) : a(a) {}
  /// By the whole block, before all else.
  static SUPERLIN_SMALL void stage_shared(const Arguments& a) {
    FitData(a, a.first_row).stage_shared();
  }
  SUPERLIN_SMALL void take_in(Size) const {}
  template <class T>
  SUPERLIN_SMALL void evaluate(Size row, T* frame) const {
    add_terms(a, frame, FitData(a, Fixed::fit ? row : 0));
  }
  static SUPERLIN_SMALL bool has_given_up() { return false; }

  const Arguments& a;
};

}  // namespace superlin::gpu
