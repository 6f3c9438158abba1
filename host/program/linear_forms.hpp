// Objectives whose terms are functions of long linear forms, as a regression's are. Each term's
// Hessian then has rank one, and their sum is one product of matrices.
#pragma once

#include "program/prepare.hpp"

namespace superlin::detail {

/// Form j is row j of the matrix times x, plus offset j.
struct LinearForms {
  std::vector<double> matrix, offsets;
  /// Its variables are x and then the forms, none of which is coupled to any other variable.
  Program outer;
  Curvature curvature = Curvature::full;
};

/// A program that has forms in place of loops, if the function is of that kind.
std::optional<Program> compile_with_forms(const Function& function, const Recipe& recipe);

}  // namespace superlin::detail
