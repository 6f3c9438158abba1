// A program as CUDA source. It holds numbers and operations only, never a user's names.
#pragma once

#include <string>
#include <vector>

#include "program/prepare.hpp"

namespace superlin::gpu {

/// A kernel with more would take too long to compile.
inline constexpr std::size_t kMostInstructions = 20'000;

/// Who evaluates one problem.
enum class Worker {
  thread,
  /// A thread whose frame is in registers, so that short loops over variables are written out.
  thread_in_registers,
  /// The lanes of a warp share the rows. The caller waits for the warp before, and it does after.
  warp,
};

/// The source defines, in superlin::gpu,
///
///     evaluate_terms(frame, cells, constants, data, lane)
///
/// which adds to the frame's outputs. `data.rows()` counts a fit's observations, and
/// `data.load(row, columns)` reads one, and returns whether it is usable.
struct Generated {
  std::string source;
  /// All loops' tables, one after another.
  std::vector<int> cells;
  std::vector<double> constants;
};

/// Throws DeviceError where the kernel would take too long to compile. A warp takes no orthogonal
/// variant. Rough source computes in float, though its program was not made for that.
Generated generate(const detail::Program& program, Worker worker,
                   std::string_view name = "evaluate_terms", bool is_rough = false);
/// A block that runs a loop of a model's stages on `frame`. It reads and writes `rows.row(row)` of
/// a core::FitRows or, for an ODE's step, `columns`.
std::string stage_loop_source(const detail::Program& program, bool is_step, bool is_rough);
/// Throws DeviceError where so many instructions would take too long to compile.
void require_compilable(std::size_t instructions);
std::size_t instructions_in(const detail::Program& program);
/// The same, kept with the program.
std::shared_ptr<const Generated> generated_terms(const detail::Prepared& prepared, Worker worker);

}  // namespace superlin::gpu
