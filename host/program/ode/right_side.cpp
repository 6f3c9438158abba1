#include "program/ode/right_side.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "graph/degrees.hpp"
#include "graph/derivatives.hpp"
#include "model/number_table.hpp"

namespace superlin::detail {
namespace {

using SwitchKind = core::SwitchSource::Kind;

bool is_comparison(Op op) { return op == Op::less || op == Op::less_equal; }

/// Whether the node is a min or a max, as Graph::pick() writes them.
bool is_extreme(const Graph& graph, const Node& node) {
  const auto [test, taken, otherwise] = node.operands;
  return node.op == Op::select && graph[test].op == Op::less_equal &&
         graph[otherwise].op == Op::select && graph[graph[otherwise].operands[0]].op == Op::less &&
         !is_given(graph, graph[otherwise].operands[2]);
}

/// The places, and then for each piece its origin and the coefficients of its powers. The first
/// and the last piece lie outside the places.
void append_pieces(const NumberTable& table, std::vector<double>& knots) {
  const std::vector<double>&x = table.places[0], &y = table.values;
  const std::size_t count = x.size(), stride = table.is_cubic ? 2 : 1;
  knots.insert(knots.end(), x.begin(), x.end());
  for (std::size_t piece = 0; piece <= count; ++piece) {
    const std::size_t k = std::clamp<std::size_t>(piece, 1, count - 1) - 1;
    const double width = x[k + 1] - x[k], chord = (y[(k + 1) * stride] - y[k * stride]) / width;
    if ((piece == 0 || piece == count) && !table.extrapolates) {
      knots.insert(knots.end(), {0, y[(piece == 0 ? 0 : count - 1) * stride], 0, 0, 0});
    } else if (table.is_cubic) {
      const double first = y[2 * k + 1], last = y[2 * k + 3];
      knots.insert(knots.end(), {x[k], y[2 * k], first, (3 * chord - 2 * first - last) / width,
                                 (first + last - 2 * chord) / (width * width)});
    } else {
      knots.insert(knots.end(), {x[k], y[k], chord, 0, 0});
    }
  }
}

}  // namespace

RightSideWriter::RightSideWriter(Graph& model, const DynamicSystem& system, SystemParts& parts)
    : model_(model),
      out_(parts.graph),
      parts_(parts),
      clock_(model.leaf(Op::column, parts.clock)),
      runs_(system.runs),
      resting_(model.leaf(Op::row_constant, parts.time_state)),
      has_domain_(model.size()) {
  parts_.slopes.resize(parts_.time_state);
  add_state(out_.constant(1));
  if (parts_.starts_steady) parts_.resting_state = add_state(out_.constant(0));
  if (parts_.starts_steady || parts_.has_steady_doses)
    parts_.holding_state = add_state(out_.constant(0));
  const std::vector<NodeId> order = model.reachable(system.slopes);
  for (auto at = order.rbegin(); at != order.rend(); ++at) {
    const Node& node = model[*at];
    const Op op = node.op;
    has_timed_choice_ = has_timed_choice_ || (is_comparison(op) && (reads(*at) & kTime) != 0);
    if (op == Op::sqrt || op == Op::pow || op == Op::log || op == Op::log10 || op == Op::log2 ||
        op == Op::asin || op == Op::acos || op == Op::acosh)
      has_domain_[node.operands[0]] = 1;
    for (const NodeId input : node.inputs())
      has_domain_[input] = static_cast<char>(has_domain_[input] | has_domain_[*at]);
  }
}

int RightSideWriter::reads(NodeId id) {
  while (std::cmp_less_equal(reads_.size(), id)) {
    const auto next = static_cast<NodeId>(reads_.size());
    const Node& node = model_[next];
    int found = node.op == Op::row_constant ? kStates : next == clock_ ? kTime : 0;
    if ((node.op == Op::column && next != clock_) || follows_axis(node.op)) found = kColumns;
    if (next == runs_ || next == resting_) found = next == runs_ ? kRun : kResting;
    bool has_parameter = node.op == Op::variable;
    for (const NodeId input : node.inputs()) {
      // Another system's states are its own.
      found |= node.op == Op::solution ? 0 : reads_[input];
      has_parameter = has_parameter || has_parameter_[input] != 0;
    }
    reads_.push_back(static_cast<char>(found));
    has_parameter_.push_back(has_parameter ? 1 : 0);
  }
  return reads_[id];
}

int RightSideWriter::add_state(NodeId slope) {
  parts_.slopes.push_back(slope);
  return static_cast<int>(parts_.slopes.size() - 1);
}

int RightSideWriter::add_argument(NodeId node) {
  if ((reads(node) & (kStates | kResting)) != 0)
    refuse("an initial value, a delay or the timing of a dose cannot depend on a state");
  parts_.arguments.push_back(node);
  return static_cast<int>(parts_.arguments.size() - 1);
}

// An input such as t^(n - 1) or exp(-1/t) has an integral, but no value or no slope at the instant
// where it begins. A pole has no integral, so a divisor counts only where an `if` may guard it.
bool RightSideWriter::may_be_singular(const Node& node, int operand) {
  const bool is_pole = node.op == Op::div
                           ? operand == 1
                           : node.op == Op::pow && operand == 0 &&
                                 model_.constant_value(node.operands[1]).value_or(0) <= -1;
  const bool is_root =
      operand == 0 && (node.op == Op::log || node.op == Op::sqrt || node.op == Op::pow);
  return (is_pole ? has_timed_choice_ : is_root) &&
         (reads(node.operands[operand]) & (kTime | kStates)) == kTime;
}

NodeId RightSideWriter::write(NodeId root, Use use) {
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : written_.at({use, id}); };
  // A node comes up twice: to be replaced, or else for its operands; and then to be rebuilt.
  std::vector<std::pair<NodeId, bool>> open{{root, false}};
  while (!open.empty()) {
    const auto [id, has_operands] = open.back();
    open.pop_back();
    if (written_.contains({use, id})) continue;
    const Node node = model_[id];
    const auto [a, b, c] = node.operands;
    const auto operand = [&](NodeId own, int k) {
      return use == kSlope && may_be_singular(node, k)
                 ? out_.apply(Op::add, copy(own), out_.constant(core::kLeastSize))
                 : copy(own);
    };
    const NodeId found = has_operands ? out_.apply(node.op, operand(a, 0), operand(b, 1), copy(c))
                                      : replace(id, use);
    if (found != kNoNode) {
      written_[{use, id}] = found;
      continue;
    }
    open.emplace_back(id, true);
    for (const NodeId input : node.inputs()) open.emplace_back(input, false);
  }
  return copy(root);
}

