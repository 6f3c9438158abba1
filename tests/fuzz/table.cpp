// Any bytes, in any format, are a table with columns of equal length and UTF-8 ids,
// or an InputError; and the fast reader of plain rows changes neither.
#include <algorithm>

#include "base/text.hpp"
#include "fit/rows/observations.hpp"
#include "io/table/fits/fit_table.hpp"
#include "table_oracle.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) try {
  using namespace superlin::detail;
  const Bytes bytes("fuzz", {data, size});
  const TableOptions options{.decimal = static_cast<Decimal>(size % 3)};
  if (size % 5 == 4)
    return Table(bytes, {}).read({.columns = {0}}).columns[0].empty() ? (std::abort(), 0) : 0;
  if (size % 5 == 3) {
    using superlin::test::reading;
    const Table table(bytes, {.names = {"t", "y"}, .ids = {"pixel"}}, options);
    TableRequest request{.columns = {table.require("y", "")}};
    if (const auto id = table.find("pixel"); id && id != request.columns[0]) request.ids = {*id};
    if (size % 2 == 0) request.positive = request.columns[0];
    return reading(table, request, true) != reading(table, request, false) ? (std::abort(), 0) : 0;
  }
  FitColumns columns{.table = options, .transposed = size % 7 == 0};
  if (size % 2 == 0) columns.by = "pixel";
  const FitTable table = read_fit_table(bytes, "y = a*t", columns);
  const bool whole = [&]() noexcept {
    return check_data(table.data, table.predictors.size(), {}).fits == table.ids.size();
  }();
  if (!whole || !std::ranges::all_of(table.ids, is_utf8)) std::abort();
  return 0;
} catch (const superlin::InputError&) {
  return 0;
}
