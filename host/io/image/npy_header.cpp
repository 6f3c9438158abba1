#include <fmt/format.h>

#include "io/image/formats.hpp"

namespace superlin::detail {

std::string npy_header(std::string_view type, const std::vector<std::size_t>& shape,
                       bool is_first_axis_fastest) {
  constexpr std::size_t kPreamble = 10, kAlignment = 64;
  std::string text = fmt::format("{{'descr': '{}', 'fortran_order': {}, 'shape': (", type,
                                 is_first_axis_fastest ? "True" : "False");
  for (const std::size_t extent : shape) text += fmt::format("{},", extent);
  text += ")}";
  text.resize((kPreamble + text.size() + kAlignment) / kAlignment * kAlignment - kPreamble, ' ');
  text.back() = '\n';
  return std::string("\x93NUMPY\x01") + '\0' + static_cast<char>(text.size()) +
         static_cast<char>(text.size() >> 8) + text;
}

}  // namespace superlin::detail
