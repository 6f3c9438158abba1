#include "cuda/library/algebra.hpp"

#include <cublas_v2.h>
#include <cuda.h>
#include <cusolverDn.h>

namespace superlin::gpu {

void* algebra_function(const char* name) {
  // cuSOLVER needs cuBLAS, and may not find it by itself.
  static void* const blas =
      open_library({"cublas", CUBLAS_VER_MAJOR, "cublas", "nvidia-cublas", CUDA_VERSION / 1000});
  if (std::string_view(name).starts_with("cublas")) return function_in(blas, name);
  static void* const solver = open_library(
      {"cusolver", CUSOLVER_VER_MAJOR, "cusolver", "nvidia-cusolver", CUDA_VERSION / 1000});
  return function_in(solver, name);
}

}  // namespace superlin::gpu
