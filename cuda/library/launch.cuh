// Launching a function over a range of threads.
#pragma once

#include <cuda_runtime.h>

#include "cuda/library/kernels.hpp"

namespace superlin::gpu {

/// The CUDA runtime launches nvcc's kernels, in the driver's current context.
inline void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // Or the next launch would report it again.
  fail(call, cudaGetErrorName(status), status == cudaErrorMemoryAllocation);
}

using DeviceProblem = core::Problem<core::Spec, double, core::Strided<double>>;

SUPERLIN_SMALL DeviceProblem problem_in(const Chunk& chunk, long long slot) {
  return {chunk.spec, chunk.layout, chunk.states[slot], {chunk.cells + slot, chunk.stride}};
}

/// Thread t has active problem t % count, and part t / count of it.
template <class Body>
__global__ void __launch_bounds__(kBlockSize, 1)
    for_each_part(const __grid_constant__ Chunk chunk, long long threads,
                  const __grid_constant__ Body body) {
  const long long thread = static_cast<long long>(blockIdx.x) * blockDim.x + threadIdx.x;
  if (thread >= threads) return;
  const long long k = thread % chunk.count;
  body(problem_in(chunk, chunk.active[k]), k, static_cast<int>(thread / chunk.count));
}

/// Calls `body(problem, its place among the active ones, part)`.
template <class Body>
void launch(const Chunk& chunk, long long parts, const Body& body) {
  const long long threads = parts * chunk.count;
  if (threads == 0) return;
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(blocks_for(threads));
  config.blockDim = dim3(kBlockSize);
  config.stream = chunk.stream;
  SUPERLIN_CHECK(cudaLaunchKernelEx(&config, for_each_part<Body>, chunk, threads, body));
}

}  // namespace superlin::gpu
