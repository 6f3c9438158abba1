#include "formula/system_reader.hpp"

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "model/stages.hpp"

namespace superlin::detail {

void SystemStatements::declare(const Statement& statement) {
  if (statement.form == Statement::Form::derivative && statement.left)
    expander_.state_names.insert(statement.left->token.text);
  if (statement.form != Statement::Form::start_steady) return;
  if (std::exchange(start_, &statement) != nullptr)
    refuse_at(text_, statement.position, "the model has 'start steady' twice");
  for (const Statement& value : statement.body) {
    if (!expander_.changed_at_rest
             .try_emplace(expander_.full_name(*value.left), expander_.changed_at_rest.size() + 1)
             .second)
      expander_.fail(*value.left, "this name has two values at rest");
  }
}

void SystemStatements::assign(std::vector<NodeId>& by_state, const Syntax& left,
                              const Syntax& right, std::string_view what) {
  const std::size_t state = expander_.state_of(left);
  const NodeId value = real(right);
  by_state.resize(expander_.states.size(), kNoNode);
  if (std::exchange(by_state[state], value) != kNoNode)
    expander_.fail(left, "'{}' has two {}", printable(expander_.states[state].name), what);
}

void SystemStatements::read_derivative(const Syntax& left, const Syntax& right) {
  assign(system_.slopes, left, right, "derivatives");
}

void SystemStatements::read_initial(const Syntax& left, const Syntax& time, const Syntax& right) {
  const std::optional<double> start = graph_.constant_value(real(time));
  if (!start || !std::isfinite(*start))
    expander_.fail(time, "the time of an initial value must be a number");
  if (!system_.initial.empty() && *start != system_.start)
    expander_.fail(time, "all initial values are at one time, and an earlier one is at {}",
                   system_.start);
  system_.start = *start;
  assign(system_.initial, left, right, "initial values");
}

void SystemStatements::read_event(const Statement& statement) {
  using Event = SystemEvent;
  const Syntax& left = *statement.left;
  if (!expander_.state_names.contains(left.token.text))
    expander_.fail(left, "the dose goes into '{0}', which is no state: it has no {0}' = ...",
                   printable(left.token.text));
  const NodeId absent = graph_.constant(std::nan("")), zero = graph_.constant(0);
  Event event{
      expander_.state_of(left),
      statement.form == Statement::Form::set,
      {real(statement.right), absent, zero, zero, graph_.constant(1), zero, zero, absent, zero}};
  std::array<bool, Event::kParts> is_written{};
  for (const auto& [name, value] : statement.parts) {
    const std::size_t k = 1 + std::ranges::find(kEventClauses, name.text) - kEventClauses.begin();
    if (std::exchange(is_written[k], true))
      refuse_at(text_, name.position, "the dose has this part twice");
    event.parts[k] = real(value);
  }
  if ((is_written[Event::kCount] || is_written[Event::kSteady]) && !is_written[Event::kEvery])
    expander_.fail(left, "a dose with {} needs its interval, as in every = 12",
                   is_written[Event::kCount] ? "a count" : "steady");
  // With no count, the doses go on to the last point.
  if (is_written[Event::kEvery] && !is_written[Event::kCount])
    event.parts[Event::kCount] =
        node_of(select(expr_of(graph_, event.parts[Event::kEvery]) > 0, 1e15, 1), graph_);
  system_.events.push_back(event);
  formula_.has_doses = true;
  if (event.sets || is_written[Event::kWhen] || is_written[Event::kAt]) return;
  std::vector<std::string>& names = formula_.dose_names.emplace_back();
  for (const std::size_t k : variables_under(graph_, event.parts[Event::kAmount]))
    names.push_back(formula_.names[k]);
}

void SystemStatements::read_restart(const Statement& statement) {
  if (expander_.state_names.empty())
    refuse_at(text_, statement.position, "'restart by' needs a derivative, such as A' = ...");
  if (system_.runs != kNoNode)
    refuse_at(text_, statement.position, "the model has 'restart by' twice");
  system_.runs = expander_.column(statement.right, "'restart by'");
}

void SystemStatements::read_start() {
  if (start_ == nullptr) return;
  if (expander_.states.empty())
    refuse_at(text_, start_->position, "'start steady' needs a derivative, such as A' = ...");
  system_.starts_steady = true;
  const std::vector<NodeId> used = graph_.reachable([&] {
    std::vector<NodeId> roots = system_.slopes;
    roots.insert(roots.end(), system_.initial.begin(), system_.initial.end());
    for (const SystemEvent& event : system_.events)
      roots.insert(roots.end(), event.parts.begin(), event.parts.end());
    std::erase(roots, kNoNode);
    return roots;
  }());
  std::vector<NodeId> values;
  for (const Statement& value : start_->body) {
    if (std::ranges::count(used, graph_.leaf(Op::problem_constant, values.size() + 1)) == 0)
      expander_.fail(*value.left,
                     "'{}' is no parameter, column or definition that the derivatives use",
                     printable(expander_.full_name(*value.left)));
    values.push_back(real(value.right));
  }
  // In k = k/2, the k on the right is the one that holds from the start on.
  place_rest(values, graph_.constant(0));
  values_at_rest_ = values;
}

void SystemStatements::place_rest(std::span<NodeId> roots, NodeId is_resting) {
  if (start_ == nullptr) return;
  graph_.substitute(roots, [&](NodeId id) {
    if (graph_[id].op != Op::problem_constant) return kNoNode;
    const int number = graph_[id].index();
    return number == 0 || values_at_rest_.empty() ? is_resting : values_at_rest_[number - 1];
  });
}

void SystemStatements::solve(std::span<NodeId> roots) {
  const std::size_t count = expander_.states.size();
  if (count == 0) return;
  system_.slopes.resize(count, kNoNode);
  system_.initial.resize(count, kNoNode);
  std::ranges::replace(system_.initial, kNoNode, graph_.constant(0));
  for (std::size_t k = 0; k < count; ++k) {
    const auto& [name, first_use] = expander_.states[k];
    if (system_.slopes[k] == kNoNode)
      refuse_at(text_, first_use,
                fmt::format("'{0}' has no derivative: add {0}' = ...", printable(name)));
  }
  const NodeId is_resting = graph_.leaf(Op::row_constant, count), no = graph_.constant(0);
  place_rest(system_.slopes, is_resting);
  place_rest(system_.initial, graph_.constant(1));
  for (SystemEvent& event : system_.events)
    place_rest(event.parts, is_given(graph_, event.parts[SystemEvent::kWhen]) ? is_resting : no);
  place_rest(roots, no);
  const NodeId system = pack_system(graph_, system_);
  graph_.substitute(roots, [&](NodeId id) {
    return graph_[id].op == Op::row_constant
               ? graph_.apply(Op::solution, graph_.constant(graph_[id].value), system)
               : kNoNode;
  });
}

}  // namespace superlin::detail
