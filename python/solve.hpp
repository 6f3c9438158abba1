// Families of problems, and control problems.
#pragma once

#include <nanobind/nanobind.h>

void bind_solve(nanobind::module_& module);
