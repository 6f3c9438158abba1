#include "batch/load.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {
namespace {

void load_cells(const Job& job, const Ticket& ticket, std::size_t points, Real* cells,
                std::size_t stride) {
  const rules::Plan& plan = job.plan;
  const auto cell = [&](int number) -> Real& { return cells[(number - plan.mode) * stride]; };
  const std::size_t row = job.row_of(ticket.problem());
  const double* start = &ticket.block->starts[ticket.index * job.start_width()];
  cell(plan.mode) = rules::mode::start;
  cell(plan.points) = static_cast<Real>(points);
  for (int i = 0; i < plan.n; ++i) {
    double x = start[i];
    if (plan.bounded) {
      x = std::clamp(x, cell(plan.lower + i) = job.lower[row][i],
                     cell(plan.upper + i) = job.upper[row][i]);
    }
    cell(plan.trial + i) = x;
  }
  const int constants = static_cast<int>(job.function->constants);
  for (int k = 0; k < constants; ++k) cell(plan.trial + plan.n + k) = job.constants[row][k];
  if (!plan.resumed) return;
  for (int k = 0; k <= plan.n; ++k) cell(plan.past + k) = start[plan.n + k];
  if (job.recipe.form == Form::smoothed) cell(plan.trial_value - 1) = start[2 * plan.n + 1];
}

}  // namespace

std::size_t load_points(const Points& points, std::size_t fit, Real* out, std::size_t stride,
                        bool has_shared) {
  const std::size_t size = points.size(fit), width = points.columns.size() + 1,
                    row_stride = width * stride;
  bool complete = true;
  const auto write = [&](std::size_t column, auto value) {
#pragma GCC unroll 4
    for (std::size_t row = 0; row < size; ++row) {
      const double number = value(row);
      complete &= !std::isnan(number);
      out[row * row_stride + column * stride] = number;
    }
  };
  for (std::size_t column = 0; column + 1 < width; ++column) {
    if (has_shared && points.columns[column].shared) continue;
    write(column, [values = points.values(points.columns[column], fit)](std::size_t row) {
      return values[row];
    });
  }
  if (points.sigma.data != nullptr) {
    write(width - 1, [sigma = points.values(points.sigma, fit)](std::size_t row) {
      // An impossible sigma makes its own fit non_finite, and harms no other.
      return sigma[row] <= 0 ? HUGE_VAL : 1 / sigma[row];
    });
  } else if (!has_shared) {
    write(width - 1, [weight = points.common_weight](std::size_t) { return weight; });
  }
  if (complete) return size;

  std::size_t kept = 0;
  for (std::size_t row = 0; row < size; ++row) {
    bool missing = false;
    for (std::size_t column = 0; column < width; ++column) {
      missing |= std::isnan(out[kept * row_stride + column * stride] =
                                out[row * row_stride + column * stride]);
    }
    kept += missing ? 0 : 1;
  }
  return kept;
}

std::size_t load(const Job& job, const Ticket& ticket, const Destination& to) {
  // A fit that dropped a point has moved the others.
  const bool has_shared = job.points.per_fit > 0 && to.earlier_points == job.points.per_fit;
  const std::size_t points = job.plan.fit ? load_points(job.points, job.row_of(ticket.problem()),
                                                        to.points, to.stride, has_shared)
                                          : 0;
  load_cells(job, ticket, points, to.cells, to.stride);
  return points;
}

}  // namespace superlin::detail
