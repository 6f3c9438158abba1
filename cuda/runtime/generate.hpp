// A program as CUDA source. It holds numbers and operations only, never a user's names.
#pragma once

#include <string>
#include <vector>

#include "program/program.hpp"

namespace superlin::gpu {

/// The one argument of the kernel `evaluate`. The generated source declares the same fields.
struct EvaluateArguments {
  double* frame;
  long long stride;
  const int* active;
  int count;
  /// How many threads share each problem's rows.
  int parts;
  const int* cells;
  const double* constants;
  const double* points;
  const double* point_counts;
};

struct Generated {
  std::string source;
  /// All loops' tables, one after another.
  std::vector<int> cells;
  std::vector<double> constants;
};

/// Throws DeviceError where the kernel would take too long to compile.
Generated generate(const detail::Program& program);

}  // namespace superlin::gpu
