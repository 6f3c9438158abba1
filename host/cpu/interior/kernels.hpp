// The interior-point method, as compiled for one instruction set.
#pragma once

#include <cstddef>

#include "core/interior/spec.hpp"

namespace superlin::detail {

/// What the method asks of its tile. Lanes are named by a bit each.
class InteriorHost {
 public:
  virtual void evaluate() = 0;
  virtual void differentiate() = 0;
  virtual void observe(unsigned moved) = 0;
  /// `waiting` are the lanes that are finished, or idle.
  virtual bool is_due(unsigned waiting) = 0;
  /// Hands in the finished problems, and fills the places. False when none is left to solve.
  virtual bool exchange(unsigned waiting) = 0;

 protected:
  ~InteriorHost() = default;
};

struct InteriorMemory {
  const core::interior::Shape& shape;
  const core::interior::Settings& settings;
  double* cells;
  bool is_observed;
};

using InteriorKernel = void (*)(const InteriorMemory& tile, InteriorHost& host);

/// For the lanes of Kernels with the same name, or for its narrow ones.
InteriorKernel portable_interior_kernel(bool is_narrow);
InteriorKernel avx2_interior_kernel(bool is_narrow);
InteriorKernel avx512_interior_kernel(bool is_narrow);

}  // namespace superlin::detail
