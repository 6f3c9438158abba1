// Symbols for Python, and what can be done with them.
#pragma once

#include <nanobind/nanobind.h>

void bind_expr(nanobind::module_& module);
void bind_operators(nanobind::module_& module);
