// Comparing users' text, by utf8proc.
#pragma once

#include <string>
#include <string_view>

namespace superlin::detail {

/// The same for names that differ only in case, in how accents are composed, or in invisible marks.
std::string fold_case(std::string_view text);

}  // namespace superlin::detail
