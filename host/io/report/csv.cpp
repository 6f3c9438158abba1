#include "io/report/csv.hpp"

#include <cmath>

#include "io/table/values/number.hpp"

namespace superlin::detail {

std::string csv_cell(std::string_view text) {
  const bool formula =
      text.find_first_of("=+-@\t\r") == 0 && parse_number(text).kind == ParsedNumber::unreadable;
  if (!formula && text.find_first_of(",;\"\t\r\n#") == std::string_view::npos &&
      text.find_first_of("%/") != 0)
    return std::string(text);
  std::string quoted = formula ? "\"'" : "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

void write_names(Output& out, const std::vector<std::string>& names, std::string_view suffix) {
  for (const std::string& name : names) out.print(",{}", csv_cell(name + std::string(suffix)));
}

void write_numbers(Output& out, std::span<const double> numbers) {
  for (const double number : numbers) {
    if (std::isnan(number)) {
      out.write(",");
    } else {
      out.print(",{}", number);
    }
  }
}

}  // namespace superlin::detail
