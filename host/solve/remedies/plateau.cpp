#include "solve/remedies/plateau.hpp"

#include <algorithm>
#include <cmath>

#include "core/batch/errors.hpp"
#include "core/step/linear.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "solve/linear_start.hpp"

namespace superlin::detail {
namespace {

/// As a share of the diagonal, it keeps parameters that repeat each other from failing the solve.
constexpr double kPivotRidge = 1e-12;
/// A pivot of which that ridge is a larger share belongs to such a parameter.
constexpr double kMostRidgeShare = 0.01;

/// Whether the fit sees each parameter at its end, and tells it from the others.
bool is_determined(const Batch& batch, const Results& results, std::uint32_t k, std::size_t row) {
  const core::Spec& spec = batch.spec;
  std::vector<core::Role> roles(spec.n);
  std::vector<double> matrix(results.after_x(k), results.after_x(k) + spec.entries), shift(spec.n);
  core::assign_roles(spec, results.value[k], false, results.x(k).data(), matrix.data(),
                     batch.lower[row], batch.upper[row], roles.data());
  core::keep_free(spec, roles.data(), matrix.data());
  for (int i = 0; i < spec.n; ++i) shift[i] = kPivotRidge * matrix[spec.offset(i) + i];
  double ridge_share = 0;
  core::factorise(spec, matrix.data(), shift.data(), matrix.data(), ridge_share);
  return std::ranges::count(roles, core::Role::undetermined) == 0 && ridge_share < kMostRidgeShare;
}

}  // namespace

std::vector<Retry> retries_from_plateaus(const Batch& batch, const Block& block,
                                         std::span<const std::uint32_t> fits) {
  const auto structure = structure_of(*batch.function);
  std::vector<Retry> retries;
  // A solve with a limit of its own is one of several anyway.
  if (structure->linear.empty() || structure->nonlinear.empty() || !batch.spec.reviews_progress)
    return retries;
  const Results& results = block.results;
  const std::size_t n = batch.spec.n;
  std::optional<PointEvaluator> evaluator;
  for (const std::uint32_t k : fits) {
    const std::size_t row = batch.row_of(block.first + k);
    if (results.status[k] != Status::singular && is_determined(batch, results, k, row)) continue;
    Retry retry{{block, k}, std::vector<double>(n)};
    for (std::size_t i = 0; i < n; ++i)
      retry.x[i] = core::clamped(block.starts[k * n + i], batch.lower[row][i], batch.upper[row][i]);
    if (!evaluator) evaluator.emplace(batch, Variant::plain);
    if (!solve_linear(batch, structure->linear, row, {evaluator->at(row, retry.x), 1},
                      evaluator->frame(), retry.x))
      continue;
    for (std::size_t i = 0; i < n; ++i) retry.reach[i] = std::abs(retry.x[i]);
    retries.push_back(std::move(retry));
  }
  return retries;
}

}  // namespace superlin::detail
