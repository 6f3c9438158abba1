// A formula's functions of complex numbers, and its operators over the points.
#pragma once

#include <optional>
#include <span>

#include "graph/recording.hpp"
#include "superlin/complex.hpp"

namespace superlin::detail {

/// Nothing where the operation takes no complex numbers.
std::optional<ComplexExpr> operate_on_complex(Op op, const ComplexExpr& a, const ComplexExpr& b);

/// They came after the first release, so a user's own definition hides them.
struct Builtin {
  std::string_view name;
  std::size_t arity;
  /// An operator over the points is for models only. All but `expconv`'s rate may be complex.
  bool is_operator;
  ComplexExpr (*build)(const ComplexExpr& a, const ComplexExpr& b);
};
std::span<const Builtin> builtins();

}  // namespace superlin::detail
