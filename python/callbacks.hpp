// Objectives and models that call Python. Each callable returns contiguous float64 of the right
// size.
#pragma once

#include <nanobind/nanobind.h>

#include "superlin/superlin.hpp"

/// `evaluate(x)` returns the value and the gradient. `hessian` may be None.
superlin::Objective called_objective(std::size_t variables, const nanobind::object& evaluate,
                                     const nanobind::object& hessian);
/// Both take the fit's number and its parameters. `jacobian` may be None.
superlin::Model called_model(std::size_t parameters, const nanobind::object& evaluate,
                             const nanobind::object& jacobian);
