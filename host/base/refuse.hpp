// The one way to turn down bad input.
#pragma once

#include <fmt/format.h>

#include "superlin/error.hpp"

namespace superlin::detail {

template <class... Args>
[[noreturn]] void refuse(fmt::format_string<Args...> message, Args&&... args) {
  throw InputError(fmt::format(message, std::forward<Args>(args)...));
}

}  // namespace superlin::detail
