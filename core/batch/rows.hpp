// A batch's arrays, as both the host and a device read them.
#pragma once

#include "core/tuning.hpp"

namespace superlin::core {

using Size = decltype(sizeof(0));
using Bits = unsigned long long;

/// One row of numbers for all problems, or a row each.
struct Rows {
  const double* data = nullptr;
  Size stride = 0;
  [[nodiscard]] SUPERLIN_SMALL const double* operator[](Size i) const { return data + i * stride; }
};

/// One column of the observations of all fits.
struct Column {
  const double* data = nullptr;
  bool shared = false;  ///< One fit's values serve all.
};

/// Where each fit lies in the columns.
struct Extents {
  Size per_fit = 0;
  /// Null where all fits have `per_fit` observations.
  const Size* offsets = nullptr;

  [[nodiscard]] SUPERLIN_SMALL Size begin(Size fit) const {
    return offsets == nullptr ? fit * per_fit : offsets[fit];
  }
  [[nodiscard]] SUPERLIN_SMALL Size size(Size fit) const { return begin(fit + 1) - begin(fit); }
  [[nodiscard]] SUPERLIN_SMALL const double* values(const Column& column, Size fit) const {
    return column.data + (column.shared ? 0 : begin(fit));
  }
};

/// An impossible sigma makes its own fit non_finite, and harms no other. An infinite one drops its
/// point.
SUPERLIN_SMALL double precision_of(double sigma) {
  return sigma <= 0 ? +Tuning<double>::infinity : 1 / sigma + 0 * sigma;
}

SUPERLIN_SMALL double not_a_number() { return __builtin_bit_cast(double, 0x7FF8000000000000ULL); }
SUPERLIN_SMALL bool is_nan(double value) { return value != value; }
SUPERLIN_SMALL double clamped(double value, double low, double high) {
  return value < low ? low : high < value ? high : value;
}

}  // namespace superlin::core
