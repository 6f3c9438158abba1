// A fit's observations, as a resident kernel reads them. Short fits are staged in shared memory,
// so that each number is read from the device's memory once, and not in every round.
#pragma once

#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

/// Sigma, where there is one, is the column after the response.
inline constexpr int kReadColumns = Fixed::columns + (Fixed::has_sigma ? 1 : 0);

SUPERLIN_SMALL constexpr bool is_shared(int column) {
  return (Fixed::shared_columns >> column & 1) != 0;
}
SUPERLIN_SMALL constexpr bool is_staged(int column) {
  return is_shared(column) ? Fixed::stages_shared : Fixed::stages_own;
}
/// How many columns before `end` are shared, or are not.
SUPERLIN_SMALL constexpr int count_columns(bool shared, int end = kReadColumns) {
  int count = 0;
#pragma unroll
  for (int column = 0; column < kReadColumns; ++column)
    count += column < end && is_shared(column) == shared ? 1 : 0;
  return count;
}

__shared__ double own_stage[Fixed::stages_own ? kOwnStage * kSolvingThreads : 1];
__shared__ double shared_stage[Fixed::stages_shared ? kSharedStage : 1];

SUPERLIN_SMALL double& staged(int column, int row) {
  const int at = row * count_columns(is_shared(column)) + count_columns(is_shared(column), column);
  return is_shared(column) ? shared_stage[at] : own_stage[at * kSolvingThreads + threadIdx.x];
}

class FitData {
 public:
  SUPERLIN_SMALL FitData(const Arguments& a, Size fit)
      : a_(a), begin_(a.extents.begin(fit)), rows_(static_cast<int>(a.extents.size(fit))) {}

  SUPERLIN_SMALL int rows() const { return rows_; }

  SUPERLIN_SMALL bool load(int row, double* columns) const {
    columns[Fixed::columns] = Fixed::unit_precision ? 1 : a_.common_precision;
    bool missing = false;
#pragma unroll
    for (int column = 0; column < kReadColumns; ++column) {
      columns[column] = is_staged(column) ? staged(column, row) : read(column, row);
      missing |= core::is_nan(columns[column]);
    }
    return !missing;
  }

  /// Stages this fit's own columns. Returns how many of its observations are usable.
  SUPERLIN_SMALL unsigned take_in() const {
    unsigned usable = 0;
    SUPERLIN_KEEP_LOOP
    for (int row = 0; row < rows_; ++row) {
      stage(false, row);
      double columns[Fixed::columns + 1];
      usable += load(row, columns) ? 1 : 0;
    }
    return usable;
  }

  /// By the whole block.
  SUPERLIN_SMALL void stage_shared() const {
    if (!Fixed::stages_shared) return;
    SUPERLIN_KEEP_LOOP
    for (int row = threadIdx.x; row < static_cast<int>(a_.extents.per_fit); row += blockDim.x)
      stage(true, row);
    __syncthreads();
  }

 private:
  SUPERLIN_SMALL double read(int column, int row) const {
    const double value = a_.columns[column].data[(is_shared(column) ? 0 : begin_) + row];
    return column == Fixed::columns ? core::precision_of(value) : value;
  }

  SUPERLIN_SMALL void stage(bool shared, int row) const {
#pragma unroll
    for (int column = 0; column < kReadColumns; ++column) {
      if (is_shared(column) == shared && is_staged(column)) staged(column, row) = read(column, row);
    }
  }

  const Arguments& a_;
  Size begin_;
  int rows_;
};

}  // namespace superlin::gpu
