// What all resident kernels derive from `Fixed`, the constants that the generated source defines.
#pragma once

#include "cuda/resident/arguments.hpp"
#include "cuda/runtime/terms.cuh"

#define SUPERLIN_KERNEL extern "C" __global__ void
#if __CUDA_ARCH__ >= 700
#define SUPERLIN_ARGUMENTS const __grid_constant__ Arguments
#else
#define SUPERLIN_ARGUMENTS const Arguments
#endif

namespace superlin::gpu {

using Real = Fixed::Real;

struct FixedSpec : Fixed, SettingsOf<Real> {
  explicit SUPERLIN_SMALL FixedSpec(const SettingsOf<double>& given)
      : SettingsOf<Real>{given.max_iterations,
                         given.patience,
                         Real(given.max_depth),
                         Real(given.tolerance),
                         Real(given.gradient_tolerance),
                         Real(given.relative_noise),
                         given.weight} {}
};

inline constexpr core::Layout kLayout = core::lay_out(Fixed{});
inline constexpr int kResultCells = Fixed::n + (Fixed::fit ? Fixed::entries : Fixed::n);
/// A row of Arguments::checks.
inline constexpr int kCheckedCells = 1 + Fixed::n;

SUPERLIN_SMALL core::Record& record_in(char* records, unsigned k) {
  return *reinterpret_cast<core::Record*>(
      records + k * (sizeof(core::Record) + kResultCells * sizeof(double)));
}

SUPERLIN_SMALL Size group_of(const Arguments& a) {
  return Fixed::fit && Fixed::samples ? a.plan.group : 1;
}
SUPERLIN_SMALL Size problem_of(const Arguments& a, unsigned k) {
  return a.first_row * group_of(a) + k;
}
SUPERLIN_SMALL Size row_of(const Arguments& a, unsigned k) {
  if (Fixed::resumed) return a.listed[k];
  return a.first_row + k / static_cast<unsigned>(group_of(a));
}

/// Shares `count` things among the threads of the grid.
template <class Work>
SUPERLIN_SMALL void for_each_of(unsigned count, Work work) {
  SUPERLIN_KEEP_LOOP
  for (unsigned k = blockIdx.x * blockDim.x + threadIdx.x; k < count; k += gridDim.x * blockDim.x)
    work(k);
}

SUPERLIN_SMALL void defer(const Arguments& a, unsigned row) {
  a.deferred[atomicAdd(&a.control->deferred, 1U)] = row;
}

/// Not inlined, as the solve calls it only to redraw a start.
static __device__ __noinline__ void draw_one(const Arguments& a, unsigned k, int attempt) {
  double* x = a.starts + Size{k} * Fixed::n;
  if constexpr (Fixed::fit) {
    const auto range = [&](int column) {
      const Size fit = row_of(a, k);
      // The columns that stages fill have the first one's range.
      if (Fixed::slot_columns > 0 && column >= Fixed::columns - 1)
        column = column == Fixed::columns + Fixed::slot_columns - 1 ? Fixed::columns - 1 : 0;
      return core::range_of(a.extents.values(a.columns[column], fit), a.extents.size(fit));
    };
    core::draw_fit_start(a.plan, Fixed::samples, problem_of(a, k), attempt,
                         Fixed::columns + Fixed::slot_columns, range, x);
  } else {
    core::draw_start(a.plan, Fixed::samples, problem_of(a, k), attempt, x);
  }
}

SUPERLIN_KERNEL draw(SUPERLIN_ARGUMENTS a) {
  for_each_of(a.problems, [&](unsigned k) { draw_one(a, k, 0); });
}

}  // namespace superlin::gpu
