// solve(): a family of minimisations.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/interior/dispatcher.hpp"
#include "engine/dispatch/plan.hpp"
#include "minimize/family.hpp"
#include "solve/constraints/constrained.hpp"

namespace superlin {
namespace detail {
namespace {

using enum core::interior::ResultCell;

class MinimisationFamily final : public FamilyKind {
 public:
  MinimisationFamily(const Function& function, const Numbers& constants, const Starts& starts,
                     const SolveOptions& options, const Context& context)
      : function_(function),
        options_(options),
        context_(context),
        inputs_(function.variables, function.constants, constants, starts, options, context, true),
        runner_(batch_, options.solver, context),
        rows_of_constraints_(rows_of_constraints(function.constraints)) {
    if (options.sensitivities && function.calls_back())
      refuse("sensitivities need a recorded function, and this one is a callback");
    batch_.starts = inputs_.starts;
    batch_.constants = inputs_.constants;
    batch_.lower = inputs_.bounds.lower, batch_.upper = inputs_.bounds.upper;
    batch_.problems = inputs_.size.rows();
    plan_batch(function, options.solver, {}, inputs_.bounds.any, batch_);
    // Only its sizes are used, so a family that never needs the method's plan does not pay for one.
    shape_.n = shape_.groups = shape_.reported = batch_.spec.n;
    shape_.m = static_cast<int>(function.constraints.size());
    shape_.constants = static_cast<int>(function.constants);
    if (!solves_by_interior_point() && !options.sensitivities) return;
    plan_ = plan_interior(function, batch_.spec.bounded);
    shape_ = plan_->shape();
    if (options.sensitivities) std::ignore = plan_->derivatives();
  }

  Solutions run() {
    const auto [first, end] = context_.share(inputs_.size.rows());
    context_.begin_work();
    runner_.total = std::max<std::size_t>(end - first, 1);
    Solutions solutions;
    if (!can_stay_on_device() || !solve_on_device(solutions)) {
      inputs_.mirrors.bring_all();
      solutions = solve_rows(*this, runner_, {first, end}, inputs_, options_.sensitivities);
    }
    finish_family(inputs_, options_, context_, runner_.outcome, solutions);
    return solutions;
  }

 private:
  [[nodiscard]] const core::interior::Shape& shape() const override { return shape_; }
  [[nodiscard]] std::size_t starts_of_a_row() const override {
    return 1 + inputs_.starts.sampling.count;
  }
  [[nodiscard]] bool solves_by_interior_point() const override {
    return !function_.constraints.empty() && suits_interior_point(function_, options_.solver);
  }

  [[nodiscard]] std::size_t threads(const Runner& runner, std::size_t solves) const override {
    if (!solves_by_interior_point() && batch_.gpu_step == GpuStep::library) return 1;
    return thread_count(batch_, runner.solver(), context_, solves);
  }

  [[nodiscard]] InteriorSolver interior_solver(Runner& runner) const override {
    InteriorSolver solver = interior_solver_for(runner);
    solver.settings.depth = static_cast<int>(options_.depth);
    return solver;
  }

  // Every row gets the same samples, so its answer does not depend on its place in the table.
  void add_starts(const Runner&, RowRange rows, InteriorSolves& solves) const override {
    const core::StartPlan& plan = inputs_.starts;
    if (plan.sampling.count == 0) {
      resize_unwritten(solves.rows, rows.size()),
          resize_unwritten(solves.starts, rows.size() * plan.n);
      std::iota(solves.rows.begin(), solves.rows.end(), rows.first);
      double* next = solves.starts.data();
      for (const std::size_t row : solves.rows) {
        for (int i = 0; i < plan.n; ++i) *next++ = plan.given_or_fixed(row, i);
      }
      return;
    }
    std::vector<double> given(plan.n);
    for (std::size_t row = rows.first; row < rows.end; ++row) {
      bool is_complete = true;
      for (int i = 0; i < plan.n; ++i)
        given[i] = plan.given_or_fixed(row, i), is_complete = is_complete && !std::isnan(given[i]);
      if (is_complete) solves.add(row, given);
      const std::size_t samples = is_complete && !plan.asked_for_samples ? 0 : plan.sampling.count;
      for (std::size_t sample = 0; sample < samples; ++sample) {
        const std::span<double> x = solves.add(row, given);
        for (int i = 0; i < plan.n; ++i)
          x[i] = inputs_.sample(row, i, given[i], plan.sampling.draw(sample, 0, i));
      }
    }
  }

  void write_multipliers(const double* by_row, bool has_any, double* to) const {
    for (const auto [row, sign] : rows_of_constraints_)
      *to++ = has_any ? sign * by_row[row] + 0.0 : std::nan("");
  }

  void make_room(std::size_t rows, Solutions& solutions) const override {
    resize_unwritten(solutions.x, rows * shape_.n);
    resize_unwritten(solutions.multipliers, rows * rows_of_constraints_.size());
    if (options_.sensitivities) resize_unwritten(solutions.dx, rows * shape_.n * shape_.constants);
  }

