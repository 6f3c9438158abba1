// The iteration, as compiled for one instruction set. It works on a tile: `width`
// problems, whose numbers lie side by side.
#pragma once

#include <cstddef>

#include "core/descent.hpp"
#include "core/draws/chain.hpp"
#include "core/stages/operators.hpp"
#include "core/state.hpp"
#include "core/step/linear.hpp"
#include "engine/projection.hpp"
#include "engine/regular_fits.hpp"
#include "program/program.hpp"

namespace superlin::detail {

/// What a program reads and writes. Native code knows this layout. Kernels in float keep floats
/// in this memory.
struct Evaluation {
  double* frame;
  double* slots;
  const double* points;
  std::size_t rows;
};

/// Applies a library function to whole slots.
using LibraryCall = void (*)(void* result, const void* a, const void* b);

/// An instruction as the interpreter takes it. The last result stays in registers, as the *held*
/// value, and is the first operand of the next step.
struct Step {
  /// Twice the Op, and 1 more where the held value is the last operand instead, or a sum subtracts.
  std::uint8_t code = 0;
  /// Whether slot `held` must be loaded first, and whether a later step reads the result's slot.
  bool loads = false, stores = false;
  bool per_row = false;
  /// Slots. `others` are the operands that are not held, in their order.
  int held = 0, others[2] = {0, 0}, result = 0;
  int index = 0;
  double constant = 0;
};

constexpr std::uint8_t code_of(Op op, bool is_turned = false) {
  return 2 * static_cast<int>(op) + (is_turned ? 1 : 0);
}

/// A loop with plain pointers: code for one instruction set must not instantiate the standard
/// containers, whose copies the linker would share with the others.
struct LoopView {
  struct Steps {
    const Step *begin, *end;
  };
  Steps prologue, body;
  /// The accumulations that wait for the end of a strip, to be made row by row.
  Steps late_sums;
  const int* cells;
  const double* constants;
  int rows, cells_per_row, constants_per_row, columns;
  /// Whether it may run each instruction over a strip of rows.
  bool has_strips;
};

/// The interpreter keeps up to so many copies of each slot.
inline constexpr int kStrip = 8;

struct TileMemory {
  const core::Spec& spec;
  const core::Layout& layout;
  /// A core::State of the lanes' number type.
  void* state;
  double* cells;
  bool traces;
};

/// What the iteration asks of its tile. Lanes are named by a bit each.
class TileHost {
 public:
  virtual void evaluate() = 0;
  /// Of a sloppy fit's lanes, those that are `wanted`. It returns the ones that it has not
  /// finished.
  virtual unsigned evaluate_some(unsigned wanted) = 0;
  virtual void trace(unsigned moved) = 0;
  /// Hands in finished problems and fills their places. False when none is left to solve.
  virtual bool exchange(unsigned done) = 0;

 protected:
  ~TileHost() = default;
};

/// What chains ask of the model.
class ChainHost {
 public:
  /// From each lane's parameters, which lie side by side, to the lanes' costs.
  virtual const double* costs(const double* x) = 0;

 protected:
  ~ChainHost() = default;
};

enum class VectorCode { none, avx2, avx512 };

/// The first `length` numbers of so many rows, which begin `stride` apart.
struct MatrixRows {
  /// So many sets of weights are combined in one sweep.
  static constexpr int kSets = 4;
  const double* numbers;
  std::size_t count, length, stride;
};

struct Kernels {
  const char* name;
  int width;
  bool is_single;
  std::size_t state_bytes;
  VectorCode code;
  void (*interpret)(const LoopView& loop, const Evaluation& evaluation);
  LibraryCall (*library_call)(Op op);
  /// core::solve
  void (*solve)(const TileMemory& tile, TileHost& host);
  void (*read)(const TileMemory& tile, int lane, core::Verdict<double>& verdict);
  void (*trace)(const TileMemory& tile, int lane, double problem, double* row);
  /// core::rotate_in
  void (*rotate)(int n, double* row, double* triangle);
  /// core::invert, with a bit for each lane that has an inverse.
  unsigned (*invert)(const core::EnvelopeShape& shape, bool single, double* matrix, double* work,
                     double* inverse);
  /// Inverter::finish(), which serves only small matrices.
  unsigned (*finish)(const core::EnvelopeShape& shape, bool single, const RegularFits& fits);
  /// A round of the descent whose numbers, a lane after another, are there.
  void (*descend)(const core::Descent<double>& numbers, int newest, bool bounded);
  /// core::look_up
  void (*look_up)(const core::OperatorView& op, double* rows, int width, int count);
  /// A whole run of the chains from `first_chain` on, in core::chain_cells() of memory.
  void (*run_chains)(const core::ChainOrder& order, int first_chain, double* cells,
                     ChainHost& host);
  /// These three are null without lanes.
  Project project;
  /// Adds each row's product with x to its sum.
  void (*multiply)(const MatrixRows& matrix, const double* x, double* sums);
  /// For each set of a weight for each row, writes the rows' weighted sum, `stride` after the last.
  void (*combine)(const MatrixRows& matrix, const double* weights, int sets, double* sums);
  /// Half as many lanes with the same bits, or null.
  const Kernels* narrow;

  /// The doubles that one number of all lanes takes.
  [[nodiscard]] constexpr std::size_t stride() const { return is_single ? width / 2 : width; }
};

// Those in float only solve and interpret. On Arm the portable lanes are NEON's.
const Kernels& portable_double_kernels();
const Kernels& portable_float_kernels();
const Kernels& avx2_double_kernels();
const Kernels& avx2_float_kernels();
const Kernels& avx512_double_kernels();
const Kernels& avx512_float_kernels();
/// One problem at a time, with Eigen's dense algebra: for a large n, and for callbacks.
const Kernels& scalar_kernels();

}  // namespace superlin::detail
