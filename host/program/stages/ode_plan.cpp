#include "program/stages/ode_plan.hpp"

#include <cmath>
#include <map>
#include <set>

#include "base/refuse.hpp"
#include "graph/degrees.hpp"
#include "model/number_table.hpp"

namespace superlin::detail {
namespace {

class SystemReader {
 public:
  SystemReader(Graph& graph, NodeId packed, std::size_t axis, OdePlan& plan)
      : graph_(graph),
        system_(unpack_system(graph, packed)),
        axis_(graph.leaf(Op::column, axis)),
        plan_(plan) {}

  void run() {
    plan_.start = system_.start;
    plan_.time_state = system_.slopes.size();
    for (const NodeId value : system_.initial) argument(value);
    std::vector<NodeId> slopes = system_.slopes;
    add_state(graph_.constant(1));
    find_extremes();
    graph_.substitute(slopes, [&](NodeId id) { return replacement(id); });
    for (const SystemNodes::Dose& dose : system_.doses) add_dose(dose, slopes[dose.state]);
    slopes.insert(slopes.end(), further_slopes_.begin(), further_slopes_.end());
    for (const NodeId slope : slopes) {
      plan_.slopes.push_back(plan_.graph.import(graph_, slope, [&](const Node& leaf) {
        return plan_.graph.leaf(leaf.op, leaf.index());
      }));
    }
  }

 private:
  [[nodiscard]] bool has(NodeId root, Op op) const {
    return graph_.reaches(root, [&](const Node& node) { return node.op == op; });
  }
  NodeId state(std::size_t number) { return graph_.leaf(Op::row_constant, number); }

  int add_state(NodeId slope) {
    further_slopes_.push_back(slope);
    return static_cast<int>(plan_.time_state + further_slopes_.size() - 1);
  }

  int argument(NodeId node) {
    if (has(node, Op::row_constant))
      refuse("an initial value, a dose or a delay cannot depend on a state");
    plan_.arguments.push_back(node);
    return static_cast<int>(plan_.arguments.size() - 1);
  }

  /// Its slope by the time, and its value at time 0, where it is such a line.
  std::optional<std::pair<NodeId, NodeId>> as_line(NodeId root) {
    const auto is_time = [&](const Node& leaf) {
      return leaf.op == Op::column && leaf.index() == graph_[axis_].index();
    };
    if (has(root, Op::row_constant) || has_stage(graph_, root) ||
        degrees(graph_, graph_.reachable({&root, 1}), is_time)[root] != 1)
      return std::nullopt;
    const NodeId slope = push_forward(graph_, {&root, 1}, [&](const Node& leaf) {
      return is_time(leaf) ? graph_.constant(1) : kNoNode;
    })[0];
    graph_.substitute({&root, 1},
                      [&](NodeId id) { return id == axis_ ? graph_.constant(0) : kNoNode; });
    return std::pair(slope, root);
  }

  /// The comparisons of min and max, across which the slopes are continuous.
  void find_extremes() {
    for (const NodeId id : graph_.reachable(system_.slopes)) {
      const auto [test, taken, otherwise] = graph_[id].operands;
      if (graph_[id].op == Op::select && graph_[otherwise].op == Op::select &&
          std::isnan(graph_.constant_value(graph_[otherwise].operands[2]).value_or(0)))
        of_extremes_.insert({test, graph_[otherwise].operands[0]});
    }
  }

  NodeId add_input(NodeId place, int column, const NumberTable* table) {
    const auto line = as_line(place);
    if (!line || !graph_.is(line->first, 1) ||
        (table != nullptr && (table->is_cubic || table->places.size() > 1)))
      refuse("in a derivative, a measured curve must be linear, and taken at t or at t - delay");
    const int value = add_state(state(plan_.time_state + further_slopes_.size() + 1));
    add_state(graph_.constant(0));
    plan_.inputs.push_back({value, argument(line->second), column,
                            static_cast<int>(plan_.knots.size()),
                            table != nullptr ? static_cast<int>(table->values.size()) : 0});
    if (table != nullptr) {
      for (const auto* numbers : {table->places.data(), &table->values})
        plan_.knots.insert(plan_.knots.end(), numbers->begin(), numbers->end());
    }
    return state(value);
  }

  /// A comparison that turns at a known time becomes a state, which jumps from 0 to 1 there.
  NodeId add_switch(NodeId slope, NodeId offset) {
    const Expr rise = expr_of(graph_, slope);
    const NodeId at = node_of(-expr_of(graph_, offset) / rise, graph_);
    plan_.switches.push_back({add_state(graph_.constant(0)), argument(at)});
    const Expr passed = expr_of(graph_, state(plan_.switches.back().state));
    NodeId test = node_of(select(rise > 0, 1 - passed, passed), graph_);
    graph_.substitute({&test, 1}, [&](NodeId id) {
      return graph_[id].op == Op::column ? replacement(id) : kNoNode;
    });
    return test;
  }

