// A dynamic system's events and paces, around its right side.
#include <cmath>
#include <numeric>
#include <set>

#include "base/refuse.hpp"
#include "model/ode/records.hpp"
#include "program/ode/right_side.hpp"

namespace superlin::detail {
namespace {

/// The search for a steady cycle takes a slope by each state, and factorises their matrix.
constexpr std::size_t kMostStatesInCycle = 100;

class EventReader {
 public:
  EventReader(Graph& model, const RecordColumns& records, RightSideWriter& writer,
              SystemParts& parts)
      : model_(model), records_(records), writer_(writer), parts_(parts) {}

  void add(const SystemEvent& event) {
    using Source = core::EventSource;
    auto [amount, at, over, every, count, rate, steady, when, initially] = event.parts;
    const EventColumns columns(model_, event, parts_.clock, records_);
    const bool is_triggered = is_given(model_, when),
               is_infusion = !model_.is(over, 0) || !model_.is(rate, 0);
    Source source{};
    source.schedule = is_triggered           ? Source::triggered
                      : columns.follows_rows ? Source::by_row
                      : columns.all.empty()  ? Source::once
                                             : Source::once_if_constant;
    const bool has_row = !is_triggered && source.schedule != Source::once;
    const bool is_probed =
        is_triggered || (writer_.reads(amount) & (has_row ? RightSideWriter::kStates : ~0)) != 0;
    check(event, is_triggered, is_infusion, is_probed);

    source.state = static_cast<int>(event.state), source.sets = event.sets;
    source.trigger = is_triggered ? writer_.add_trigger(when) : -1;
    source.initially = model_.is(initially, 1);
    source.probed = is_probed ? static_cast<int>(parts_.amount_nodes.size()) : -1;
    if (is_probed) {
      parts_.amount_nodes.push_back(writer_.write(
          amount, has_row ? RightSideWriter::kAmountOfRow : RightSideWriter::kAmount));
      amount = model_.constant(1);
    }
    if (!model_.is(rate, 0)) {
      const Expr speed = expr_of(model_, rate);
      over = node_of(select(abs(speed) > 0, expr_of(model_, amount) / speed, 0), model_);
    }
    if (is_infusion) {
      source.rate_state = writer_.add_state(parts_.graph.constant(0));
      const NodeId inflow = writer_.state(source.rate_state);
      parts_.slopes[event.state] = parts_.graph.apply(Op::add, parts_.slopes[event.state], inflow);
    }
    if (!is_given(model_, at))
      at = has_row ? model_.leaf(Op::column, parts_.clock) : model_.constant(parts_.start);
    NodeId is_present = model_.constant(1);
    for (const std::size_t mark : columns.marks) {
      const NodeId cell = model_.leaf(Op::column, mark);
      is_present = model_.apply(Op::mul, is_present, model_.apply(Op::equal, cell, cell));
    }
    for (const auto& [place, node] : {std::pair{&source.amount, amount},
                                      {&source.at, at},
                                      {&source.over, over},
                                      {&source.every, every},
                                      {&source.count, count},
                                      {&source.steady, steady},
                                      {&source.is_present, is_present}})
      *place = writer_.add_argument(node);
    source.first_column = static_cast<int>(parts_.event_columns.size());
    source.columns = static_cast<int>(columns.all.size());
    for (const std::size_t column : columns.all)
      parts_.event_columns.push_back(static_cast<int>(column));
    parts_.events.push_back(source);
    if (columns.follows_rows) add_rules(columns);
    if (columns.follows_rows) marks_.insert(columns.marks.begin(), columns.marks.end());
  }

  /// Where one column has all the doses, a row whose EVID says that it is one needs a value there.
  void finish() {
    if (records_.event >= 0 && marks_.size() == 1 &&
        std::cmp_equal(*marks_.begin(), records_.amount))
      parts_.rules.push_back({core::RowRule::given_with_event, records_.amount});
  }

