#include "inference/diagnostics/parts.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "inference/predictor.hpp"
#include "model/lowering.hpp"
#include "model/ode/extra_rows.hpp"
#include "model/structure.hpp"

namespace superlin {
namespace detail {
namespace {

constexpr std::size_t kMostComponents = 64, kMostSplitNodes = 3000, kMostNamedParameters = 3,
                      kMostMarkedDoses = 1000;

bool reads_rows(const Graph& graph, NodeId root) {
  return graph.reaches(root,
                       [](const Node& node) { return node.op == Op::column || is_stage(node.op); });
}

/// Appends the terms of `factor` times the node. A factor that is the same in all rows is
/// multiplied out.
void add_terms(Graph& graph, NodeId id, NodeId factor, std::vector<NodeId>& terms) {
  const Node node = graph[id];
  const auto [left, right, unused] = node.operands;
  const bool may_split = terms.size() <= kMostComponents && reads_rows(graph, id);
  if (may_split && (node.op == Op::add || node.op == Op::sub)) {
    add_terms(graph, left, factor, terms);
    add_terms(graph, right, node.op == Op::add ? factor : graph.apply(Op::neg, factor), terms);
  } else if (may_split && node.op == Op::neg) {
    add_terms(graph, left, graph.apply(Op::neg, factor), terms);
  } else if (may_split && (node.op == Op::mul || node.op == Op::div) && !reads_rows(graph, right)) {
    add_terms(graph, left, graph.apply(node.op, factor, right), terms);
  } else if (may_split && node.op == Op::mul && !reads_rows(graph, left)) {
    add_terms(graph, right, graph.apply(Op::mul, factor, left), terms);
  } else {
    terms.push_back(graph.apply(Op::mul, factor, id));
  }
}

/// Whether it is made of the columns by sums, products and powers alone.
bool is_polynomial(const Graph& graph, NodeId term) {
  return !graph.reaches(term, [&](const Node& node) {
    const auto varies = [&](NodeId input) { return reads_rows(graph, input); };
    const bool is_ring = node.op == Op::add || node.op == Op::sub || node.op == Op::neg ||
                         node.op == Op::mul || node.op == Op::square ||
                         (node.op == Op::div && !varies(node.operands[1]));
    return !is_ring && (is_stage(node.op) || std::ranges::any_of(node.inputs(), varies));
  });
}

/// After the parameters that no other term has.
std::string name_of_term(const Function& model, std::span<const NodeId> terms, std::size_t k) {
  std::vector<std::string> names;
  for (const std::size_t i : variables_under(model.graph, terms[k])) {
    const auto has_it = [&](NodeId term) {
      return std::ranges::count(variables_under(model.graph, term), i) > 0;
    };
    if (names.size() < kMostNamedParameters && std::ranges::count_if(terms, has_it) == 1)
      names.push_back(model.variables[i]);
  }
  return names.empty() ? fmt::format("term {}", k + 1) : list_names(names);
}

/// The model with its baseline and its components in place of states, which a Predictor works out.
std::shared_ptr<Function> with_components(const Function& model) {
  std::shared_ptr<Function> split = model.copy();
  split->distributions = distributions_of(model);
  Graph& graph = split->graph;
  const Family family = split->distributions[0].family;
  if (model.response_names.size() > 1 || graph.size() > kMostSplitNodes ||
      (family != Family::equation && family != Family::normal && family != Family::poisson &&
       family != Family::cauchy && family != Family::negbinomial && family != Family::rician))
    return split;
  std::vector<NodeId> terms, shapes;
  add_terms(graph, model.root, graph.constant(1), terms);
  if (terms.size() > kMostComponents) return split;
  NodeId baseline = graph.constant(0);
  for (const NodeId term : terms) {
    if (is_polynomial(graph, term)) {
      baseline = graph.apply(Op::add, baseline, term);
    } else {
      shapes.push_back(term);
    }
  }
  if (shapes.size() + (reads_rows(graph, baseline) ? 1 : 0) < 2) return split;
  for (std::size_t k = 0; k < shapes.size(); ++k)
    split->states.emplace_back(name_of_term(*split, shapes, k), shapes[k]);
  if (!graph.is(baseline, 0)) split->states.emplace_back("", baseline);
  return split;
}

/// The times of one event, as the formula and one row give them.
class EventTimes {
 public:
  EventTimes(const Function& model, const SystemEvent& event, const double* parameters)
      : graph_(model.graph), event_(event), parameters_(parameters) {}

  void add(const std::vector<double>& row, double own_time, double last,
           std::vector<double>& times) {
    const double first =
        is_given(graph_, event_.parts[SystemEvent::kAt]) ? value(SystemEvent::kAt, row) : own_time;
    const double every = value(SystemEvent::kEvery, row), count = value(SystemEvent::kCount, row);
    for (int k = 0; times.size() < kMostMarkedDoses; ++k) {
      const double time = k == 0 ? first : first + k * every;
      if (!(time <= last) || (k > 0 && (!(every > 0) || !(k < count)))) break;
      times.push_back(time);
    }
  }

