#include "solve/guess/spreads.hpp"

#include <cmath>

#include "engine/dispatch/plan.hpp"
#include "model/stages.hpp"
#include "solve/fit_range.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

/// A spread is tried at 10 to these powers, and then twice about the best.
constexpr int kLargestDecade = 24, kDecadeStep = 4;
constexpr double kFinerFactors[] = {10, 0.1, 10, 0.1, 3, 1.0 / 3};

/// The parameters that least squares cannot see.
std::vector<std::size_t> spreads_of(const Function& model) {
  const std::vector<std::size_t> seen = variables_under(model.graph, model.root);
  std::vector<std::size_t> found;
  for (std::size_t i = 0; i < model.variables.size(); ++i) {
    if (!std::ranges::binary_search(seen, i)) found.push_back(i);
  }
  return found;
}

SubBatch fit_curves(Runner& runner, std::vector<std::size_t> fits,
                    std::span<const std::size_t> spreads) {
  const Batch& batch = runner.batch();
  const std::size_t n = batch.spec.n, total = batch.problems / batch.group();
  const auto held_at_one = [&](const Rows& rows, std::vector<double>& kept) {
    kept.assign(rows.data, rows.data + (rows.stride > 0 ? total : 1) * n);
    for (std::size_t row = 0; row < kept.size(); row += n) {
      for (const std::size_t i : spreads) kept[row + i] = 1;
    }
    return Rows{kept.data(), rows.stride};
  };
  const auto curve = batch.function->programs.get<Function>("least squares", [&] {
    auto function = batch.function->copy();
    function->distributions.clear();
    return function;
  });
  std::vector<double> lower, upper, given;
  Batch squares = batch;
  squares.lower = squares.starts.box.lower = held_at_one(batch.lower, lower);
  squares.upper = squares.starts.box.upper = held_at_one(batch.upper, upper);
  squares.starts.given = held_at_one(batch.starts.given, given);
  plan_batch(*curve, runner.solver(), {}, true, squares);
  Runner inner(squares, runner);
  return guess_starts(inner, std::move(fits));
}

}  // namespace

SubBatch starts_from_least_squares(Runner& runner, std::vector<std::size_t> fits) {
  const Batch& batch = runner.batch();
  const std::size_t n = batch.spec.n;
  const std::vector<std::size_t> spreads = spreads_of(*batch.function);
  const SubBatch plain = default_starts(batch, fits);
  SubBatch sub_batch = fit_curves(runner, std::move(fits), spreads);
  for (std::size_t k = 0; k < sub_batch.size(); ++k) {
    for (const std::size_t i : spreads) sub_batch.x[k * n + i] = plain.x[k * n + i];
  }
  std::vector<double> lowest(sub_batch.size(), HUGE_VAL);
  const auto try_values = [&](std::span<const std::size_t> moved, const auto& value_after) {
    std::vector<double> trial = sub_batch.x;
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      for (const std::size_t i : moved) {
        const std::size_t fit = sub_batch.rows[k];
        if (std::isnan(batch.starts.given_or_fixed(fit, static_cast<int>(i))))
          trial[k * n + i] = core::clamped(value_after(trial[k * n + i]), batch.lower[fit][i],
                                           batch.upper[fit][i]);
      }
    }
    evaluate_fits(
        runner, batch.prepared, sub_batch.size(), [&](std::size_t k) { return sub_batch.rows[k]; },
        [&](std::size_t k) { return &trial[k * n]; },
        [&] {
          return [&](std::size_t k, auto cells, std::size_t) {
            if (!(cells[batch.program().frame.value()] < lowest[k])) return;
            lowest[k] = cells[batch.program().frame.value()];
            std::copy_n(&trial[k * n], n, &sub_batch.x[k * n]);
          };
        });
  };
  for (const std::size_t& i : spreads) {
    for (int decade = -kLargestDecade; decade <= kLargestDecade; decade += kDecadeStep)
      try_values({&i, 1}, [&](double) { return std::pow(10.0, decade); });
    for (const double factor : kFinerFactors)
      try_values({&i, 1}, [&](double value) { return value * factor; });
  }
  return sub_batch;
}

}  // namespace superlin::detail
