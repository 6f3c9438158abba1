// Any bytes are a table with columns of equal length and UTF-8 ids, or an InputError.
#include <algorithm>

#include "io/fit_table.hpp"
#include "model/text.hpp"
#include "solve/points.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) try {
  using namespace superlin::detail;
  const Input input("fuzz", {data, size});
  if (size % 5 == 4)
    return Table(input, {}).read({.columns = {0}}).columns[0].empty() ? (std::abort(), 0) : 0;
  FitColumns columns{.decimal = static_cast<Decimal>(size % 3)};
  if (size % 2 == 0) columns.by = "pixel";
  const FitTable table = read_fit_table(input, "y = a*t", columns);
  const bool whole = [&]() noexcept {
    return check_data(table.data, table.predictors.size(), {}).fits == table.ids.size();
  }();
  if (!whole || !std::ranges::all_of(table.ids, is_utf8)) std::abort();
  return 0;
} catch (const superlin::InputError&) {
  return 0;
}