NodeId RightSideWriter::replace_state(std::size_t number, Use use) {
  if (number == parts_.time_state)
    return parts_.starts_steady ? state(parts_.resting_state) : out_.constant(0);
  if (use < kAmount) return state(number);
  const auto [found, is_new] = snapshots_.try_emplace(number);
  if (is_new) {
    found->second = add_state(out_.constant(0));
    parts_.snapshots.push_back({found->second, static_cast<int>(number)});
  }
  return state(found->second);
}

NodeId RightSideWriter::replace(NodeId id, Use use) {
  const Node node = model_[id];
  const auto [a, b, c] = node.operands;
  if (node.op == Op::constant) return out_.constant(node.value);
  if (node.op == Op::variable) return out_.leaf(node.op, node.index());
  if (node.op == Op::row_constant) return replace_state(node.index(), use);
  if (use == kAmountOfRow && reads(id) != 0 && (reads(id) & kStates) == 0) {
    parts_.operands.push_back({add_state(out_.constant(0)), add_argument(id)});
    return state(parts_.operands.back().to);
  }
  // A number that the run decides is worked out once. A comparison is as cheap as reading a state.
  if (reads(id) == kRun && has_parameter_[id] == 0 && !is_comparison(node.op) &&
      !is_stage(node.op)) {
    if (inputs_.contains(id)) return inputs_[id];
    parts_.run_constants.push_back({add_state(out_.constant(0)), add_argument(id)});
    return inputs_[id] = state(parts_.run_constants.back().to);
  }
  if (id == clock_) {
    // During the rest before the start, the clock stands at the start.
    NodeId time = state(parts_.time_state);
    if (use == kSlope && parts_.has_steady_doses) {
      if (parts_.setback_state == 0) parts_.setback_state = add_state(out_.constant(0));
      time = out_.apply(Op::sub, time, state(parts_.setback_state));
    }
    return parts_.starts_steady ? out_.apply(Op::select, state(parts_.resting_state),
                                             out_.constant(parts_.start), time)
                                : time;
  }
  if (node.op != Op::column && !is_stage(node.op))
    return use < kAmount && (reads(id) & ~(kRun | kResting)) != 0 ? replace_choice(id, use)
                                                                  : kNoNode;

  if (inputs_.contains(id)) return inputs_[id];
  const NodeId zero = model_.constant(0);
  if (node.op == Op::column)
    return inputs_[id] = add_input(zero, {0, 0, node.index(), false, 0, 0});
  if (node.op == Op::held)
    return inputs_[id] = add_input(zero, {0, 0, add_argument(id), true, 0, 0});
  if (node.op == Op::lookup) return inputs_[id] = add_curve(id, use < kAmount ? use : kSlope);
  if (node.op != Op::along_axis || model_[a].op != Op::column)
    refuse("a derivative cannot have a sum or a convolution over the points in it");
  const auto line = as_line(b, true);
  if (!line || !model_.is(line->first, 1))
    refuse("in a derivative, a column must be taken at t or at t - delay");
  return inputs_[id] = add_input(line->second, {0, 0, model_[a].index(), false, 0, 0});
}

