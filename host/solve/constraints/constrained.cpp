#include "solve/constraints/constrained.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/trace.hpp"
#include "engine/dispatch/failure.hpp"
#include "program/kinks.hpp"
#include "solve/constraints/lagrangian.hpp"
#include "solve/constraints/lifting.hpp"

namespace superlin::detail {
namespace {

using enum core::interior::ResultCell;

/// Two results are the same within these shares of a variable's scale: at a regular minimum, and at
/// a doubtful one.
constexpr double kRegularRadius = 100, kDoubtfulRadius = 1e-4;

/// An equality pushes either way, so any kink in it may bend the Lagrangian downward.
bool has_concave_kinks(const Function& function) {
  return *function.programs.get<bool>("concave kinks", [&] {
    Graph graph = function.graph;
    NodeId sum = function.root;
    for (const auto& [gap, relation] : function.constraints)
      sum = graph.apply(relation == Relation::at_least ? Op::sub : Op::add, sum,
                        relation == Relation::equal ? graph.apply(Op::sin, gap) : gap);
    return std::make_shared<bool>(Kinks(graph, sum, false).may_be_concave());
  });
}

void write_results(const InteriorSolves& solves, const Function& function, double feasibility,
                   SubBatch& sub_batch) {
  const std::size_t n = function.variables.size(), m = function.constraints.size();
  const std::vector<RowOfConstraint> rows = rows_of_constraints(function.constraints);
  sub_batch.clear_results(n);
  sub_batch.clear_constrained(m);
  for (std::size_t k = 0; k < solves.size(); ++k) {
    if ((sub_batch.status[k] = solves.status(k)) == Status::cancelled) continue;
    const auto rounds = static_cast<std::size_t>(sub_batch.gradients[k] = solves.at(k, kRounds));
    sub_batch.iterations[k] = static_cast<std::uint32_t>(solves.at(k, kIterations));
    sub_batch.work += {sub_batch.iterations[k], rounds, rounds, rounds};
    sub_batch.value[k] = solves.value(k);
    sub_batch.gradient_norm[k] = solves.at(k, kGradientNorm);
    sub_batch.value_radius[k] = solves.at(k, kValueRadius);
    sub_batch.violation[k] = solves.at(k, kViolation);
    sub_batch.is_feasible[k] = solves.is_feasible(k) ? 1 : 0;
    sub_batch.on_kink[k] = solves.at(k, kIsOnKink) != 0 ? 1 : 0;
    const double share =
        solves.at(k, kIsDoubtful) != 0 ? kDoubtfulRadius : kRegularRadius * feasibility;
    for (std::size_t i = k * n; i < (k + 1) * n; ++i) {
      sub_batch.x[i] = solves.x[i];
      sub_batch.radius[i] = share * solves.lengths[i] + 1e-14 * std::abs(solves.x[i]);
    }
    for (std::size_t j = 0; j < m; ++j)
      sub_batch.multipliers[k * m + j] =
          rows[j].sign * solves.multipliers[k * m + rows[j].row] + 0.0;
  }
}

/// A recovery's iterates are not traced, but its end is.
void solve_traced(Runner& runner, InteriorSolver& solver, InteriorSolves& solves,
                  std::vector<double>& trace) {
  const Batch& batch = runner.batch();
  const int n = batch.spec.n;
  std::vector<double> last(solves.size() * n), iterations(solves.size());
  const auto add = [&](std::size_t k, core::Strided<double> result, core::Strided<double> x) {
    double step = 0;
    for (int i = 0; i < n; ++i)
      step = std::max(step, std::abs(x[i] - std::exchange(last[k * n + i], x[i])));
    iterations[k] = result[kIterations];
    const double norm = result[kGradientNorm];
    trace.insert(trace.end(),
                 {static_cast<double>(solves.rows[k]), iterations[k], result[kValue],
                  std::isfinite(norm) ? norm : std::nan(""), iterations[k] > 0 ? step : 0, 0});
    trace.insert(trace.end(), &last[k * n], &last[k * n] + n);
    if (batch.observe) batch.observe(&trace[trace.size() - core::kTraceFields - n]);
  };
  solver.observe = add;
  solver.observed =
      std::ranges::count_if(solves.rows, [&](std::size_t row) { return row < batch.traced; });
  solver.solve(solves);
  for (std::size_t k = 0; k < solver.observed; ++k) {
    if (solves.status(k) != Status::cancelled &&
        !std::ranges::equal(solves.of(solves.x, k), solves.of(last, k)))
      add(k, {&solves.at(k, kStatus), 1}, {&solves.x[k * n], 1});
  }
}

}  // namespace

bool suits_interior_point(const Function& function, const Solver& solver) {
  return !function.is_model() && !function.calls_back() && !solver.exact &&
         !solver.gradient_tolerance &&
         (solver.method == Method::ocp1 || solver.method == Method::newton);
}

InteriorSolver interior_solver_for(Runner& runner) {
  const Batch& batch = runner.batch();
  InteriorSolver solver(
      plan_interior(*batch.function, batch.spec.bounded), runner.solver(), runner.context(),
      [&runner] { return runner.go_on(); }, runner.outcome);
  solver.lower = batch.lower, solver.upper = batch.upper, solver.constants = batch.constants;
  solver.has_concave_kinks = solver.plan().has_kinks && has_concave_kinks(*batch.function);
  if (solver.plan().has_kinks && has_kinks_to_lift(*batch.function))
    solver.solve_lifted = [&runner](InteriorSolves& solves,
                                    const core::interior::Settings& settings) {
      solve_lifted(runner, solves, settings);
    };
  solver.fall_back = [&runner](InteriorSolves& solves, std::size_t most_iterations) {
    solve_by_penalty(runner, solves, most_iterations);
  };
  return solver;
}

void solve_by_penalty(Runner& runner, InteriorSolves& solves, std::size_t most_iterations) {
  const std::vector<RowOfConstraint> rows =
      rows_of_constraints(runner.batch().function->constraints);
  const std::size_t m = rows.size();
  SubBatch sub_batch;
  sub_batch.rows = solves.rows, sub_batch.x = solves.starts;
  m == 0 ? runner.solve(sub_batch) : solve_augmented(runner, sub_batch, most_iterations, nullptr);
  solves.clear_results();
  for (std::size_t k = 0; k < solves.size(); ++k) {
    if (sub_batch.status[k] == Status::cancelled) continue;
    solves.set_status(k, sub_batch.status[k]);
    solves.at(k, kValue) = sub_batch.value[k];
    solves.at(k, kViolation) = m > 0 ? sub_batch.violation[k] : 0;
    solves.at(k, kGradientNorm) = sub_batch.gradient_norm[k];
    solves.at(k, kValueRadius) = sub_batch.value_radius[k];
    solves.at(k, kIterations) = solves.at(k, kRounds) = sub_batch.iterations[k];
    solves.at(k, kIsFeasible) = sub_batch.has_usable_value(k) ? 1 : 0;
    solves.at(k, kIsOnKink) = sub_batch.on_kink[k];
    std::ranges::copy(solves.of(sub_batch.x, k), &solves.x[k * solves.shape->n]);
    for (std::size_t j = 0; j < m; ++j)
      solves.multipliers[k * m + rows[j].row] = rows[j].sign * sub_batch.multipliers[k * m + j];
  }
}

void solve_constrained(Runner& runner, SubBatch& sub_batch, std::vector<double>* trace) {
  const Batch& batch = runner.batch();
  if (batch.function->constraints.empty()) return runner.solve(sub_batch);
  if (!suits_interior_point(*batch.function, runner.solver()))
    return solve_augmented(runner, sub_batch, runner.solver().max_iterations, trace);
  InteriorSolver solver = interior_solver_for(runner);
  InteriorSolves solves(solver.plan().shape(), false);
  solves.rows = sub_batch.rows, solves.starts = sub_batch.x;
  trace != nullptr&& batch.traced > 0 ? solve_traced(runner, solver, solves, *trace)
                                      : solver.solve(solves);
  runner.is_cancelled = runner.is_cancelled || is_fatal(runner.outcome.device_error);
  write_results(solves, *batch.function, solver.settings.feasibility, sub_batch);
}

}  // namespace superlin::detail
