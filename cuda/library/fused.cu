// Steps that need no library, from the code that the CPU's lanes run.
#include "cuda/library/launch.cuh"
#include "core/step/recursion.hpp"

namespace superlin::gpu {
namespace {

using namespace rules;

template <int N>
struct RegisterStep {
  __device__ void operator()(const DeviceProblem& p, long long, int) const {
    if (!p.has(kFactorise)) return;
    const DenseShape<N> shape;
    Real matrix[N * (N + 1) / 2], shift[N], g[N], z[N] = {}, next[N];
    SUPERLIN_UNROLL
    for (int i = 0; i < N; ++i) {
      shift[i] = p.cells[p.plan.shift + i];
      g[i] = p.cells[p.plan.rhs + i];
      SUPERLIN_UNROLL
      for (int j = 0; j <= i; ++j) matrix[shape.offset(i) + j] = hessian_entry(p, i, j);
    }
    Real share = 0;
    p[kSolved] = damped_step<Real, DenseShape<N>, Real*>(shape, p[kStepDepth], matrix, shift, g,
                                                         matrix, z, next, share)
                     ? 1
                     : 0;
    p[kDampedShare] = share;
    SUPERLIN_UNROLL
    for (int i = 0; i < N; ++i) p.cells[p.plan.step + i] = z[i];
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
    if (p.has(kRecur))
      rules::elementwise_step(p, i, p[kStepDepth], doublings(p.plan, p[kStepDepth]));
  }
};

template <int N>
void register_step(const Chunk& chunk) {
  if constexpr (N == 0) {
    envelope_step(chunk);
  } else if (chunk.plan.n == N) {
    launch(chunk, 1, RegisterStep<N>{});
  } else {
    register_step<N - 1>(chunk);
  }
}

}  // namespace

void envelope_step(const Chunk& chunk) { launch(chunk, 1, EnvelopeStep{}); }
void elementwise_step(const Chunk& chunk) { launch(chunk, chunk.plan.n, ElementwiseStep{}); }

void fused_step(const Chunk& chunk) {
  register_step<kMostFusedVariables>(chunk);
  if (chunk.plan.scheme != Scheme::damped) launch(chunk, 1, OwnStep{});
}

}  // namespace superlin::gpu