NodeId RightSideWriter::replace_choice(NodeId id, Use use) {
  const Node node = model_[id];
  const auto [a, b, c] = node.operands;
  const NodeId zero = model_.constant(0);
  // The library's functions hide their choices behind a floor, of which only the step at 0 counts.
  if ((node.op == Op::less || node.op == Op::equal) && model_[a].op == Op::floor && b == zero) {
    const Expr x = expr_of(model_, model_[a].operands[0]);
    return write(node_of(select(node.op == Op::less ? x < 0 : x >= 0 && x < 1, 1, 0), model_), use);
  }
  if (node.op == Op::select && model_[c].op == Op::floor &&
      a == model_.apply(Op::less, model_[c].operands[0], zero))
    return write(model_.apply(Op::select, a, b, zero), use);

  if (is_comparison(node.op))
    return use == kSlope && (reads(id) & ~kRun) == (kTime | kResting)
               ? split_at_start(id, use)
               : add_comparison(node.op, a, b, use, true);
  if (node.op == Op::floor || node.op == Op::ceil || node.op == Op::rint) {
    const SwitchKind kind = node.op == Op::floor  ? SwitchKind::floor
                            : node.op == Op::ceil ? SwitchKind::ceiling
                                                  : SwitchKind::nearest;
    const int number = add_switch(kind, write(a, use), use, true);
    return state(parts_.switches[number].state);
  }
  if (node.op != Op::abs && !is_extreme(model_, node)) return kNoNode;
  // Steps end at a corner. Under a root it is still taken as written, since sqrt(max(x, 0)) must
  // have a value on both sides.
  const bool is_as_written = std::cmp_less(id, has_domain_.size()) && has_domain_[id] != 0;
  if (node.op == Op::abs) {
    const NodeId test = add_comparison(Op::less_equal, zero, a, use, false), x = write(a, use);
    return is_as_written ? out_.apply(Op::abs, x)
                         : out_.apply(Op::select, test, x, out_.apply(Op::neg, x));
  }
  const auto [left, right, none] = model_[a].operands;
  NodeId test = add_comparison(Op::less_equal, left, right, use, false);
  if (is_as_written) {
    const NodeId first = write(left, use);
    test = out_.apply(Op::less_equal, first, write(right, use));
  }
  const NodeId taken = write(b, use);
  return out_.apply(Op::select, test, taken, write(model_[c].operands[1], use));
}

NodeId RightSideWriter::split_at_start(NodeId id, Use use) {
  const auto where_resting_is = [&](double flag) {
    NodeId own = id;
    model_.substitute(
        {&own, 1}, [&](NodeId part) { return part == resting_ ? model_.constant(flag) : kNoNode; });
    return write(own, use);
  };
  const NodeId at_rest = where_resting_is(1), later = where_resting_is(0);
  return out_.apply(Op::select, write(resting_, use), at_rest, later);
}

std::optional<std::pair<NodeId, NodeId>> RightSideWriter::as_line(NodeId root,
                                                                  bool may_read_columns) {
  const auto is_time = [&](const Node& leaf) {
    return leaf.op == Op::column && std::cmp_equal(leaf.index(), parts_.clock);
  };
  if ((reads(root) & ~(kRun | (may_read_columns ? kColumns : 0))) != kTime ||
      has_stage(model_, root) || degrees(model_, model_.reachable({&root, 1}), is_time)[root] != 1)
    return std::nullopt;
  const NodeId slope = push_forward(model_, {&root, 1}, [&](const Node& leaf) {
    return is_time(leaf) ? model_.constant(1) : kNoNode;
  })[0];
  // In some run it may be no line at all.
  if ((reads(slope) & kRun) != 0) return std::nullopt;
  model_.substitute({&root, 1},
                    [&](NodeId id) { return id == clock_ ? model_.constant(0) : kNoNode; });
  return std::pair(slope, root);
}

