// What the stages of a batch of fits work on: guessing, constraints, sharing and statistics.
#pragma once

#include "base/parallel.hpp"
#include "cpu/code/lane_evaluator.hpp"
#include "passes/wave.hpp"

namespace superlin::detail {

struct Stage {
  const Batch& batch;
  const FitOptions& options;
  Waves& waves;
  /// This process has `count` fits from `first`. Arrays by fit begin there.
  std::size_t first, count;

  [[nodiscard]] std::size_t n() const { return batch.spec.n; }
  [[nodiscard]] bool is_fixed(std::size_t k, std::size_t i) const {
    return batch.lower[first + k][i] == batch.upper[first + k][i];
  }
  [[nodiscard]] bool is_on_bound(std::size_t k, std::size_t i, double x) const {
    return x <= batch.lower[first + k][i] || x >= batch.upper[first + k][i];
  }

  /// Calls `visit(k, frame's cells, usable points)` for each fit, from several threads, with the
  /// fit's own program run at its row of `x`.
  void evaluate(const std::vector<double>& x, const auto& visit) const {
    evaluate_with(x, [&] { return visit; });
  }
  /// The same, where each thread makes a visitor of its own.
  void evaluate_with(const std::vector<double>& x, const auto& make_visitor) const {
    in_parallel(count, waves.threads(), 512, [&](std::size_t begin, std::size_t end) {
      auto visit = make_visitor();
      LaneEvaluator evaluator(batch, batch.prepared, end - begin);
      evaluator.for_each(
          begin, end, [&](std::size_t k) { return first + k; },
          [&](std::size_t k) { return &x[k * n()]; },
          [&](std::size_t k, auto cells) {
            visit(k, cells, evaluator.usable((k - begin) % evaluator.lanes()));
          });
    });
  }
};

/// Once fit k's covariance holds the inverse of its information: scales it, and settles the errors
/// and the status.
void finish_errors(const Stage& stage, std::size_t k, double cost, std::int64_t dof,
                   FitResult& result);

}  // namespace superlin::detail
