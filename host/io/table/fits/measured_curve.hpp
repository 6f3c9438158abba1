// A measured curve from a file of its own.
#pragma once

#include "io/table/table.hpp"
#include "superlin/operators.hpp"

namespace superlin::detail {

/// An .npy has its values at 0, 1, 2, ... Any other table has the places in its first column, and
/// the values in its last.
MeasuredCurve read_measured_curve(const Bytes& bytes, Interpolation kind,
                                  const TableOptions& options);

}  // namespace superlin::detail
