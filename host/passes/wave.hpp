// A wave is a batch of local solves that a search or a method sets up as it goes. Each is run by
// the usual driver, on either back end, and the caller reads its results before it plans the next.
#pragma once

#include <chrono>

#include "run/entry.hpp"

namespace superlin::detail {

struct Wave {
  /// Each problem's row in the batch that the wave draws on: of bounds, constants and data.
  std::vector<std::size_t> rows;
  /// The starts, and then the results.
  std::vector<double> x;
  /// Where not empty, in place of the batch's: a row for each problem or, without constraints, one.
  std::vector<double> lower, upper, constants;

  std::vector<Status> status;
  /// A fit's value is half its cost.
  std::vector<double> value, gradient_norm;
  /// How far another result may be for the two to be the same: in value, and in each coordinate.
  std::vector<double> value_radius, radius;
  std::vector<std::uint32_t> iterations;
  std::vector<std::uint8_t> kink;
  /// Under constraints only.
  std::vector<double> violation, multipliers;
  std::vector<std::uint8_t> is_feasible;
  Work work;

  [[nodiscard]] std::size_t size() const { return rows.size(); }
  void add(std::size_t row, std::span<const double> start);
  /// Makes every problem `cancelled`.
  void clear_results(std::size_t n);
  /// Visits all that a solve writes, but for the work.
  void for_each_result(auto& visit) {
    visit(x), visit(status), visit(value), visit(gradient_norm), visit(value_radius), visit(radius);
    visit(iterations), visit(kink), visit(violation), visit(multipliers), visit(is_feasible);
  }
};

Work& operator+=(Work& total, const Work& more);

class Waves {
 public:
  /// This process alone solves them, and `batch` must outlive them.
  Waves(const Batch& batch, const Solver& solver, const Context& context);

  void solve(Wave& wave) { solve(wave, *batch_.function, solver_); }
  /// `function` may differ from the batch's in its constants.
  void solve(Wave& wave, const Function& function, Solver solver);
  /// Reports progress now and then. False once the run is cancelled, or out of time.
  bool go_on();

  [[nodiscard]] const Batch& batch() const { return batch_; }
  [[nodiscard]] const Solver& solver() const { return solver_; }
  /// For the work between waves.
  [[nodiscard]] std::size_t threads() const;

  /// What is reported as progress.
  std::size_t done = 0, total = 1;
  std::optional<double> time_limit;
  bool is_cancelled = false, is_out_of_time = false;
  Outcome outcome;

 private:
  const Batch& batch_;
  const Solver& solver_;
  Context context_;
  Stopwatch age_;
  double next_report_ = 0;
};

}  // namespace superlin::detail
