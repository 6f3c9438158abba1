// A sub-batch is a batch of local solves that a search or a method sets up as it goes. Each is run
// by the usual driver, on either back end, and the caller reads its results before it plans the
// next.
#pragma once

#include <atomic>
#include <chrono>

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

/// Whether a solve that ended so has a value of f.
inline bool has_value(Status status) {
  return status != Status::non_finite && status != Status::too_few_points &&
         status != Status::cancelled;
}

struct SubBatch : Verdicts {
  /// Each problem's row in the batch that the sub-batch draws on: of bounds, constants and data.
  std::vector<std::size_t> rows;
  /// The starts, and then the results.
  std::vector<double> x;
  /// Where not empty, in place of the batch's: a row for each problem or, without constraints, one.
  std::vector<double> lower, upper, constants;

  /// How far another result may be in each coordinate, for the two to be the same.
  std::vector<double> radius;
  /// Under constraints only.
  std::vector<double> violation, multipliers;
  std::vector<std::uint8_t> is_feasible;
  Work work;
  /// Told of a solve that has ended on the CPU, from any thread but one at a time.
  std::function<void(std::size_t k)> on_end;
  /// Each solve adds 1 to the runner's progress.
  bool is_counted = false;

  [[nodiscard]] std::size_t size() const { return rows.size(); }
  [[nodiscard]] const double* lower_of(const Batch& batch, std::size_t k) const {
    return lower.empty() ? batch.lower[rows[k]] : &lower[k * batch.spec.n];
  }
  [[nodiscard]] const double* upper_of(const Batch& batch, std::size_t k) const {
    return upper.empty() ? batch.upper[rows[k]] : &upper[k * batch.spec.n];
  }
  /// Whether it has a value of f, within the constraints.
  [[nodiscard]] bool has_usable_value(std::size_t k) const {
    return has_value(status[k]) && (is_feasible.empty() || is_feasible[k] != 0);
  }
  /// Among the solves of one fit, the least violation is best, and then the lowest cost. A
  /// converged solve wins a tie.
  [[nodiscard]] std::pair<double, double> rank(std::size_t k) const;
  /// The best from `first` to before `end`.
  [[nodiscard]] std::size_t lowest(std::size_t first, std::size_t end) const;
  /// Calls `visit(its lowest solve)` for each run of solves with the same row.
  void for_each_lowest(const auto& visit) const {
    for (std::size_t first = 0, end = 0; first < size(); first = end) {
      while (end < size() && rows[end] == rows[first]) ++end;
      visit(lowest(first, end));
    }
  }
  void add(std::size_t row, std::span<const double> start);
  /// With a copy of the row's bounds. Returns the start, which may still be changed.
  std::span<double> add_with_bounds(const Batch& batch, std::size_t row,
                                    std::span<const double> start);
  /// Fixes variable i of the last problem, which has n, at its start.
  void hold_last(std::size_t i, std::size_t n) {
    lower[lower.size() - n + i] = upper[upper.size() - n + i] = x[x.size() - n + i];
  }
  /// Makes every problem `cancelled`.
  void clear_results(std::size_t n);
  /// Makes room for the results under so many constraints.
  void clear_constrained(std::size_t constraints);
  /// Takes x and the verdict of problem `at` of the other sub-batch.
  void copy_result(std::size_t k, const SubBatch& other, std::size_t at);
  /// Visits all that a solve writes, but for the work.
  void for_each_result(auto& visit) {
    for_each_verdict_column([&](auto column) { visit(this->*column); });
    visit(x), visit(radius), visit(violation), visit(multipliers), visit(is_feasible);
  }
};

Work& operator+=(Work& total, const Work& more);

class Runner {
 public:
  /// This process alone solves them, and `batch` must outlive them.
  Runner(const Batch& batch, const Solver& solver, const Context& context);
  /// For another batch within the parent's work, whose progress, cancellation and communicator it
  /// shares.
  Runner(const Batch& batch, Runner& parent);

  /// From now on the communicator's members divide each sub-batch, and must all ask for the same
  /// ones.
  void divide_among(Communicator* communicator) { communicator_ = communicator; }
  [[nodiscard]] bool is_divided() const { return top_.communicator_ != nullptr; }
  /// Each member runs `solve` on its share of the sub-batch, and all learn every result and trace.
  void solve_together(Communicator& communicator, SubBatch& sub_batch,
                      const std::function<void(SubBatch&)>& solve, std::vector<double>& trace);

  void solve(SubBatch& sub_batch) { solve(sub_batch, *batch_.function, solver_); }
  /// `function` may differ from the batch's in its constants.
  void solve(SubBatch& sub_batch, const Function& function, const Solver& solver);
  /// Reports progress now and then. False once the run is cancelled, or out of time.
  bool go_on();
  /// A device's fatal error cancels the run.
  void add_outcome(const Outcome& own);

  [[nodiscard]] const Batch& batch() const { return batch_; }
  [[nodiscard]] const Solver& solver() const { return solver_; }
  [[nodiscard]] const Context& context() const { return context_; }
  /// The number of the batch's first fit in the whole run.
  [[nodiscard]] std::size_t first_fit() const { return context_.first_fit; }
  /// For the work between sub-batches.
  [[nodiscard]] std::size_t threads() const;

  /// Of the function, over all sub-batches and the work between them. Any thread may add to it.
  void count_evaluations(std::size_t more) const { top_.evaluations_ += more; }
  [[nodiscard]] std::size_t evaluations() const { return top_.evaluations_; }

  /// What is reported as progress.
  std::size_t done = 0, total = 1;
  std::optional<double> time_limit;
  bool is_cancelled = false, is_out_of_time = false;
  Outcome outcome;

 private:
  void solve_alone(SubBatch& sub_batch, const Function& function, Solver solver);

  Runner& top_ = *this;
  Communicator* communicator_ = nullptr;
  const Batch& batch_;
  const Solver& solver_;
  Context context_;
  Stopwatch age_;
  double next_report_ = 0;
  std::atomic<std::size_t> evaluations_ = 0;
};

}  // namespace superlin::detail
