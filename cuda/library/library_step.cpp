#include "cuda/library/library_step.hpp"

#include <algorithm>
#include <climits>
#include <vector>

#include "cuda/library/algebra.hpp"

#define ALGEBRA(name) SUPERLIN_LOADED(algebra_function, name)
#define CALL(name, ...) check(ALGEBRA(name)(__VA_ARGS__), #name)

namespace superlin::gpu {
namespace {

using core::Scheme;
using gpu::check;

constexpr std::size_t kWorkspaceBytes = 32 << 20;

void check(cublasStatus_t status, const char* call) {
  if (status != CUBLAS_STATUS_SUCCESS)
    fail(call, ALGEBRA(cublasGetStatusName)(status), status == CUBLAS_STATUS_ALLOC_FAILED);
}

void check(cusolverStatus_t status, const char* call) {
  constexpr const char* kNames[] = {"SUCCESS",          "NOT_INITIALIZED", "ALLOC_FAILED",
                                    "INVALID_VALUE",    "ARCH_MISMATCH",   "MAPPING_ERROR",
                                    "EXECUTION_FAILED", "INTERNAL_ERROR"};
  if (status == CUSOLVER_STATUS_SUCCESS) return;
  const auto code = static_cast<std::size_t>(status);
  fail(call, "CUSOLVER_STATUS_" + (code < std::size(kNames) ? kNames[code] : std::to_string(code)),
       status == CUSOLVER_STATUS_ALLOC_FAILED);
}

/// Factorising within a narrow envelope costs far less than factorising the dense matrix.
bool is_banded(const core::Spec& spec) { return 8LL * spec.entries < 1LL * spec.n * spec.n; }

bool packs_matrices(const core::Spec& spec) {
  return spec.scheme != Scheme::elementwise && spec.n <= 4096 &&
         !(spec.scheme == Scheme::damped && is_banded(spec));
}
std::size_t matrix_size(const core::Spec& spec) {
  return packs_matrices(spec) ? static_cast<std::size_t>(spec.n) * spec.n : 0;
}

std::vector<double*> pointers_into(double* array, std::size_t stride, std::size_t count) {
  std::vector<double*> pointers(count);
  for (std::size_t k = 0; k < count; ++k) pointers[k] = array + k * stride;
  return pointers;
}

}  // namespace

void LibraryStep::destroy_blas(cublasHandle_t handle) { ALGEBRA(cublasDestroy_v2)(handle); }
void LibraryStep::destroy_solver(cusolverDnHandle_t handle) { ALGEBRA(cusolverDnDestroy)(handle); }

std::size_t LibraryStep::most_problems(const core::Spec& spec) {
  return std::min<std::size_t>(32768, INT_MAX / (matrix_size(spec) + 1));
}

std::size_t LibraryStep::bytes_per_problem(const core::Spec& spec) {
  return sizeof(double) * (2 * matrix_size(spec) + 4 * std::size_t{1} * spec.n + 3);
}

LibraryStep::LibraryStep(const core::Spec& spec, std::size_t capacity, const Stream& stream) {
  if (!packs_matrices(spec)) return;
  const std::size_t vectors = capacity * spec.n, entries = capacity * matrix_size(spec);
  cusolverDnHandle_t solver = nullptr;
  CALL(cusolverDnCreate, &solver);
  solver_.reset(solver);
  CALL(cusolverDnSetStream, solver, stream);
  if (spec.scheme != Scheme::damped) {
    cublasHandle_t blas = nullptr;
    CALL(cublasCreate_v2, &blas);
    blas_.reset(blas);
    CALL(cublasSetStream_v2, blas, stream);
    workspace_ = device_array<char>(kWorkspaceBytes);
    CALL(cublasSetWorkspace_v2, blas, workspace_.get(), kWorkspaceBytes);
  }
  const bool multiplies = spec.scheme == Scheme::dense;
  matrices_ = device_array<double>(entries);
  squares_ = device_array<double>(multiplies ? entries : 0);
  first_ = device_array<double>(multiplies ? vectors : 0);
  product_ = device_array<double>(multiplies ? vectors : 0);
  step_ = device_array<double>(vectors);
  info_ = device_array<int>(capacity);
  solve_info_ = device_array<int>(1);
  pivots_ = device_array<int>(spec.scheme == Scheme::inverse ? vectors : 0);
  matrix_pointers_ = stream.copy_of(pointers_into(matrices_.get(), matrix_size(spec), capacity));
  step_pointers_ = stream.copy_of(pointers_into(step_.get(), spec.n, capacity));
  packed_ = {matrices_.get(), first_.get(), product_.get(), step_.get(), info_.get()};
}

void LibraryStep::run(const Chunk& chunk, const Counters& counters) {
  if (counters.factorised_levels > 0 && packs_matrices(chunk.spec) && !is_banded(chunk.spec)) {
    cholesky(chunk, counters.factorised_levels);
  } else if (counters.factorised_levels > 0) {
    envelope_step(chunk);
  }
  if (counters.recurred_levels == 0) return;
  if (chunk.spec.scheme == Scheme::inverse) {
    lu(chunk, counters.recurred_levels);
  } else if (chunk.spec.scheme == Scheme::dense) {
    multiply_out(chunk, counters.recurred_levels, counters.squarings);
  } else {
    elementwise_step(chunk);
  }
}

// The solves' own info reports only bad arguments, as their status does.
void LibraryStep::cholesky(const Chunk& chunk, int levels) {
  const int n = chunk.spec.n;
  pack(chunk, packed_, Matrix::damped);
  CALL(cusolverDnDpotrfBatched, solver_.get(), CUBLAS_FILL_MODE_LOWER, n, matrix_pointers_.get(), n,
       info_.get(), chunk.count);
  read_factorisation(chunk, packed_, Matrix::damped);
  for (int level = 0; level < levels; ++level) {
    next_solve(chunk, packed_, Matrix::damped, level);
    CALL(cusolverDnDpotrsBatched, solver_.get(), CUBLAS_FILL_MODE_LOWER, n, 1,
         matrix_pointers_.get(), n, step_pointers_.get(), n, solve_info_.get(), chunk.count);
  }
  next_solve(chunk, packed_, Matrix::damped, levels);
}

void LibraryStep::lu(const Chunk& chunk, int levels) {
  const int n = chunk.spec.n;
  pack(chunk, packed_, Matrix::exact_sum);
  CALL(cublasDgetrfBatched, blas_.get(), n, matrix_pointers_.get(), n, pivots_.get(), info_.get(),
       chunk.count);
  read_factorisation(chunk, packed_, Matrix::exact_sum);
  for (int level = 0; level < levels; ++level) {
    next_solve(chunk, packed_, Matrix::exact_sum, level);
    int bad_argument = 0;
    CALL(cublasDgetrsBatched, blas_.get(), CUBLAS_OP_N, n, 1, matrix_pointers_.get(), n,
         pivots_.get(), step_pointers_.get(), n, &bad_argument, chunk.count);
    if (bad_argument != 0)
      fail("cublasDgetrsBatched", "info " + std::to_string(bad_argument), false);
  }
  next_solve(chunk, packed_, Matrix::exact_sum, levels);
}

void LibraryStep::multiply_out(const Chunk& chunk, int levels, int squarings) {
  const int n = chunk.spec.n;
  const long long size = static_cast<long long>(n) * n;
  const double one = 1, zero = 0;
  double* a = matrices_.get();
  double* squared = squares_.get();
  const auto apply = [&](int level, bool doubling) {
    CALL(cublasDgemvStridedBatched, blas_.get(), CUBLAS_OP_N, n, n, &one, a, n, size, step_.get(),
         1, n, &zero, product_.get(), 1, n, chunk.count);
    add_product(chunk, packed_, level, doubling);
  };
  pack(chunk, packed_, Matrix::iteration);
  for (int level = 1; level < levels; ++level) apply(level, false);
  for (int level = 1; level <= squarings; ++level) {
    apply(level, true);
    if (level == squarings) break;
    CALL(cublasDgemmStridedBatched, blas_.get(), CUBLAS_OP_N, CUBLAS_OP_N, n, n, n, &one, a, n,
         size, a, n, size, &zero, squared, n, size, chunk.count);
    std::swap(a, squared);
  }
}

}  // namespace superlin::gpu