NodeId RightSideWriter::add_input(NodeId shift, core::InputSource input) {
  NodeId slope = input.is_held ? out_.constant(0) : state(parts_.slopes.size() + 1);
  if (parts_.holding_state > 0)
    slope = out_.apply(Op::select, state(parts_.holding_state), out_.constant(0), slope);
  input.state = add_state(slope);
  add_state(out_.constant(0));
  input.shift = add_argument(shift);
  parts_.inputs.push_back(input);
  return state(input.state);
}

NodeId RightSideWriter::add_curve(NodeId id, Use use) {
  const NumberTable& table = *model_.tables[model_[model_[id].operands[0]].index()];
  if (table.places.size() > 1)
    refuse("in a derivative, a measured curve may have only one coordinate");
  const NodeId place = items_of(model_, model_[id].operands[1])[0];
  const int count = static_cast<int>(table.places[0].size());
  std::vector<double>& knots = parts_.knots;
  if (const auto line = table.is_cubic ? std::nullopt : as_line(place, true);
      line && model_.is(line->first, 1)) {
    const int first = static_cast<int>(knots.size());
    for (const auto* numbers : {table.places.data(), &table.values})
      knots.insert(knots.end(), numbers->begin(), numbers->end());
    return add_input(line->second, {0, 0, 0, false, first, count});
  }
  const NodeId level = write(place, use);
  const int mode = add_state(out_.constant(0));
  parts_.switches.push_back(
      {SwitchKind::piece, mode, 0, false, false, false, static_cast<int>(knots.size()), count});
  parts_.level_nodes.push_back(level);
  append_pieces(table, knots);
  std::array<Expr, 5> numbers;
  for (Expr& number : numbers) number = expr_of(out_, state(add_state(out_.constant(0))));
  const auto& [origin, c0, c1, c2, c3] = numbers;
  const Expr x = expr_of(out_, level) - origin;
  return node_of(c0 + x * (table.is_cubic ? c1 + x * (c2 + x * c3) : c1), out_);
}

NodeId RightSideWriter::add_comparison(Op op, NodeId a, NodeId b, Use use, bool is_abrupt) {
  const NodeId level = model_.apply(Op::sub, b, a);
  // The timetable's switches would stand still through a steady dose's earlier intervals.
  const auto line = use == kSlope && !parts_.has_steady_doses ? as_line(level) : std::nullopt;
  if (!line) {
    const int number = add_switch(op == Op::less ? SwitchKind::above : SwitchKind::at_least,
                                  write(level, use), use, is_abrupt);
    return state(parts_.switches[number].state);
  }
  const NodeId at = model_.apply(Op::neg, model_.apply(Op::div, line->second, line->first));
  parts_.timed_switches.push_back({add_state(out_.constant(0)), add_argument(at)});
  const Expr passed = expr_of(out_, state(parts_.timed_switches.back().state));
  return node_of(select(expr_of(out_, write(line->first, use)) > 0, passed, 1 - passed), out_);
}

int RightSideWriter::add_switch(SwitchKind kind, NodeId level, Use use, bool is_abrupt) {
  const auto [found, is_new] =
      switches_.try_emplace({kind, level}, static_cast<int>(parts_.switches.size()));
  if (is_new) {
    parts_.switches.push_back({kind, add_state(out_.constant(0)), 0, false, false, false, 0, 0});
    parts_.level_nodes.push_back(level);
  }
  core::SwitchSource& own = parts_.switches[found->second];
  own.is_abrupt = own.is_abrupt || is_abrupt;
  own.is_trigger = own.is_trigger || (use == kTrigger && is_abrupt);
  return found->second;
}

int RightSideWriter::add_trigger(NodeId condition) {
  const Node node = model_[condition];
  if (node.op == Op::select && model_.is(node.operands[1], 1) && model_.is(node.operands[2], 0))
    return add_trigger(node.operands[0]);
  const NodeId truth = write(condition, kTrigger);
  const auto own = std::ranges::find_if(parts_.switches, [&](const core::SwitchSource& other) {
    return state(other.state) == truth;
  });
  if (is_comparison(node.op) && own != parts_.switches.end())
    return static_cast<int>(own - parts_.switches.begin());
  // Any other condition is made of the modes of such switches.
  if (std::ranges::any_of(states_under(out_, truth), [&](std::size_t number) {
        return number <= parts_.time_state || !out_.is(parts_.slopes[number], 0);
      }))
    refuse("'when' needs a comparison with <, <=, > or >=, as in when = x < 0");
  return add_switch(SwitchKind::above, node_of(select(expr_of(out_, truth) == 0, -1, 1), out_),
                    kTrigger, true);
}

}  // namespace superlin::detail
