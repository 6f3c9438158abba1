// What the interior-point method's kernel is given.
#pragma once

#include "core/interior/problems.hpp"

namespace superlin::gpu {

inline constexpr unsigned kInteriorThreads = 64;

struct InteriorControl {
  /// The next problem that no thread has taken, and how many have finished.
  unsigned next, finished;
};

struct InteriorArguments {
  /// Only its tables are read. The kernel has its sizes as constants.
  core::interior::Shape shape;
  core::interior::Settings settings;
  core::interior::Problems problems;
  unsigned count, nanoseconds;
  InteriorControl* control;
  /// The cells of all threads side by side, and each thread's place between launches.
  double* cells;
  char* parked;
  /// The tables of the problem's program, and of that of its derivatives by the constants.
  const int *term_cells, *derivative_cells;
  const double *term_constants, *derivative_constants;
};

/// The room for a thread's state and the number of its problem.
inline constexpr unsigned kParkedBytes = 512;

}  // namespace superlin::gpu
