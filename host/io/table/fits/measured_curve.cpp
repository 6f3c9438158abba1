#include "io/table/fits/measured_curve.hpp"

#include "base/refuse.hpp"
#include "io/table/source/array.hpp"
#include "model/number_table.hpp"

namespace superlin::detail {

MeasuredCurve read_measured_curve(const Bytes& bytes, Interpolation kind,
                                  const TableOptions& options) {
  const auto named_errors = [&](const auto& make) -> MeasuredCurve {
    try {
      return make();
    } catch (const InputError& error) {
      refuse("{}: {}", bytes.name(), error.what());
    }
  };
  if (const auto array = read_npy_array(bytes)) {
    if (array->size() > kMostTableValues)
      refuse("{} has {} values; the limit for a curve is {}", bytes.name(), array->size(),
             kMostTableValues);
    return named_errors(
        [&] { return MeasuredCurve::on_grid(array->shape, array->values(), kind); });
  }
  const Table table(bytes, {}, options);
  if (table.header().size() < 2)
    refuse("{} needs a column of places and one of values", table.name());
  const TableData data = table.read({.columns = {0, table.header().size() - 1}, .predictors = 1});
  return named_errors([&] { return MeasuredCurve(data.columns[0], data.columns[1], kind); });
}

}  // namespace superlin::detail