 private:
  /// NaN where it needs more than the row and the parameters.
  double value(SystemEvent::Part part, const std::vector<double>& row) {
    const NodeId root = event_.parts[part];
    if (graph_.reaches(root, [](const Node& node) {
          return is_stage(node.op) || node.op == Op::row_constant;
        }))
      return std::nan("");
    return Part(graph_, root)(parameters_, row.data(), scratch_);
  }

  const Graph& graph_;
  const SystemEvent& event_;
  const double* parameters_;
  std::vector<double> scratch_;
};

void add_event_times(const Function& model, const SystemEvent& event, double start,
                     const double* parameters, const Places& rows, std::vector<double>& times) {
  if (event.sets || is_given(model.graph, event.parts[SystemEvent::kWhen])) return;
  const std::vector<double>& axis = rows[model.axis];
  double last = -HUGE_VAL;
  for (const double time : axis) last = std::isfinite(time) ? std::max(last, time) : last;
  const EventColumns columns(model.graph, event, model.axis, record_columns(model));
  EventTimes own(model, event, parameters);
  std::vector<double> row(rows.size() + model.response_names.size(), std::nan(""));
  for (std::size_t k = 0; k < axis.size(); ++k) {
    for (std::size_t c = 0; c < rows.size(); ++c) row[c] = rows[c][k];
    const auto is_given_here = [&](std::size_t c) {
      return std::ranges::count(columns.of_amount, c) > 0 ? std::abs(row[c]) > 0
                                                          : !std::isnan(row[c]);
    };
    if (!std::ranges::all_of(columns.marks, is_given_here)) continue;
    own.add(row, columns.follows_rows ? axis[k] : start, last, times);
    if (columns.all.empty() && !columns.follows_rows) return;
  }
}

}  // namespace

std::vector<double> left_side(const Function& model, const FitRows& rows, const double* parameters,
                              std::size_t response) {
  const auto stated = with_distributions(model);
  if (stated->graph[stated->distributions[response].observed].op == Op::column)
    return rows.y[response];
  Predictor predictor(*stated, rows.columns());
  predictor.run(parameters);
  std::vector<double> left;
  for (std::size_t row = 0; row < rows.size(); ++row)
    left.push_back(predictor.of_response(response, Predictor::kObserved, row));
  return left;
}

std::vector<double> dose_times(const Function& model, const double* parameters,
                               const Places& rows) {
  std::vector<double> times;
  if (model.states.empty() || rows.empty()) return times;
  for (const DynamicSystem& system : systems_under(model.graph, roots_of(model))) {
    for (const SystemEvent& event : system.events)
      add_event_times(model, event, system.start, parameters, rows, times);
  }
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end()), times.end());
  return times;
}

CurveParts parts_at(const Function& model, const double* parameters, const CurvePlaces& places) {
  constexpr double kDrawnTolerance = 1e-6;
  const bool has_states = !model.states.empty();
  const auto stated =
      has_states ? with_distributions(model)
                 : model.programs.get<Function>("split", [&] { return with_components(model); });
  const Function& split = *stated;
  CurveParts parts;
  if (split.states.empty()) return parts;
  Predictor predictor(split, {places.rows.begin(), places.rows.end()}, kDrawnTolerance);
  predictor.run(parameters);
  for (std::size_t k = 0; k < split.states.size(); ++k) {
    const std::string& name = split.states[k].first;
    std::vector<double> values(predictor.rows());
    for (std::size_t row = 0; row < values.size(); ++row) values[row] = predictor.state(k, row);
    if (name.empty()) {
      parts.baseline = places.wanted(values);
    } else if (!has_states || std::ranges::count(model.response_names, name) == 0) {
      (has_states ? parts.states : parts.components).push_back({name, places.wanted(values)});
    }
  }
  return parts;
}

}  // namespace detail

std::vector<double> left_sides(const Model& model, const Data& data, const Numbers& parameters) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  if (parameters.view().size() != function.variables.size() || function.model_callback)
    refuse("the model must be no callback, and needs {} parameters", function.variables.size());
  const FitRows rows(function, data, 1, 0);
  std::vector<double> all;
  for (std::size_t response = 0; response < rows.y.size(); ++response)
    std::ranges::copy(left_side(function, rows, parameters.view().data(), response),
                      std::back_inserter(all));
  return all;
}

CurveParts curve_parts(const Model& model, const std::vector<Numbers>& x, const Numbers& parameters,
                       const Numbers& times) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  if (function.model_callback) return {};
  Places rows;
  for (const Numbers& column : x) rows.emplace_back(column.view().begin(), column.view().end());
  if (parameters.view().size() != function.variables.size() || x.size() != function.predictors ||
      std::ranges::any_of(rows, [&](const auto& own) { return own.size() != rows[0].size(); }))
    refuse("the model needs {} parameters, and {} columns of one length", function.variables.size(),
           function.predictors);
  const bool is_between = !times.view().empty();
  if (is_between && !(depends_on_other_rows(function) && takes_extra_rows(function, {.x = x})))
    refuse("this model's curve needs a value of each predictor");
  const double* values = parameters.view().data();
  CurveParts parts =
      parts_at(function, values,
               is_between ? CurvePlaces(function, rows, {times.view().begin(), times.view().end()})
                          : CurvePlaces(rows));
  parts.doses = dose_times(function, values, rows);
  return parts;
}

}  // namespace superlin
