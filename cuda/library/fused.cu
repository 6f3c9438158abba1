// Steps that need no library, from the code that the CPU's lanes run.
#include "core/step/recursion.hpp"
#include "cuda/library/launch.cuh"

namespace superlin::gpu {
namespace {

using namespace core;

template <int N>
struct RegisterStep {
  __device__ void operator()(const DeviceProblem& p, long long, int) const {
    if (!p.state.step.factorises) return;
    const DenseShape<N> shape;
    double matrix[N * (N + 1) / 2], shift[N], g[N], z[N] = {}, next[N];
    SUPERLIN_UNROLL
    for (int i = 0; i < N; ++i) {
      shift[i] = p.shift(i);
      g[i] = p.rhs(i);
      SUPERLIN_UNROLL
      for (int j = 0; j <= i; ++j) matrix[shape.offset(i) + j] = hessian_entry(p, i, j);
    }
    double share = 0;
    p.state.step.solved = damped_step<double, DenseShape<N>, double*>(
        shape, p.state.step.depth, matrix, shift, g, matrix, z, next, share);
    p.state.step.damped_share = share;
    SUPERLIN_UNROLL
    for (int i = 0; i < N; ++i) p.step(i) = z[i];
  }
};

struct EnvelopeStep {
  __device__ void operator()(const DeviceProblem& p, long long, int) const {
    compute_factorised_step(p);
  }
};

struct OwnStep {
  __device__ void operator()(const DeviceProblem& p, long long, int) const { compute_own_step(p); }
};

struct ElementwiseStep {
  __device__ void operator()(const DeviceProblem& p, long long, int i) const {
    if (p.state.step.recurs)
      core::elementwise_step(p, i, p.state.step.depth, doublings(p, p.state.step.depth));
  }
};

template <int N>
void register_step(const Chunk& chunk) {
  if constexpr (N == 0) {
    envelope_step(chunk);
  } else if (chunk.spec.n == N) {
    launch(chunk, 1, RegisterStep<N>{});
  } else {
    register_step<N - 1>(chunk);
  }
}

}  // namespace

void envelope_step(const Chunk& chunk) { launch(chunk, 1, EnvelopeStep{}); }
void elementwise_step(const Chunk& chunk) { launch(chunk, chunk.spec.n, ElementwiseStep{}); }

void fused_step(const Chunk& chunk) {
  register_step<kMostFusedVariables>(chunk);
  if (chunk.spec.scheme != Scheme::damped) launch(chunk, 1, OwnStep{});
}

}  // namespace superlin::gpu