  NodeId replacement(NodeId id) {
    const Node node = graph_[id];
    const auto [a, b, c] = node.operands;
    if (id == axis_) return state(plan_.time_state);
    if (node.op == Op::column) return add_input(axis_, node.index(), nullptr);
    if (node.op == Op::along_axis && graph_[a].op == Op::column)
      return add_input(b, graph_[a].index(), nullptr);
    if (node.op == Op::lookup)
      return add_input(items_of(graph_, b)[0], 0, graph_.tables[graph_[a].index()].get());
    if (is_stage(node.op) && node.op != Op::pair)
      refuse("a derivative cannot have a sum or a convolution over the points in it");
    const bool compares = node.op == Op::less || node.op == Op::less_equal;
    if (!compares && node.op != Op::floor && node.op != Op::ceil && node.op != Op::rint)
      return kNoNode;
    if (const auto line = compares ? as_line(graph_.apply(Op::sub, a, b)) : std::nullopt)
      return add_switch(line->first, line->second);
    const bool moves_in_time = graph_.reaches(id, [&](const Node& leaf) {
      return leaf.op == Op::column && leaf.index() == graph_[axis_].index();
    });
    if (!of_extremes_.contains(id) &&
        (has(id, Op::row_constant) || (moves_in_time && has(id, Op::variable))))
      refuse(
          "a derivative may jump only at a time that is written out, as in if(t < t1, ...), or its "
          "errors would be wrong; for a threshold on a state use min, max or a smooth step");
    return kNoNode;
  }

  void add_dose(const SystemNodes::Dose& dose, NodeId& slope) {
    auto [amount, at, over, every, count] = dose.parts;
    const bool is_by_row =
        std::ranges::any_of(dose.parts, [&](NodeId part) { return has(part, Op::column); });
    if (std::isnan(graph_.constant_value(at).value_or(0)))
      at = is_by_row ? axis_ : graph_.constant(system_.start);
    NodeId is_present = graph_.constant(1);
    for (const NodeId id : graph_.reachable({&amount, 1})) {
      if (graph_[id].op == Op::column)
        is_present = graph_.apply(Op::mul, is_present, graph_.apply(Op::equal, id, id));
    }
    int rate_state = 0;
    if (!graph_.is(over, 0)) {
      rate_state = add_state(graph_.constant(0));
      slope = graph_.apply(Op::add, slope, state(rate_state));
    }
    plan_.doses.push_back({static_cast<int>(dose.state), rate_state, is_by_row, argument(amount),
                           argument(at), argument(over), argument(every), argument(count),
                           argument(is_present)});
  }

  Graph& graph_;
  SystemNodes system_;
  NodeId axis_;
  OdePlan& plan_;
  std::vector<NodeId> further_slopes_;
  std::set<NodeId> of_extremes_;
};

/// For each state, the parameters that can move it.
std::vector<std::set<std::size_t>> find_dependences(const Graph& model, const OdePlan& plan) {
  std::vector<std::set<std::size_t>> moved(plan.slopes.size());
  const auto add = [&](std::size_t state, std::initializer_list<int> arguments) {
    for (const int argument : arguments) {
      for (const std::size_t i : variables_under(model, plan.arguments[argument]))
        moved[state].insert(i);
    }
  };
  for (std::size_t state = 0; state < plan.time_state; ++state)
    add(state, {static_cast<int>(state)});
  for (const core::DoseSource& dose : plan.doses) {
    add(dose.state, {dose.amount});
    if (dose.rate_state > 0) add(dose.rate_state, {dose.amount, dose.over});
    add(plan.time_state, {dose.at, dose.over, dose.every});
  }
  for (const core::SwitchSource& turn : plan.switches) add(plan.time_state, {turn.at});
  for (const core::InputSource& input : plan.inputs) add(plan.time_state, {input.shift});

  std::vector<std::vector<std::size_t>> read(moved.size());
  for (std::size_t state = 0; state < moved.size(); ++state) {
    if (!plan.graph.is(plan.slopes[state], 0)) read[state].push_back(plan.time_state);
    for (const NodeId id : plan.graph.reachable({&plan.slopes[state], 1})) {
      if (plan.graph[id].op == Op::variable) moved[state].insert(plan.graph[id].index());
      if (plan.graph[id].op == Op::row_constant) read[state].push_back(plan.graph[id].index());
    }
  }
  for (bool grew = true; std::exchange(grew, false);) {
    for (std::size_t state = 0; state < moved.size(); ++state) {
      for (const std::size_t other : read[state]) {
        for (const std::size_t i : moved[other]) grew = moved[state].insert(i).second || grew;
      }
    }
  }
  return moved;
}

}  // namespace

OdePlan::OdePlan(Graph& model, NodeId packed, std::size_t axis, std::size_t variable_count)
    : variables(variable_count), width(core::kStepColumns) {
  SystemReader(model, packed, axis, *this).run();
  const auto moved = find_dependences(model, *this);
  const auto allocate = [&](int value, const std::set<std::size_t>& by) {
    Dual dual{value, std::vector(variables, -1)};
    for (const std::size_t i : by) dual.slopes[i] = width++;
    return dual;
  };
  first_peak = width;
  width += static_cast<int>(time_state);
  for (const auto& by : moved) states.push_back(allocate(width++, by));
  end_of_carried = width;
  target = allocate(core::kStepTarget, moved[time_state]);
}

std::vector<std::size_t> OdePlan::moved_by(std::size_t state) const {
  std::vector<std::size_t> found;
  for (std::size_t i = 0; i < variables; ++i) {
    if (states[state].slopes[i] >= 0) found.push_back(i);
  }
  return found;
}

}  // namespace superlin::detail
