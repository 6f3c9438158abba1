// The named functions that are not simply an operation of the same name.
#pragma once

#include <span>
#include <string_view>

#include "graph/symbol.hpp"

namespace superlin::detail {

/// They came after the first release, so a user's own definition hides them.
struct LibraryFunction {
  std::string_view name;
  int arity;
  Symbol (*build)(std::span<const Symbol> arguments);
};

std::span<const LibraryFunction> library_functions();
/// Null where there is none.
const LibraryFunction* find_library_function(std::string_view name);

}  // namespace superlin::detail
