// The phases of a round, as compiled for one instruction set. They work on a tile: `width`
// problems, whose numbers lie side by side.
#pragma once

#include <cstddef>

#include "program/program.hpp"
#include "core/step/linear.hpp"
#include "core/state.hpp"

namespace superlin::detail {

using rules::Real;

/// What a program reads and writes. Native code knows this layout.
struct Evaluation {
  Real* frame;
  Real* slots;
  const Real* points;
  std::size_t rows;
};

/// Applies a library function to whole slots.
using LibraryCall = void (*)(Real* result, const Real* a, const Real* b);

/// A loop with plain pointers: code for one instruction set must not instantiate the standard
/// containers, whose copies the linker would share with the others.
struct LoopView {
  const Instruction* prologue;
  std::size_t prologue_size;
  const Instruction* body;
  std::size_t body_size;
  const int* cells;
  const double* constants;
  int rows, cells_per_row, constants_per_row, columns;
};

inline constexpr int kMostLanes = 16;

enum class VectorCode { none, avx2, avx512 };

struct Kernels {
  const char* name;
  int width;
  VectorCode code;
  void (*interpret)(const LoopView& loop, const Evaluation& evaluation);
  LibraryCall (*library_call)(Op op);
  bool (*difference)(const rules::Plan& plan, Real* cells, int stage);
  void (*judge)(const rules::Plan& plan, Real* cells);
  /// Returns a bit for each lane that is done.
  unsigned (*step)(const rules::Plan& plan, Real* cells);
  /// rules::rotate_in
  void (*rotate)(int n, Real* row, Real* root);
  /// rules::invert, with a bit for each lane that has an inverse.
  unsigned (*invert)(const rules::EnvelopeShape& shape, Real* matrix, Real* work, Real* inverse);
  /// Half as many lanes with the same bits, or null.
  const Kernels* narrow;
};

const Kernels& portable_kernels();
const Kernels& avx2_kernels();
const Kernels& avx512_kernels();
/// One problem at a time, with Eigen's dense algebra: for a large n, and for callbacks.
const Kernels& single_kernels();

}  // namespace superlin::detail
