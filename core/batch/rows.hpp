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

/// As the public Element.
enum class Element : unsigned char { float64, float32, uint8, int8, uint16, int16 };

/// Returns `visit(T())`, for the element's type T.
template <class Visit>
SUPERLIN_SMALL auto with_element(Element element, Visit visit) {
  if (element == Element::float64) return visit(0.0);
  if (element == Element::float32) return visit(0.0F);
  if (element == Element::uint8) return visit(static_cast<unsigned char>(0));
  if (element == Element::int8) return visit(static_cast<signed char>(0));
  if (element == Element::uint16) return visit(static_cast<unsigned short>(0));
  return visit(static_cast<short>(0));
}

/// One column of the observations of all fits, in the type that the user has them in.
struct Column {
  const void* data = nullptr;
  bool is_common = false;  ///< One fit's values serve all.
  Element element = Element::float64;

  [[nodiscard]] SUPERLIN_SMALL Size element_bytes() const {
    return with_element(element, [](auto zero) { return sizeof zero; });
  }
  [[nodiscard]] SUPERLIN_SMALL const char* address(Size k) const {
    return static_cast<const char*>(data) + k * element_bytes();
  }
  template <class Real = double>
  [[nodiscard]] SUPERLIN_SMALL Real read(Size k) const {
    return with_element(element, [&](auto zero) {
      return static_cast<Real>(static_cast<const decltype(zero)*>(data)[k]);
    });
  }
  SUPERLIN_SMALL double operator[](Size k) const { return read(k); }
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
  /// The column from that fit's first value on.
  [[nodiscard]] SUPERLIN_SMALL Column values(const Column& column, Size fit) const {
    return {column.address(column.is_common ? 0 : begin(fit)), column.is_common, column.element};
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
