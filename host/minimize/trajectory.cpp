// The control problem's exact optimum: its cost is minimised over x_1..x_{N+1} together.
#include <algorithm>
#include <cmath>

#include "base/limits.hpp"
#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/bounds.hpp"
#include "engine/dispatch/entry.hpp"
#include "engine/dispatch/weight.hpp"

namespace superlin::detail {
namespace {

/// Its variables are the stages in order, so its Hessian is banded. Its constants are the
/// objective's, and then x_0.
void build_cost(const Function& f, const std::vector<double>& weight, std::size_t stages,
                Function& cost) {
  const std::size_t n = f.variables.size();
  Graph& g = cost.graph;
  cost.constants = f.constants + n;
  const auto x = [&](std::size_t k, std::size_t i) {
    return k == 0 ? g.leaf(Op::problem_constant, f.constants + i)
                  : g.leaf(Op::variable, (k - 1) * n + i);
  };
  cost.root = g.constant(0);
  const auto add = [&](NodeId term) { cost.root = g.apply(Op::add, cost.root, term); };
  for (std::size_t k = 0; k <= stages; ++k) {
    add(g.import(f.graph, f.root, [&](const Node& leaf) {
      return leaf.op == Op::variable ? x(k, leaf.index()) : g.leaf(leaf.op, leaf.index());
    }));
    if (k == 0) continue;
    cost.variables.insert(cost.variables.end(), f.variables.begin(), f.variables.end());
    const auto control = [&](std::size_t i) { return g.apply(Op::sub, x(k, i), x(k - 1, i)); };
    for (std::size_t at = 0; at < weight.size(); ++at) {
      const NodeId product =
          g.apply(Op::mul, control(at % n), control(weight.size() > n ? at / n : at));
      add(g.apply(Op::mul, g.constant(weight[at] / 2), product));
    }
  }
}

/// For each of `count` problems, its row `times` over.
std::vector<double> repeat(const Rows& rows, std::size_t count, std::size_t width,
                           std::size_t times) {
  std::vector<double> out;
  for (std::size_t row = 0; row < count * times; ++row)
    out.insert(out.end(), rows[row / times], rows[row / times] + width);
  return out;
}

/// With no iterations, a run only finds f at its starts, and whether they are minima.
Options only_looking(Options options) {
  options.keep_starts = true;
  options.traces = 0;
  options.solver.method = Method::newton;
  options.solver.exact = true;
  options.solver.weight = {};
  options.solver.max_iterations = 0;
  options.solver.progress = {};
  return options;
}

Solver to_rounding_noise(Solver solver) {
  solver.method = Method::ocp1;
  solver.exact = false;
  solver.weight = {};
  solver.tolerance = 0;
  solver.gradient_tolerance.reset();
  return solver;
}

/// Appends one start's x_0, from `origins`, and its next `stages` points, from `along`.
void trace_trajectory(std::size_t start, std::size_t n, std::size_t stages,
                      const StartResults& origins, const StartResults& along,
                      std::vector<Iterate>& traces) {
  for (std::size_t k = 0; k <= stages; ++k) {
    const StartResults& from = k == 0 ? origins : along;
    const std::size_t row = k == 0 ? start : start * stages + k - 1;
    const double* x = &from.x[row * n];
    double step = 0;
    for (std::size_t i = 0; i < n && k > 0; ++i)
      step = std::max(step, std::abs(x[i] - traces.back().x[i]));
    traces.push_back({start, k, from.value[row], from.gradient_norm[row], step, 0, {x, x + n}});
  }
}

}  // namespace

Result run_trajectory(const Function& function, const Starts& starts, const Options& options,
                      const Context& context) {
  const std::size_t n = function.variables.size(), stages = options.solver.horizon + 1;
  const std::vector<double> weight = checked_weight(options.solver, Method::trajectory, n);
  if (n * stages > kMaxVariables) {
    refuse("horizon = {}: the trajectory has {} unknowns, and the limit is {}",
           options.solver.horizon, n * stages, kMaxVariables);
  }
  // Each member of a communicator would find the same, so only rank 0's counts.
  context.begin_work();
  const Context alone{.gpu = context.gpu};

  Options looking = only_looking(options);
  const StartResults first = run_minimize(function, starts, looking, alone).starts;
  const std::size_t count = first.status.size();
  require_memory(static_cast<double>(count) * static_cast<double>(stages * (64 * n + 128)),
                 "the trajectories");

  BatchSize size;
  const Bounds bounds(options.bounds, function.variables, size, "bounds");
  const Rows constants = size.rows_of(options.constants.view(), function.constants, "constants"),
             origins{first.x.data(), n};
  std::vector<double> cost_constants;
  for (std::size_t start = 0; start < count; ++start) {
    cost_constants.insert(cost_constants.end(), constants[start],
                          constants[start] + function.constants);
    cost_constants.insert(cost_constants.end(), origins[start], origins[start] + n);
  }
  Function cost;
  build_cost(function, weight, stages, cost);
  const Options solving{
      .bounds = {repeat(bounds.lower, count, n, stages), repeat(bounds.upper, count, n, stages)},
      .constants = cost_constants,
      .solver = to_rounding_noise(options.solver)};
  const Result optimum =
      run_minimize(cost, {.points = repeat(origins, count, n, stages)}, solving, alone);

  std::vector<double> ends;
  for (std::size_t start = 1; start <= count; ++start) {
    const double* last = &optimum.starts.x[(start * stages - 1) * n];
    ends.insert(ends.end(), last, last + n);
  }
  Result result = run_minimize(function, {.points = ends}, looking, alone);
  looking.bounds = solving.bounds;
  looking.constants = repeat(constants, count, function.constants, stages);
  StartResults along = run_minimize(function, {.points = optimum.starts.x}, looking, alone).starts;
  along.x = optimum.starts.x;

  result.statuses.clear();
  for (std::size_t start = 0; start < count; ++start) {
    const bool solved = optimum.starts.status[start] == Status::converged;
    if (!solved && result.starts.status[start] != Status::converged)
      result.starts.status[start] = optimum.starts.status[start];
    ++result.statuses[result.starts.status[start]];
    result.starts.iterations[start] = static_cast<std::uint32_t>(stages);
    result.costs.push_back(solved ? optimum.starts.value[start] : std::nan(""));
    trace_trajectory(start, n, stages, first, along, result.traces);
  }
  for (std::optional<Solution>* solution : {&result.best, &result.lowest}) {
    if (!*solution) continue;
    (*solution)->iterations = stages;
    (*solution)->status = result.starts.status[(*solution)->start];
  }
  result.work = optimum.work;
  Outcome::of(optimum, count).report(result);
  return result;
}

}  // namespace superlin::detail
