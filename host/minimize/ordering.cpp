#include "minimize/ordering.hpp"

#include <algorithm>
#include <numeric>

#include "engine/dispatch/plan.hpp"
#include "program/terms.hpp"
#include "solve/constraints/penalty.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kLeastVariables = 32, kNarrowBand = 8;
/// A variable in this many times the usual number of terms is a hub.
constexpr std::size_t kHubFactor = 8;

/// Which variables each term has, and which terms each variable is in.
struct Coupling {
  explicit Coupling(const Function& function)
      : groups(group_terms(function.graph, function.root)), terms_of(function.variables.size()) {
    for (const TermGroup& group : groups) {
      for (std::size_t at = 0; at < group.variables.size() && group.variables_per_row > 1;
           at += group.variables_per_row) {
        const auto term = std::span(group.variables).subspan(at, group.variables_per_row);
        for (const int i : term) terms_of[i].push_back(terms.size());
        terms.push_back(term);
      }
    }
  }

  /// The entries of the envelope, where variable `order[k]` comes k-th.
  [[nodiscard]] double entries(const std::vector<int>& order) const {
    std::vector<int> lowest(terms.size(), -1);
    double sum = 0;
    for (int k = 0; k < std::ssize(order); ++k) {
      int first = k;
      for (const std::size_t term : terms_of[order[k]]) {
        if (lowest[term] < 0) lowest[term] = k;
        first = std::min(first, lowest[term]);
      }
      sum += k - first + 1;
    }
    return sum;
  }

  /// Breadth first through each connected part, from the first of its variables among `roots`.
  [[nodiscard]] std::vector<int> spread(const std::vector<int>& roots) const {
    std::vector<char> is_open(terms_of.size()), is_used(terms.size());
    for (const int i : roots) is_open[i] = 1;
    std::vector<int> order;
    const auto reach = [&](int i) {
      if (std::exchange(is_open[i], 0) != 0) order.push_back(i);
    };
    for (const int root : roots) {
      std::size_t next = order.size();
      for (reach(root); next < order.size(); ++next) {
        for (const std::size_t term : terms_of[order[next]]) {
          if (std::exchange(is_used[term], 1) == 0) std::ranges::for_each(terms[term], reach);
        }
      }
    }
    std::ranges::reverse(order);
    return order;
  }

  /// Cuthill and McKee's, reversed, and then the hubs. The first sweep finds each part's far end.
  [[nodiscard]] std::vector<int> good_order() const {
    std::vector<std::size_t> counts;
    for (const auto& own : terms_of) counts.push_back(own.size());
    std::ranges::nth_element(counts, counts.begin() + std::ssize(counts) / 2);
    const std::size_t most = kHubFactor * std::max<std::size_t>(counts[counts.size() / 2], 1);
    std::vector<int> usual, hubs;
    for (int i = 0; i < std::ssize(terms_of); ++i)
      (terms_of[i].size() > most ? hubs : usual).push_back(i);
    std::vector<int> order = spread(spread(usual));
    order.insert(order.end(), hubs.begin(), hubs.end());
    return order;
  }

  std::vector<TermGroup> groups;
  std::vector<std::span<const int>> terms;
  std::vector<std::vector<std::size_t>> terms_of;
};

struct Ordering {
  /// Empty where the function's own is good.
  std::vector<int> order, place;
  std::shared_ptr<Function> function;

  Ordering(const Function& own, const Function& minimised) {
    const Coupling coupling(minimised);
    std::vector<int> as_named(own.variables.size()), better = coupling.good_order();
    std::iota(as_named.begin(), as_named.end(), 0);
    if (2 * coupling.entries(better) > coupling.entries(as_named)) return;
    order = std::move(better);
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
  const auto ordering = function.programs.get<Ordering>(
      "ordering", [&] { return std::make_shared<Ordering>(function, minimised); });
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