  void write(const Runner&, const InteriorSolves& best, std::size_t first,
             Solutions& solutions) const override {
    std::ranges::copy(best.x, &solutions.x[first * shape_.n]);
    if (options_.sensitivities)
      std::ranges::copy(best.x_slopes, solutions.dx.data() + first * shape_.n * shape_.constants);
    for (std::size_t k = 0; k < best.size(); ++k)
      write_multipliers(best.multipliers.data() + k * shape_.m, best.converged(k),
                        solutions.multipliers.data() + (first + k) * rows_of_constraints_.size());
  }

  [[nodiscard]] bool can_stay_on_device() const {
    return options_.results_on_device && starts_of_a_row() == 1 &&
           options_.solver.device != Device::cpu && inputs_.starts.is_complete(0) &&
           suits_interior_point(function_, options_.solver);
  }

  /// The kernel reads the constants, and writes x and the sensitivities, where they are to stay.
  /// Only the rows that need a recovery pass through the host. False where the device has failed.
  bool solve_on_device(Solutions& solutions) {
    InteriorSolver solver = interior_solver(runner_);
    plan_ = plan_interior(function_, batch_.spec.bounded);
    shape_ = plan_->shape();
    GpuModule& module = context_.module();
    const std::size_t rows = inputs_.size.rows(), n = shape_.n, k = shape_.constants;
    Solutions::OnDevice there{inputs_.mirrors.device(), {}, {}, {}};
    there.x = module.allocate(there.device, rows * n);
    if (options_.sensitivities) {
      there.dvalue = module.allocate(there.device, rows * k);
      there.dx = module.allocate(there.device, rows * n * k);
    }
    std::vector<double> results(rows * kResultCells), multipliers(rows * shape_.m);
    InteriorBatch batch{solver.plan(),
                        solver.settings,
                        {.lower = batch_.lower,
                         .upper = batch_.upper,
                         .constants = batch_.constants,
                         .starts = inputs_.starts.given,
                         .start_multipliers = {},
                         .results = results.data(),
                         .x = there.x.get(),
                         .multipliers = multipliers.data(),
                         .value_slopes = there.dvalue.get(),
                         .x_slopes = there.dx.get()},
                        rows,
                        &inputs_.mirrors,
                        true};
    batch.settings.sensitivities = options_.sensitivities;
    for (std::size_t row = 0; row < rows; ++row)
      batch.status(row) = static_cast<double>(Status::cancelled);
    runner_.outcome.add(
        drive_interior(batch, options_.solver, context_, [&] { return runner_.go_on(); }));
    if (!runner_.outcome.device_error.empty()) return false;

    InteriorSolves again(shape_, options_.sensitivities);
    for (std::size_t row = 0; row < rows; ++row) {
      if (!InteriorSolver::has_symptom(&results[row * kResultCells])) continue;
      inputs_.mirrors.bring(batch_.constants[row], k * sizeof(double));
      add_starts(runner_, {row, row + 1}, again);
    }
    solver.solve(again);
    for (std::size_t at = 0; at < again.size(); ++at) {
      const std::size_t row = again.rows[at];
      std::ranges::copy(again.of(again.results, at), &results[row * kResultCells]);
      std::ranges::copy(again.of(again.multipliers, at), multipliers.data() + row * shape_.m);
      for (const auto& [to, from] :
           {std::pair(there.x.get(), again.of(again.x, at)),
            std::pair(there.dvalue.get(), again.of(again.value_slopes, at)),
            std::pair(there.dx.get(), again.of(again.x_slopes, at))}) {
        if (to != nullptr)
          module.copy(there.device, to + row * from.size(), from.data(), from.size_bytes());
      }
    }
    solutions.multipliers.resize(rows * rows_of_constraints_.size());
    for (std::size_t row = 0; row < rows; ++row) {
      const double* result = &results[row * kResultCells];
      const Status status =
          solutions.status.emplace_back(static_cast<Status>(static_cast<int>(result[kStatus])));
      solutions.value.push_back(result[kValue]), solutions.violation.push_back(result[kViolation]);
      solutions.iterations.push_back(static_cast<std::uint32_t>(result[kIterations]));
      solutions.hits.push_back(status == Status::converged ? 1 : 0);
      write_multipliers(multipliers.data() + row * shape_.m, status == Status::converged,
                        solutions.multipliers.data() + row * rows_of_constraints_.size());
    }
    solutions.on_device = std::move(there);
    return true;
  }

  const Function& function_;
  const SolveOptions& options_;
  const Context& context_;
  FamilyInputs inputs_;
  Batch batch_;
  Runner runner_;
  std::vector<RowOfConstraint> rows_of_constraints_;
  core::interior::Shape shape_;
  /// It has the shape's tables.
  std::shared_ptr<const InteriorPlan> plan_;
};

}  // namespace

Solutions run_family(const Function& function, const Numbers& constants, const Starts& starts,
                     const SolveOptions& options, const Context& context) {
  const Stopwatch stopwatch;
  Solutions solutions = MinimisationFamily(function, constants, starts, options, context).run();
  solutions.seconds = stopwatch.seconds();
  return solutions;
}

}  // namespace detail

Solutions solve(const Objective& objective, const Numbers& constants, const Starts& starts,
                const SolveOptions& options) {
  return detail::run_family(detail::FunctionAccess::of(objective), constants, starts, options, {});
}

}  // namespace superlin
