// The kernels that nvcc compiles, as the host calls them. Each applies the rules that the CPU uses.
#pragma once

#include "core/state.hpp"
#include "cuda/runtime/runtime.hpp"

namespace superlin::gpu {

/// What the host reads back in each round.
struct Counters {
  int active;
  int trace_rows;
  /// The deepest step among the active problems, plus one; 0 where none takes that kind.
  int factorised_levels;
  int recurred_levels;
  int squarings;
};

/// Problems in device memory. Cell c of slot s is cells[c * stride + s], so that neighbouring
/// threads read neighbouring numbers.
struct Chunk {
  core::Spec spec;
  core::Layout layout;
  core::State<double>* states;
  double* cells;
  long long stride;
  /// The slots that are unfinished, in order.
  const int* active;
  int count;
  Counters* counters;
  CUstream stream;
};

/// Matrices and vectors as cuBLAS and cuSOLVER want them: column-major, one problem after another.
struct Packed {
  double* matrices;
  double* first;
  double* product;
  double* step;
  const int* info;
};

struct TraceBuffer {
  /// They name the slot in place of the problem.
  double* rows;
  /// The problem in each slot.
  const double* problems;
  double traced;
};

/// Starts the problems that are marked as fresh in `inputs`, the cells from Layout::fresh on.
void admit(const Chunk& chunk, const double* inputs);
void clear_outputs(const Chunk& chunk, int outputs);
void difference(const Chunk& chunk, int stage);
/// Judges, traces, and prepares the step.
void judge(const Chunk& chunk, const TraceBuffer& trace);
void propose(const Chunk& chunk);

/// The step without libraries.
void fused_step(const Chunk& chunk);
void elementwise_step(const Chunk& chunk);
/// Only the steps with H + R for a diagonal R, within the Hessian's envelope.
void envelope_step(const Chunk& chunk);

// The glue between library calls. Problems that take no part get the identity, and zeros.
enum class Matrix { damped, exact_sum, iteration };
void pack(const Chunk& chunk, const Packed& packed, Matrix kind);
void read_factorisation(const Chunk& chunk, const Packed& packed, Matrix kind);
/// Takes the solution of level - 1 as the step, where the problem goes that deep, and writes the
/// right side of `level`.
void next_solve(const Chunk& chunk, const Packed& packed, Matrix kind, int level);
/// Takes in product = A z, at a level of the recursion or of the doubling.
void add_product(const Chunk& chunk, const Packed& packed, int level, bool doubling);

/// Memory for Thrust, set aside beforehand.
struct Scratch {
  char* bytes;
  std::size_t size;
};
std::size_t scratch_bytes(std::size_t slots);
/// Lists the unfinished slots in `remaining`, and counts them. `ranks` is workspace.
void compact(const Chunk& chunk, int* remaining, int* ranks, Scratch scratch);
/// The chunk's problems from lowest value to highest, with NaN last, and their verdicts:
/// `cancelled` where unfinished. `keys` is workspace.
void rank(const Chunk& chunk, core::Verdict<double>* verdicts, int* order, double* keys,
          Scratch scratch);

}  // namespace superlin::gpu
