// From a function to the program that an engine runs.
#pragma once

#include "graph/derivatives.hpp"
#include "graph/function.hpp"
#include "model/losses.hpp"
#include "program/program.hpp"

namespace superlin::detail {

/// Which program is wanted of a function.
struct Recipe {
  Curvature curvature = Curvature::full;
  Loss loss = Loss::squares;
  double loss_scale = 1;
  Variant variant = Variant::plain;
  /// Only the CPU can run a program with linear forms.
  bool allows_forms = false;
  /// Only a model's plain variant heeds it.
  bool single = false;
  double least_empty_mean = kLeastEmptyMean;
  /// For a device's solve in float. The frame stays as it is.
  bool is_rough = false;
};

/// A program, with what engines have compiled it into.
struct Prepared {
  explicit Prepared(Program built) : program(std::move(built)) {}
  const Program program;
  Artefacts compiled;
};

/// For each variable, the first that shares a term with it.
std::vector<int> first_columns(const Function& function);
Program compile_objective(const Function& function, const Recipe& recipe);
Program compile_model(const Function& function, const Recipe& recipe);

/// Kept with the function, so only the first call compiles.
std::shared_ptr<const Prepared> prepare(const Function& function, const Recipe& recipe);

}  // namespace superlin::detail
