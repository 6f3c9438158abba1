// The one argument of the kernel `evaluate`. Both compilers read this file.
#pragma once

namespace superlin::gpu {

struct EvaluateArguments {
  double* frame;
  long long stride;
  const int* active;
  int count;
  const int* cells;
  const double* constants;
  const double* observations;
  const double* observation_counts;
};

}  // namespace superlin::gpu
