#include "solve/linear_start.hpp"

#include <cmath>
#include <numeric>

#include "core/batch/errors.hpp"
#include "core/step/linear.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

/// As a share of the diagonal, it keeps parameters that repeat each other from failing the solve.
constexpr double kLinearRidge = 1e-12;
/// The share of the start's value that the linear parameters must gain.
constexpr double kLeastLinearGain = 0.1;
/// With fewer parameters, the further pass over the data costs more than it saves.
constexpr int kFewestForLinearStart = 9;

}  // namespace

bool solve_linear(const Batch& batch, std::span<const std::size_t> linear, std::size_t row,
                  core::Strided<const double> cells, const Frame& frame, std::span<double> x) {
  const core::Spec& spec = batch.spec;
  std::vector<core::Role> roles(x.size(), core::Role::fixed);
  std::vector<double> matrix(spec.entries), shift(x.size(), 1), step(x.size());
  for (int at = 0; at < spec.entries; ++at) matrix[at] = cells[frame.hessian() + at];
  for (const std::size_t i : linear) {
    const double curvature = matrix[spec.offset(static_cast<int>(i)) + i];
    if (batch.lower[row][i] == batch.upper[row][i] || !std::isnormal(curvature)) continue;
    roles[i] = core::Role::free;
    shift[i] = kLinearRidge * curvature;
    step[i] = cells[frame.gradient() + i];
  }
  core::keep_free(spec, roles.data(), matrix.data());
  double damped_share = 0, gain = 0;
  core::factorise(spec, matrix.data(), shift.data(), matrix.data(), damped_share);
  core::solve_factored<double>(spec, matrix.data(), step.data());
  for (const std::size_t i : linear) {
    gain += step[i] * cells[frame.gradient() + i] / 2;
    x[i] = core::clamped(x[i] - step[i], batch.lower[row][i], batch.upper[row][i]);
  }
  return gain > kLeastLinearGain * std::abs(cells[frame.value()]);
}

// A solve with a limit of its own is followed step by step, and data on a GPU stay there.
bool begins_with_linear(const Batch& batch) {
  if (batch.spec.n < kFewestForLinearStart || batch.samples() || !batch.spec.reviews_progress ||
      batch.recipe.loss != Loss::squares || batch.mirrors.device() >= 0 || batch.function->stages)
    return false;
  const auto structure = structure_of(*batch.function);
  return !structure->families.empty() && !structure->linear.empty() &&
         !structure->nonlinear.empty();
}

std::vector<double> linear_starts(const FitRange& range) {
  const Batch& batch = range.batch;
  const std::size_t n = range.n();
  const auto structure = structure_of(*batch.function);
  std::vector<char> is_component(n);
  for (const Components& parts : structure->families) {
    for (const auto& part : parts) {
      for (const std::size_t i : part) is_component[i] = 1;
    }
  }
  std::vector<std::size_t> fits(range.count);
  std::iota(fits.begin(), fits.end(), range.first);
  std::vector<double> starts = default_starts(batch, std::move(fits)).x;
  for (std::size_t at = 0; at < starts.size(); ++at)
    starts[at] = core::clamped(starts[at], batch.lower[range.first + at / n][at % n],
                               batch.upper[range.first + at / n][at % n]);
  const auto prepared = prepare(*batch.function, batch.recipe);
  range.evaluate(prepared, starts, [&](std::size_t k, auto cells, std::size_t) {
    const std::span start(&starts[k * n], n);
    std::vector<std::size_t> free = structure->linear;
    std::vector<double> x;
    const auto has_turned = [&](std::size_t i) {
      return is_component[i] != 0 && start[i] != 0 && !(x[i] / start[i] > 0);
    };
    do {
      x.assign(start.begin(), start.end());
      if (!solve_linear(batch, free, range.first + k, {&cells[0], &cells[1] - &cells[0]},
                        prepared->program.frame, x))
        return;
    } while (std::erase_if(free, has_turned) > 0);
    std::ranges::copy(x, start.begin());
  });
  return starts;
}

}  // namespace superlin::detail