 private:
  void check(const SystemEvent& event, bool is_triggered, bool is_infusion, bool is_probed) const {
    const auto is_zero = [&](SystemEvent::Part part) { return model_.is(event.parts[part], 0); };
    if (is_triggered && (is_infusion || is_given(model_, event.parts[SystemEvent::kAt]) ||
                         !is_zero(SystemEvent::kEvery) || !is_zero(SystemEvent::kSteady)))
      refuse("an event with 'when' happens at once, so it has no at, over, rate, every or steady");
    if (!is_zero(SystemEvent::kInitially) &&
        !(is_triggered && model_.is(event.parts[SystemEvent::kInitially], 1)))
      refuse("'initially' is 0 or 1, and belongs to an event with 'when'");
    if (is_infusion && event.sets) refuse("'set' happens at once, so it has no over or rate");
    if (!is_zero(SystemEvent::kOver) && !is_zero(SystemEvent::kRate))
      refuse("an infusion has either its length (over) or its rate, and not both");
    if (is_infusion && is_probed)
      refuse(
          "the amount of an infusion cannot depend on a state, nor on the time or held() unless it "
          "is read from the rows");
  }

  void add_rules(const EventColumns& columns) {
    if (columns.marks.empty()) return;
    if (records_.subject >= 0)
      parts_.rules.push_back({core::RowRule::same_in_fit, records_.subject});
    const auto require = [&](std::size_t column) {
      parts_.rules.push_back({core::RowRule::given_with_dose, static_cast<int>(column),
                              static_cast<int>(columns.marks.front()),
                              static_cast<int>(columns.marks.back())});
    };
    require(parts_.clock);
    for (const std::size_t column : columns.of_amount) {
      if (std::ranges::count(columns.marks, column) == 0) require(column);
    }
  }

