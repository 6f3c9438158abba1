// The fits that this process works on, and the running of a program over some of them.
#pragma once

#include "base/parallel.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

inline constexpr std::size_t kFitsForAThread = 512;

/// Runs a program for `count` fits, from several threads. Each thread makes a visitor of its own,
/// which is called as `visit(k, the frame's cells, usable points)`.
void evaluate_fits(const Runner& runner, const std::shared_ptr<const Prepared>& prepared,
                   std::size_t count, const auto& fit_of, const auto& x_of,
                   const auto& make_visitor) {
  runner.count_evaluations(count);
  in_parallel(count, runner.threads(), kFitsForAThread, [&](std::size_t begin, std::size_t end) {
    auto visit = make_visitor();
    Evaluator evaluator(runner.batch(), prepared, end - begin);
    evaluator.for_each(begin, end, fit_of, x_of, [&](std::size_t k, auto cells) {
      visit(k, cells, evaluator.usable((k - begin) % evaluator.lanes()));
    });
  });
}

/// Frames of a fit's plain program that need no pass over its points.
class KnownFrames {
 public:
  [[nodiscard]] virtual bool has(std::size_t fit) const = 0;
  /// Writes the value, the magnitude and the matrix, from any thread. Returns the fit's points.
  virtual std::size_t write(std::size_t fit, const Frame& frame, double* cells) const = 0;

 protected:
  ~KnownFrames() = default;
};

struct FitRange {
  const Batch& batch;
  const FitOptions& options;
  Runner& runner;
  /// This process has `count` fits from `first`. Arrays by fit begin there.
  std::size_t first, count;
  /// At the estimates, or null.
  const KnownFrames* known = nullptr;

  [[nodiscard]] std::size_t n() const { return batch.spec.n; }
  [[nodiscard]] bool is_fixed(std::size_t k, std::size_t i) const {
    return batch.lower[first + k][i] == batch.upper[first + k][i];
  }
  [[nodiscard]] bool is_on_bound(std::size_t k, std::size_t i, double x) const {
    return !is_fixed(k, i) && (x <= batch.lower[first + k][i] || x >= batch.upper[first + k][i]);
  }
  /// As evaluate_fits(), for every fit at its row of `x`.
  void evaluate(const std::shared_ptr<const Prepared>& prepared, const std::vector<double>& x,
                const auto& visit) const {
    evaluate_fits(
        runner, prepared, count, [&](std::size_t k) { return first + k; },
        [&](std::size_t k) { return &x[k * n()]; }, [&] { return visit; });
  }
};

/// Whether the cost is -log L as it stands, so that no residuals scale the errors.
inline bool has_absolute_errors(const FitOptions& options) {
  return options.absolute_sigma || options.loss == Loss::poisson ||
         options.loss == Loss::likelihood;
}

/// All that an evaluator needs to know of a function that reads no batch's data.
inline Batch bare_batch(const Function& function) {
  Batch batch;
  batch.function = &function;
  batch.spec.n = static_cast<int>(function.variables.size());
  return batch;
}

}  // namespace superlin::detail
