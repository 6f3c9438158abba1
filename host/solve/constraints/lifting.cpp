#include "solve/constraints/lifting.hpp"

#include <algorithm>
#include <cmath>

#include "base/limits.hpp"
#include "graph/epigraph.hpp"

namespace superlin::detail {
namespace {

using enum core::interior::ResultCell;

/// The further variables and inequalities follow the function's own, two of those for each kink.
std::shared_ptr<const Function> lifted(const Function& function) {
  return function.programs.get<Function>("lifted", [&] {
    std::shared_ptr<Function> result = function.copy();
    Graph& graph = result->graph;
    const auto new_variable = [&] {
      result->variables.emplace_back();
      return graph.leaf(Op::variable, result->variables.size() - 1);
    };
    std::vector<NodeId> rows;
    result->root = lift_kinks(
        graph, result->root, [](const Node& leaf) { return leaf.op != Op::variable; }, new_variable,
        rows);
    // In a constraint, a weight of the wrong sign would not show as an unbounded problem.
    for (auto& [gap, relation] : result->constraints) {
      if (relation == Relation::equal) continue;
      const auto turned = [&, own = relation](NodeId node) {
        return own == Relation::at_least ? graph.apply(Op::neg, node) : node;
      };
      gap = turned(lift_kinks(
          graph, turned(gap), [](const Node&) { return false; }, new_variable, rows));
    }
    for (const NodeId row : rows) result->constraints.push_back({row, Relation::at_most});
    return result;
  });
}

}  // namespace

bool has_kinks_to_lift(const Function& function) {
  const std::size_t kinks = lifted(function)->variables.size() - function.variables.size();
  return kinks > 0 && kinks <= kMaxConstraints;
}

void solve_lifted(Runner& runner, InteriorSolves& solves,
                  const core::interior::Settings& settings) {
  const Batch& batch = runner.batch();
  InteriorSolver solver(
      plan_interior(*lifted(*batch.function), batch.spec.bounded), runner.solver(),
      runner.context(), [&] { return runner.go_on(); }, runner.outcome);
  const core::interior::Shape &own = *solves.shape, &wide = solver.plan().shape();
  // Each solve has a row of its own, as the bounds need room for the further variables.
  InteriorSolves smooth(wide, solves.has_slopes);
  std::vector<double> lower, upper, constants;
  const auto append = [&](std::vector<double>& to, const double* from, double further) {
    to.insert(to.end(), from, from + own.n);
    to.insert(to.end(), wide.n - own.n, further);
  };
  for (std::size_t k = 0; k < solves.size(); ++k) {
    const std::size_t row = solves.rows[k];
    smooth.rows.push_back(k);
    append(smooth.starts, solves.of(solves.starts, k).data(), 0);
    append(lower, batch.lower[row], -HUGE_VAL), append(upper, batch.upper[row], HUGE_VAL);
    constants.insert(constants.end(), batch.constants[row], batch.constants[row] + own.constants);
  }
  const auto width = static_cast<std::size_t>(wide.n);
  solver.lower = {lower.data(), width}, solver.upper = {upper.data(), width};
  solver.constants = {constants.data(), static_cast<std::size_t>(own.constants)};
  solver.settings = settings;
  solver.solve(smooth);

  solves.clear_results();
  solves.results = smooth.results, solves.value_slopes = smooth.value_slopes;
  for (std::size_t k = 0; k < solves.size(); ++k) {
    for (const auto column : {&InteriorSolves::x, &InteriorSolves::multipliers,
                              &InteriorSolves::lengths, &InteriorSolves::x_slopes}) {
      const std::size_t size = solves.of(solves.*column, k).size();
      std::ranges::copy(smooth.of(smooth.*column, k).first(size),
                        (solves.*column).data() + k * size);
    }
    // The lifted solve has had its own probes.
    solves.at(k, kIsDoubtful) = 0;
    const std::span<const double> sides = smooth.of(smooth.multipliers, k).subspan(own.m);
    for (std::size_t j = 0; j < sides.size() && solves.at(k, kIsOnKink) == 0; j += 2) {
      if (sides[j] > 0 && sides[j + 1] > 0) solves.at(k, kIsOnKink) = InteriorSolves::kOnLiftedKink;
    }
  }
}

}  // namespace superlin::detail
