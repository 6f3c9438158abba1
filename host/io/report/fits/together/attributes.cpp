#include "io/report/fits/together/attributes.hpp"

#include <algorithm>
#include <cmath>

#include "io/table/values/number.hpp"

namespace superlin::detail {
namespace {

/// An attribute is kept as text, in which a decimal comma is still a comma.
ParsedNumber number_in(std::string text) {
  std::ranges::replace(text, ',', '.');
  return parse_number(text);
}

}  // namespace

// A few words among many numbers stand for missing values.
bool has_words(const FitKey& attribute) {
  const std::vector<std::string>& ids = attribute.values.ids;
  return 2 * std::ranges::count_if(ids,
                                   [](const std::string& id) {
                                     return number_in(id).kind == ParsedNumber::unreadable;
                                   }) >=
         std::ssize(ids);
}

std::vector<double> numbers_of(const FitKey& attribute, bool is_label) {
  std::vector<double> numbers;
  for (const std::uint32_t place : attribute.values.groups) {
    const ParsedNumber parsed = is_label ? ParsedNumber() : number_in(attribute.values.ids[place]);
    numbers.push_back(is_label                                  ? place + 1
                      : parsed.kind == ParsedNumber::unreadable ? std::nan("")
                                                                : parsed.value);
  }
  return numbers;
}

}  // namespace superlin::detail
