// The recursion through cuSOLVER and cuBLAS.
#pragma once

#include <cublas_v2.h>
#include <cusolverDn.h>

#include "cuda/library/kernels.hpp"

namespace superlin::gpu {

class LibraryStep {
 public:
  /// Larger batches are reported to fail in the libraries, or to overflow their indices.
  static std::size_t most_problems(const core::Spec& spec);
  static std::size_t bytes_per_problem(const core::Spec& spec);

  LibraryStep(const core::Spec& spec, std::size_t capacity, const Stream& stream);
  void run(const Chunk& chunk, const Counters& counters);

 private:
  static void destroy_blas(cublasHandle_t handle);
  static void destroy_solver(cusolverDnHandle_t handle);
  void cholesky(const Chunk& chunk, int levels);
  void lu(const Chunk& chunk, int levels);
  void multiply_out(const Chunk& chunk, int levels, int squarings);

  DeviceArray<char> workspace_;
  Owned<cublasHandle_t, destroy_blas> blas_;
  Owned<cusolverDnHandle_t, destroy_solver> solver_;
  DeviceArray<double> matrices_, squares_, first_, product_, step_;
  DeviceArray<double*> matrix_pointers_, step_pointers_;
  DeviceArray<int> info_, solve_info_, pivots_;
  Packed packed_{};
};

}  // namespace superlin::gpu
