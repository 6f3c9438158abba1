// Objectives and models that call Python. Each callable returns contiguous float64 of the right
// size.
#pragma once

#include <nanobind/nanobind.h>

#include "superlin/superlin.hpp"

/// `evaluate(x)` returns the value and the gradient. `hessian` may be None. A constraint is
/// the number of its Relation, and two such callables.
superlin::Objective called_objective(std::size_t variables, const nanobind::object& evaluate,
                                     const nanobind::object& hessian,
                                     const nanobind::list& constraints);
/// Both take the fit's number and its parameters. `jacobian` may be None.
superlin::Model called_model(std::size_t parameters, const nanobind::object& evaluate,
                             const nanobind::object& jacobian);
