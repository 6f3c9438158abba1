// Steps that need no library, from the code that the CPU's lanes run.
#include "core/step/recursion.hpp"
#include "cuda/library/launch.cuh"

namespace superlin::gpu {
namespace {

using namespace core;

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

}  // namespace

void envelope_step(const Chunk& chunk) { launch(chunk, 1, EnvelopeStep{}); }
void elementwise_step(const Chunk& chunk) { launch(chunk, chunk.spec.n, ElementwiseStep{}); }

void fused_step(const Chunk& chunk) {
  envelope_step(chunk);
  if (chunk.spec.scheme != Scheme::damped) launch(chunk, 1, OwnStep{});
}

}  // namespace superlin::gpu
