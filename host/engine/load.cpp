#include "engine/load.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

template <class Real>
void load_cells(const Batch& batch, const Ticket& ticket, std::size_t points,
                core::Strided<Real> cells) {
  const core::Spec& spec = batch.spec;
  const core::Layout& at = batch.layout;
  const auto cell = [&](int number) -> Real& { return cells[number - at.fresh]; };
  const std::size_t row = batch.row_of(ticket.problem());
  const double* start = &ticket.block->starts[ticket.index * batch.start_width()];
  core::load_start(spec, at, start, batch.lower[row], batch.upper[row], batch.constants[row],
                   static_cast<int>(batch.function->constants), cells);
  ticket.block->results.observations[ticket.index] = points;
  cell(at.observations) = static_cast<double>(points);
  const Variant variant = batch.recipe.variant;
  if (!spec.resumed && (variant == Variant::smoothed || variant == Variant::barrier))
    cell(at.trial_value - 1) = batch.mu;
}

template <class Real>
bool load_column(const Observations& points, std::size_t column, std::size_t fit, Real* out,
                 std::size_t stride) {
  const std::size_t size = points.size(fit);
  const auto write = [&](auto value) {
    bool complete = true;
    Real* to = out;
    std::size_t row = 0;
    // One comparison finds a NaN in either of two numbers.
    for (; row + 1 < size; row += 2, to += 2 * stride) {
      const double first = value(row), second = value(row + 1);
      complete &= !std::isunordered(first, second);
      to[0] = static_cast<Real>(first), to[stride] = static_cast<Real>(second);
    }
    return (row == size || !std::isnan(*to = static_cast<Real>(value(row)))) && complete;
  };
  const bool is_precision = column == points.columns.size();
  if (is_precision && points.sigma.data == nullptr)
    return write([precision = points.common_precision](std::size_t) { return precision; });
  const core::Column values =
      points.values(is_precision ? points.sigma : points.columns[column], fit);
  return core::with_element(values.element, [&]<class T>(T) {
    const T* typed = static_cast<const T*>(values.data);
    // Fits mostly come in order, and a lane waits too long between two for the processor to notice.
    constexpr std::size_t kFitsAhead = 4, kLine = 64 / sizeof(T),
                          kMostPrefetched = 2048 / sizeof(T);
    for (std::size_t at = 0; at < size && size <= kMostPrefetched && !values.is_common; at += kLine)
      __builtin_prefetch(typed + kFitsAhead * size + at);
    return is_precision
               ? write([typed](std::size_t row) { return core::precision_of(typed[row]); })
               : write([typed](std::size_t row) { return static_cast<double>(typed[row]); });
  });
}

template <class Real>
std::size_t load_observations(const Observations& points, std::size_t fit, Real* out,
                              std::size_t stride, bool has_common, std::size_t unread) {
  const std::size_t size = points.size(fit), width = points.columns.size() + 1,
                    row_stride = width * stride;
  const auto is_unread = [&](std::size_t column) {
    return column + 2 < width && column + 2 + unread >= width;
  };
  bool complete = true;
  for (std::size_t column = 0; column < width; ++column) {
    const core::Column& given = column + 1 < width ? points.columns[column] : points.sigma;
    if ((has_common && (given.is_common || given.data == nullptr)) || is_unread(column)) continue;
    complete &= load_column(points, column, fit, out + column * stride, row_stride);
  }
  if (complete) return size;

  std::size_t kept = 0;
  for (std::size_t row = 0; row < size; ++row) {
    bool missing = false;
    for (std::size_t column = 0; column < width; ++column) {
      if (is_unread(column)) continue;
      missing |= std::isnan(out[kept * row_stride + column * stride] =
                                out[row * row_stride + column * stride]);
    }
    kept += missing ? 0 : 1;
  }
  return kept;
}

template <class Real>
void pad_observations(Real* first, std::size_t stride, std::size_t columns, std::size_t& filled,
                      std::size_t rows) {
  for (; filled < rows; ++filled) {
    for (std::size_t k = 0; k < columns; ++k)
      first[(filled * columns + k) * stride] = k + 1 < columns ? first[k * stride] : 0;
  }
}

template std::size_t load_observations(const Observations&, std::size_t, double*, std::size_t, bool,
                                       std::size_t);
template bool load_column(const Observations&, std::size_t, std::size_t, double*, std::size_t);
template bool load_column(const Observations&, std::size_t, std::size_t, float*, std::size_t);
template void pad_observations(double*, std::size_t, std::size_t, std::size_t&, std::size_t);
template void pad_observations(float*, std::size_t, std::size_t, std::size_t&, std::size_t);

template std::size_t load_observations(const Observations&, std::size_t, float*, std::size_t, bool,
                                       std::size_t);
template void load_cells(const Batch&, const Ticket&, std::size_t, core::Strided<double>);
template void load_cells(const Batch&, const Ticket&, std::size_t, core::Strided<float>);

}  // namespace superlin::detail
