// Between the cells and the libraries' arrays. A library call serves every active problem, so
// these kernels mask the problems whose depth it has passed.
#include "core/step/recursion.hpp"
#include "cuda/library/launch.cuh"

namespace superlin::gpu {
namespace {

using namespace core;

SUPERLIN_SMALL double depth_in(const DeviceProblem& p, Matrix kind) {
  return p.state.step.solved ? depth_where(p, kind == Matrix::damped ? p.state.step.factorises
                                                                     : p.state.step.recurs)
                             : -1;
}

struct Pack {
  Packed packed;
  Matrix kind;

  __device__ void operator()(const DeviceProblem& p, long long k, int entry) const {
    const int n = p.spec.n, i = entry % n, j = entry / n;
    const bool takes_part = depth_in(p, kind) >= 0;
    double value = i == j ? 1 : 0;
    if (takes_part && kind == Matrix::damped)
      value = hessian_entry(p, i, j) + (i == j ? p.shift(i) : 0);
    if (takes_part && kind == Matrix::exact_sum)
      value = hessian_entry(p, i, j) + weight_entry(p, i, j);
    if (takes_part && kind == Matrix::iteration) value = iteration_entry(p, i, j);
    // The libraries do not promise that one matrix's NaN spares the others.
    packed.matrices[(k * n + j) * n + i] =
        kind == Matrix::iteration || is_finite(value) ? value : 0;
    if (kind != Matrix::iteration || j > 0) return;
    packed.first[k * n + i] = packed.step[k * n + i] = takes_part ? first_step(p, i) : 0;
    if (takes_part) p.step(i) = packed.first[k * n + i];
  }
};

/// A matrix that failed becomes the identity, so that the solves have something harmless to use.
struct ReadFactorisation {
  Packed packed;
  Matrix kind;

  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    if (depth_in(p, kind) < 0) return;
    const int n = p.spec.n;
    double* factor = packed.matrices + k * n * n;
    bool solved = packed.info[k] == 0;
    for (int entry = 0; entry < p.spec.entries && p.spec.exact; ++entry)
      solved = solved && is_finite(p.hessian(entry));
    double share = 0;
    for (int i = 0; i < n && solved && kind == Matrix::damped; ++i) {
      const double pivot = factor[i * n + i] * factor[i * n + i];
      solved = pivot > 0;
      share = greater(p.shift(i) / pivot, share);
    }
    p.state.step.damped_share = share;
    p.state.step.solved = solved;
    for (int entry = 0; entry < n * n && !solved; ++entry)
      factor[entry] = entry % n == entry / n ? 1 : 0;
  }
};

struct NextSolve {
  Packed packed;
  Matrix kind;
  int level;

  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    const Spec& spec = p.spec;
    const double depth = depth_in(p, kind);
    double* vector = packed.step + k * spec.n;
    for (int i = 0; i < spec.n && level > 0 && depth >= level - 1; ++i) p.step(i) = vector[i];
    for (int i = 0; i < spec.n; ++i) {
      const bool damped = kind == Matrix::damped;
      vector[i] = depth < level ? 0 : p.rhs(i);
      if (level > 0 && depth >= level)
        vector[i] += damped ? p.shift(i) * p.step(i) : exact_shifted(p, i);
    }
  }
};

struct AddProduct {
  Packed packed;
  int level;
  bool doubling;

  __device__ void operator()(const DeviceProblem& p, long long k, int i) const {
    const double depth = depth_where(p, p.state.step.recurs), squarings = doublings(p, depth);
    if (doubling ? squarings < level : squarings > 0 || depth < level) return;
    const long long at = k * p.spec.n + i;
    p.step(i) = packed.step[at] =
        (doubling ? packed.step[at] : packed.first[at]) + packed.product[at];
  }
};

}  // namespace

void pack(const Chunk& chunk, const Packed& packed, Matrix kind) {
  launch(chunk, static_cast<long long>(chunk.spec.n) * chunk.spec.n, Pack{packed, kind});
}
void read_factorisation(const Chunk& chunk, const Packed& packed, Matrix kind) {
  launch(chunk, 1, ReadFactorisation{packed, kind});
}
void next_solve(const Chunk& chunk, const Packed& packed, Matrix kind, int level) {
  launch(chunk, 1, NextSolve{packed, kind, level});
}
void add_product(const Chunk& chunk, const Packed& packed, int level, bool doubling) {
  launch(chunk, chunk.spec.n, AddProduct{packed, level, doubling});
}

}  // namespace superlin::gpu
