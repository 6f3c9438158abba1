#include "minimize/ordering.hpp"

#include <algorithm>
#include <numeric>

#include "engine/dispatch/plan.hpp"
#include "program/coupling.hpp"
#include "program/terms.hpp"
#include "solve/constraints/penalty.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kLeastVariables = 32, kNarrowBand = 8;

Coupling coupling_of(const Function& function) {
  Coupling coupling(function.variables.size());
  for (const TermGroup& group : group_terms(function.graph, function.root)) {
    for (std::size_t at = 0; at < group.variables.size(); at += group.variables_per_row)
      coupling.add(std::span(group.variables).subspan(at, group.variables_per_row));
  }
  return coupling;
}

struct Ordering {
  /// Empty where the function's own is good.
  std::vector<int> order, place;
  std::shared_ptr<Function> function;

  Ordering(const Function& own, const Function& minimised) {
    order = coupling_of(minimised).better_order();
    if (order.empty()) return;
    place.resize(order.size());
    function = std::make_shared<Function>();
    for (const int i : order) {
      place[i] = static_cast<int>(function->variables.size());
      function->variables.push_back(own.variables[i]);
    }
    function->constants = own.constants;
    function->graph = own.graph.renumbered(place);
    function->root = own.root;
    function->constraints = own.constraints;
  }

  /// What is no whole number of rows is one number for all, or else an error that comes later.
  [[nodiscard]] Numbers inward(const Numbers& given) const {
    std::vector<double> rows(given.view().begin(), given.view().end());
    permute(rows, order);
    return rows;
  }
  [[nodiscard]] Limits inward(const Limits& given) const {
    return {inward(given.lower), inward(given.upper)};
  }

  static void permute(std::vector<double>& rows, const std::vector<int>& from) {
    std::vector<double> row(from.size());
    for (std::size_t at = 0; at < rows.size() && rows.size() % row.size() == 0; at += row.size()) {
      for (std::size_t k = 0; k < row.size(); ++k) row[k] = rows[at + from[k]];
      std::ranges::copy(row, &rows[at]);
    }
  }
};

/// The program is needed in any case, and shows for nothing that most envelopes are narrow.
bool may_gain(const Function& minimised, const Solver& solver) try {
  Batch batch;
  plan_program(minimised, solver, batch);
  return !batch.program().forms &&
         static_cast<std::size_t>(batch.spec.entries) > kNarrowBand * minimised.variables.size();
} catch (const InputError&) {
  return true;
}

}  // namespace

Result solve_in_best_order(const Function& function, const Starts& starts, const Options& options,
                           const SolveInOrder& solve) {
  const Solver& solver = options.solver;
  const bool is_on_device = !starts.points.device_view().empty() ||
                            !options.bounds.lower.device_view().empty() ||
                            !options.bounds.upper.device_view().empty();
  if (function.variables.size() < kLeastVariables || function.callback || is_on_device ||
      solver.exact || (solver.method != Method::ocp1 && solver.method != Method::newton))
    return solve(function, starts, options);
  const auto with_penalty = function.constraints.empty() ? nullptr : penalised(function);
  const Function& minimised = with_penalty ? *with_penalty : function;
  if (!may_gain(minimised, solver)) return solve(function, starts, options);
  const auto ordering = function.programs.get<Ordering>("ordering", [&] {
    return std::make_shared<Ordering>(function.written_out(), minimised.written_out());
  });
  if (ordering->order.empty()) return solve(function, starts, options);

  Starts moved = starts;
  moved.points = ordering->inward(starts.points);
  moved.box = ordering->inward(starts.box);
  for (std::size_t& i : moved.log_scale) i = i < ordering->place.size() ? ordering->place[i] : i;
  Options within = options;
  within.bounds = ordering->inward(options.bounds);
  const auto restore = [&](std::vector<double>& rows) { Ordering::permute(rows, ordering->place); };
  if (options.observe) {
    within.observe = [&](Iterate iterate) {
      restore(iterate.x);
      options.observe(iterate);
    };
  }
  Result result = solve(*ordering->function, moved, within);
  if (result.best) restore(result.best->x);
  if (result.lowest) restore(result.lowest->x);
  for (Minimum& minimum : result.minima) restore(minimum.x);
  for (Iterate& iterate : result.traces) restore(iterate.x);
  restore(result.starts.x);
  return result;
}

}  // namespace superlin::detail
