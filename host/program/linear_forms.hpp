// Objectives whose terms are functions of long linear forms, as a regression's are. Each term's
// Hessian then has rank one, and their sum is one product of matrices.
#pragma once

#include <optional>

#include "base/buffer.hpp"
#include "program/prepare.hpp"

namespace superlin::detail {

/// A function of x, as an outer one of x and then the forms. Form j is row j of the matrix times
/// x, plus offset j. In the outer function, no form is coupled to another variable.
struct Projection {
  /// Its rows begin on cache lines, `stride` numbers apart, as reading them limits the speed.
  std::optional<Buffer> matrix;
  std::size_t stride = 0;
  std::vector<double> offsets;
  Function outer;
};

struct LinearForms {
  std::shared_ptr<const Projection> projection;
  Program outer;
  Curvature curvature = Curvature::full;
};

/// Null where the function is not of that kind.
std::shared_ptr<const Projection> projection_of(const Function& function);
/// A program that has forms in place of loops.
Program compile_with_forms(const std::shared_ptr<const Projection>& projection,
                           const Recipe& recipe);

}  // namespace superlin::detail