  Graph& model_;
  const RecordColumns& records_;
  RightSideWriter& writer_;
  SystemParts& parts_;
  std::set<std::size_t> marks_;
};

std::optional<Pace::Kind> pace_of(Op op) {
  switch (op) {
    case Op::sin:
    case Op::cos:
    case Op::tan:
      return Pace::Kind::angle;
    case Op::exp:
    case Op::expm1:
    case Op::tanh:
    case Op::cosh:
    case Op::sinh:
    case Op::atan:
    case Op::erf:
    case Op::erfc:
    case Op::sinc:
    case Op::faddeeva_re:
    case Op::faddeeva_im:
      return Pace::Kind::exponent;
    default:
      return std::nullopt;
  }
}

/// By node under the `roots`: what is 0 wherever the switches' modes or the run leave that node
/// without effect, as they do a sine that an `if` keeps to a short pulse.
std::vector<Expr> gates_of(Graph& graph, std::span<const NodeId> roots,
                           const std::function<bool(NodeId)>& is_fixed_in_a_step) {
  std::vector<Expr> gates(graph.size(), 0);
  const auto open = [&](NodeId id, const Expr& gate) {
    const bool is_always = graph.is(node_of(gate, graph), 1);
    gates[id] = is_always || is_zero(gates[id]) ? gate : select(gates[id] == 0, gate, 1);
  };
  for (const NodeId root : roots) open(root, 1);
  const std::vector<NodeId> order = graph.reachable(roots);
  for (auto at = order.rbegin(); at != order.rend(); ++at) {
    const Node node = graph[*at];
    for (int k = 0; k < arity(node.op) && !is_fixed_in_a_step(*at); ++k) {
      const NodeId other = node.op == Op::mul               ? node.operands[1 - k]
                           : node.op == Op::select && k > 0 ? node.operands[0]
                                                            : kNoNode;
      const Expr gate = gates[*at];
      open(node.operands[k], other == kNoNode || !is_fixed_in_a_step(other) ? gate
                             : k == 2 ? select(expr_of(graph, other) == 0, gate, 0)
                                      : select(expr_of(graph, other) == 0, 0, gate));
    }
  }
  return gates;
}

/// The error's estimate sees only the few times at which a step evaluates the right side, and
/// nothing of the switches' levels. What varies with the time, or makes a level, gets a pace.
void find_paces(SystemParts& parts) {
  enum : char { kOfTime = 1, kOfInput = 2, kOfState = 4, kIsPaced = 8, kOfParameter = 16 };
  Graph& graph = parts.graph;
  std::vector<NodeId> roots = parts.slopes;
  roots.insert(roots.end(), parts.level_nodes.begin(), parts.level_nodes.end());
  const std::vector<NodeId> order = graph.reachable(roots),
                            in_levels = graph.reachable(parts.level_nodes);
  std::vector<int> flags(graph.size());
  const auto is_choice = [&](int state) {
    return std::ranges::count(parts.switches, state, &core::SwitchSource::state) +
               std::ranges::count(parts.timed_switches, state, &core::TimedSwitch::state) +
               std::ranges::count(parts.run_constants, state, &core::Copy::to) >
           0;
  };
  const auto flags_of_state = [&](int state) -> int {
    if (graph.is(parts.slopes[state], 0)) return is_choice(state) ? 0 : kOfParameter;
    // A state with a constant slope is a clock.
    if (states_under(graph, parts.slopes[state]).empty()) return kOfTime;
    return std::cmp_less(state, parts.time_state) ? kOfState : kOfInput;
  };
  std::set<std::pair<Pace::Kind, NodeId>> found;
  std::vector<NodeId> angles;
  for (const NodeId id : order) {
    const Node node = graph[id];
    const auto [a, b, c] = node.operands;
    if (node.op == Op::row_constant) flags[id] = flags_of_state(node.index());
    if (node.op == Op::variable) flags[id] = kOfParameter;
    for (const NodeId input : node.inputs()) flags[id] |= flags[input];
    const int counts = std::ranges::binary_search(in_levels, id) ? kOfTime | kOfState : kOfTime;
    // A divisor such as 1 + exp(u) is followed by u alone.
    const auto is_plain = [&](NodeId part) {
      return (flags[part] & (kOfTime | kIsPaced)) == kOfTime;
    };
    if (const auto kind = pace_of(node.op); kind && (flags[a] & (counts | kOfInput)) != 0) {
      if (*kind == Pace::Kind::angle) angles.push_back(id);
      if (*kind != Pace::Kind::angle) found.emplace(*kind, a);
      if (*kind == Pace::Kind::exponent) flags[id] |= kIsPaced;
    } else if (node.op == Op::div && is_plain(b)) {
      found.emplace(Pace::Kind::divisor, b);
    } else if (node.op == Op::pow && (flags[id] & kOfTime) != 0) {
      const Expr exponent = expr_of(graph, b) * log(abs(expr_of(graph, a)));
      const bool divides = graph.constant_value(b).value_or(0) < 0 && is_plain(a);
      found.emplace(divides ? Pace::Kind::divisor : Pace::Kind::exponent,
                    divides ? a : node_of(exponent, graph));
    }
  }
  // Only an angle holds the steps back for ever. A parameter that is 0 shuts no gate, as the slope
  // by it still has the sine, and nor does a state of the user's, which has such slopes too.
  const std::vector<Expr> gates =
      angles.empty() ? std::vector<Expr>()
                     : gates_of(graph, roots, [&](NodeId id) { return flags[id] == 0; });
  for (const NodeId id : angles) {
    const Expr angle = expr_of(graph, graph[id].operands[0]);
    found.emplace(Pace::Kind::angle, node_of(select(gates[id] == 0, 0, angle), graph));
  }
  for (const auto& [kind, node] : found) parts.paces.push_back({kind, node});
}

/// Whether the expression `root` is `factor` times something, as -k*A + b*A is of A.
bool is_multiple(const Graph& graph, NodeId root, NodeId factor) {
  std::vector<bool> known(graph.size());
  for (const NodeId id : graph.reachable({&root, 1})) {
    const Node& node = graph[id];
    const auto of = [&](int k) -> bool { return known[node.operands[k]]; };
    known[id] = id == factor || graph.is(id, 0) ||
                ((node.op == Op::neg || node.op == Op::div) && of(0)) ||
                (node.op == Op::mul && (of(0) || of(1))) ||
                ((node.op == Op::add || node.op == Op::sub) && of(1) && of(0)) ||
                (node.op == Op::select && of(1) && of(2));
  }
  return known[root];
}

/// Whether the time or the other states can change the sign of the expression `root`, while they
/// all stay positive.
bool may_change_sign(const Graph& graph, NodeId root, std::size_t state) {
  std::vector<bool> reads_other(graph.size()), may_change(graph.size());
  for (const NodeId id : graph.reachable({&root, 1})) {
    const Node& node = graph[id];
    const auto of = [&](int k) -> bool { return may_change[node.operands[k]]; };
    reads_other[id] = (node.op == Op::row_constant && std::cmp_not_equal(node.index(), state)) ||
                      std::ranges::any_of(node.inputs(),
                                          [&](NodeId input) -> bool { return reads_other[input]; });
    const bool is_positive = is_leaf(node.op) || node.op == Op::exp || node.op == Op::pow ||
                             node.op == Op::square || node.op == Op::sqrt;
    may_change[id] = node.op == Op::mul                         ? of(0) || of(1)
                     : node.op == Op::neg || node.op == Op::div ? of(0)
                                                                : !is_positive && reads_other[id];
  }
  return may_change[root];
}

void mark_nested_switches(SystemParts& parts) {
  std::set<int> read;
  for (const NodeId id : parts.graph.reachable(parts.level_nodes)) {
    if (parts.graph[id].op == Op::row_constant) read.insert(parts.graph[id].index());
  }
  for (core::SwitchSource& own : parts.switches)
    own.is_nested = read.contains(own.knots > 0 ? own.state + 1 : own.state);
}

/// None where the rest reads an input, whose value at the start may come from any row.
std::vector<int> arguments_of_rest(SystemParts& parts) {
  Graph& graph = parts.graph;
  std::vector roots(parts.slopes.data(), parts.slopes.data() + parts.time_state);
  roots.insert(roots.end(), parts.level_nodes.begin(), parts.level_nodes.end());
  for (const core::EventSource& event : parts.events) {
    if (event.trigger >= 0) roots.push_back(parts.amount_nodes[event.probed]);
  }
  const NodeId flag = graph.leaf(Op::row_constant, parts.resting_state);
  graph.substitute(roots, [&](NodeId id) { return id == flag ? graph.constant(1) : kNoNode; });
  const std::vector<std::size_t> read = states_under(graph, list_of(graph, roots));
  const auto is_read = [&](std::size_t state) { return std::ranges::binary_search(read, state); };
  if (std::ranges::any_of(parts.inputs, is_read, &core::InputSource::state)) return {};
  std::vector<int> arguments(parts.time_state);
  std::iota(arguments.begin(), arguments.end(), 0);
  for (const auto& [state, argument] : parts.run_constants) {
    if (is_read(state)) arguments.push_back(argument);
  }
  for (const auto& [state, argument] : parts.timed_switches) {
    if (is_read(state)) arguments.push_back(argument);
  }
  return arguments;
}

}  // namespace

SystemParts read_system(Graph& model, const DynamicSystem& system, std::size_t axis,
                        const RecordColumns& records) {
  SystemParts parts;
  parts.start = system.start, parts.longest_step = system.longest_step;
  parts.starts_steady = system.starts_steady;
  parts.has_steady_doses = std::ranges::any_of(system.events, [&](const SystemEvent& event) {
    return !model.is(event.parts[SystemEvent::kSteady], 0);
  });
  parts.clock = system.clock == kNoNode ? axis : model[system.clock].index();
  parts.runs = system.runs == kNoNode ? -1 : model[system.runs].index();
  parts.time_state = system.slopes.size();
  if (parts.has_steady_doses && parts.time_state > kMostStatesInCycle)
    refuse("a system with a steady dose may have {} states, and this has {}", kMostStatesInCycle,
           parts.time_state);

  RightSideWriter writer(model, system, parts);
  for (const NodeId value : system.initial) writer.add_argument(value);
  for (std::size_t state = 0; state < parts.time_state; ++state) {
    const NodeId slope = writer.write(system.slopes[state], RightSideWriter::kSlope);
    parts.slopes[state] = slope;
  }
  EventReader events(model, records, writer, parts);
  for (const SystemEvent& event : system.events) events.add(event);
  events.finish();
  for (const std::size_t column : columns_at_row(model, system.initial)) {
    if (column != parts.clock && column != axis)
      parts.rules.push_back({core::RowRule::same_until_reset, static_cast<int>(column)});
  }
  if (parts.runs >= 0 && parts.starts_steady) parts.rest_arguments = arguments_of_rest(parts);
  mark_nested_switches(parts);
  find_paces(parts);
  for (std::size_t state = 0; state < parts.time_state; ++state)
    parts.may_regrow.push_back(is_multiple(parts.graph, parts.slopes[state], writer.state(state)) &&
                               may_change_sign(parts.graph, parts.slopes[state], state));
  // Beside a state with a size of its own, a smooth onset is measured by a share of that.
  const bool has_size = std::ranges::any_of(
      system.initial, [&](NodeId value) { return model.constant_value(value).value_or(0) != 0; });
  parts.may_start_late = !parts.switches.empty() || !parts.timed_switches.empty() ||
                         (!parts.paces.empty() && !has_size);
  return parts;
}

}  // namespace superlin::detail
