// A program as native code runs it.
#pragma once

#include "program/program.hpp"

namespace superlin::detail {

/// Writes each `exp` out as arithmetic: a library call would cost most of a curve fit's time.
Program expand_exponentials(Program program, bool in_float);

}  // namespace superlin::detail
