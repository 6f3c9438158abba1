// The ways to define a ControlProblem: a formula, or lambdas.
#include "model/control.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/adoption.hpp"
#include "formula/expander.hpp"
#include "graph/recording.hpp"

namespace superlin {
namespace detail {
namespace {

/// While a formula is read, state k is the leaf `row_constant` k. The `column` leaves are the time,
/// and then in turn a state's end value, its initial value and a sum.
class ControlReader {
 public:
  explicit ControlReader(std::string_view text)
      : text_(text),
        statements_(parse_statements(text)),
        expander_(text, FormulaKind::objective, curves_, formula_) {
    expander_.intercept = [this](const Syntax& syntax) { return intercept(syntax); };
  }

  std::shared_ptr<ControlModel> run(const std::vector<std::string>& constants) {
    for (const Statement& statement : statements_) declare(statement);
    if (control_ == nullptr) refuse("the formula has no 'control' statement");
    if (is_map_ && has_derivatives_)
      refuse_at(text_, control_->position, "the states must all have derivatives, or all be maps");
    const auto constraints = std::ranges::find_if(statements_, &Statement::is_constraint);
    const Statement* last =
        constraints == statements_.begin() ? control_ : &*std::prev(constraints);
    if (last->form != Statement::Form::plain || last->left)
      refuse_at(text_, last->position,
                "the formula must end with the cost to minimise, and then any constraints");
    for (const Statement* at = statements_.data(); at != last; ++at) read(*at);
    objective_ = real(last->right);
    read_constraints(text_, {constraints, statements_.end()}, expander_, formula_);
    expander_.order_names();
    require_used(formula_, constants, "constant");
    return adopt(constants);
  }

 private:
  using Kind = Syntax::Kind;
  using Form = Statement::Form;
  enum Leaf { kEndValue = 1, kInitialValue, kSum, kLeafKinds = 3 };

  NodeId real(const Syntax& syntax) { return expander_.node(expander_.expand(syntax)); }
  NodeId leaf(Leaf kind, std::size_t k) {
    return formula_.graph.leaf(Op::column, kind + kLeafKinds * k);
  }
  NodeId time() { return formula_.graph.leaf(Op::column, 0); }

  /// Of x(...) or x[1](...): the name, and its argument.
  static std::optional<std::pair<Syntax, const Syntax*>> applied(const Syntax& syntax) {
    if (syntax.kind == Kind::applied) return std::pair(syntax.children[0], &syntax.children[1]);
    if (syntax.kind != Kind::call || syntax.children.size() != 1) return std::nullopt;
    return std::pair(Syntax{.kind = Kind::name, .token = syntax.token}, syntax.children.data());
  }

  /// x(t+1) = ...
  static bool is_map(const Statement& statement) {
    const auto left = statement.left ? applied(*statement.left) : std::nullopt;
    if (!left || left->second->kind != Kind::chain) return false;
    const std::vector<Syntax>& sum = left->second->children;
    return sum.size() == 2 && sum[0].kind == Kind::name && sum[0].token.text == "t" &&
           sum[1].joined_by == "+" && sum[1].kind == Kind::number && sum[1].token.number == 1;
  }

  /// A state may be used before its dynamics are written.
  void declare(const Statement& statement) {
    if (statement.form == Form::control) {
      if (std::exchange(control_, &statement) != nullptr)
        refuse_at(text_, statement.position, "list all controls in one 'control' statement");
    } else if (statement.form == Form::loop) {
      declare(statement.body[0]);
    } else if (statement.form == Form::derivative || is_map(statement)) {
      (statement.form == Form::derivative ? has_derivatives_ : is_map_) = true;
      expander_.state_names.insert(statement.left->token.text);
    } else if (statement.form != Form::plain) {
      refuse_at(text_, statement.position,
                "a control problem has no doses, events, distributions or start from rest");
    }
  }

  void read(const Statement& statement) {
    if (statement.form == Form::control) return read_control(statement);
    if (statement.form == Form::loop)
      return expander_.repeat(statement.right, [&] { read(statement.body[0]); });
    if (statement.form == Form::derivative)
      return assign(dynamics_, *statement.left, statement.right, "derivatives");
    const auto left = statement.left ? applied(*statement.left) : std::nullopt;
    if (!left || !expander_.state_names.contains(left->first.token.text))
      return expander_.define(statement);
    if (is_map(statement)) return assign(dynamics_, left->first, statement.right, "maps");
    if (!formula_.graph.is(real(*left->second), 0))
      expander_.fail(*left->second, "time begins at 0; for a value at the end, write 'subject to'");
    assign(initial_, left->first, statement.right, "initial values");
  }

  void assign(std::vector<NodeId>& by_state, const Syntax& left, const Syntax& right,
              std::string_view what) {
    const std::size_t state = expander_.state_of(left);
    const NodeId value = real(right);
    by_state.resize(expander_.states.size(), kNoNode);
    if (std::exchange(by_state[state], value) != kNoNode)
      expander_.fail(left, "'{}' has two {}", printable(expander_.states[state].name), what);
  }

  void read_control(const Statement& statement) {
    for (const Statement& named : statement.body) {
      const std::string name = expander_.full_name(named.right);
      const std::string_view stem = named.right.token.text;
      if (expander_.state_names.contains(stem) || expander_.definitions.contains(stem) ||
          stem == "t" || std::ranges::count(controls_, name) > 0)
        expander_.fail(named.right, "'{}' already means something else", printable(name));
      controls_.push_back(name);
    }
    std::set<std::string_view> written;
    for (const auto& [word, value] : statement.parts) {
      if (!written.insert(word.text).second)
        refuse_at(text_, word.position, "the statement has this part twice");
      const NodeId node = real(value);
      if (word.text == "over") {
        duration_ = node;
        continue;
      }
      const double number = formula_.graph.constant_value(node).value_or(-1);
      if (!(number >= 0 && number <= 1e15) || number != std::trunc(number))
        expander_.fail(value, "{} must be a whole number that the formula itself gives", word.text);
      (word.text == "count" ? intervals_ : steps_) = static_cast<std::size_t>(number);
    }
    if (!written.contains("count"))
      refuse_at(text_, statement.position, "give the number of intervals, as in count = 40");
    if (has_derivatives_ && duration_ == kNoNode)
      refuse_at(text_, statement.position, "derivatives need a duration, as in over = 10");
    if (is_map_ && written.size() > 1)
      refuse_at(text_, statement.position,
                "a map has only a count: it takes no over, and no steps");
  }

  std::optional<Value> intercept(const Syntax& syntax) {
    const std::string_view word = syntax.token.text;
    if (expander_.definitions.contains(word)) return std::nullopt;
    if (syntax.kind == Kind::name)
      return word == "t" ? std::optional(Value{.node = time()}) : std::nullopt;
    const auto call = applied(syntax);
    if (!call) return std::nullopt;
    const auto& [name, argument] = *call;
    if (expander_.state_names.contains(word)) return Value{.node = state_at(name, *argument)};
    if (syntax.kind == Kind::call && (word == "integral" || word == "total")) {
      if ((word == "total") != is_map_)
        expander_.fail(syntax, "{}",
                       is_map_ ? "a map has no integral: write total()"
                               : "derivatives have no total: write integral()");
      const NodeId summand = real(*argument);
      const std::size_t k = std::ranges::find(summands_, summand) - summands_.begin();
      if (k == summands_.size()) summands_.push_back(summand);
      return Value{.node = leaf(kSum, k)};
    }
    if (syntax.kind == Kind::call && std::ranges::count(controls_, word) == 0) return std::nullopt;
    if (real(*argument) != time())
      expander_.fail(syntax, "only a state has a value at a given time");
    return expander_.expand(name);
  }

  NodeId state_at(const Syntax& name, const Syntax& argument) {
    Graph& graph = formula_.graph;
    const std::size_t state = expander_.state_of(name);
    const NodeId when = real(argument);
    if (when == time()) return graph.leaf(Op::row_constant, state);
    if (graph.is(when, 0)) return leaf(kInitialValue, state);
    if (controls_.empty())
      expander_.fail(argument, "an end value must come after the 'control' statement");
    if (when != (is_map_ ? graph.constant(static_cast<double>(intervals_)) : duration_))
      expander_.fail(argument, "a state has a value only at 0, at t and at the end, which is {}",
                     is_map_ ? "the count" : "the time that 'over' gives");
    return leaf(kEndValue, state);
  }

  std::shared_ptr<ControlModel> adopt(const std::vector<std::string>& constants) {
    auto model = std::make_shared<ControlModel>();
    model->variables = controls_, model->controls = controls_.size();
    model->constants = constants.size(), model->intervals = intervals_, model->steps = steps_;
    dynamics_.resize(expander_.states.size(), kNoNode), initial_.resize(dynamics_.size(), kNoNode);
    std::ranges::replace(initial_, kNoNode, formula_.graph.constant(0));
    for (const auto& [name, first_use] : expander_.states) {
      if (dynamics_[model->states.size()] == kNoNode)
        refuse_at(text_, first_use, fmt::format("'{}' has no dynamics", printable(name)));
      model->states.push_back(name);
    }
    for (const std::string& name : controls_) {
      if (std::ranges::count(constants, name) > 0)
        refuse("'{}' is a control, so it cannot also be a constant", printable(name));
      if (std::ranges::count(formula_.names, name) == 0)
        refuse("the control '{}' is not used", printable(name));
    }
    std::vector<NodeId> leaves(formula_.names.size());
    for (const std::size_t i : formula_.order) {
      const std::string& name = formula_.names[i];
      const std::size_t constant = std::ranges::find(constants, name) - constants.begin(),
                        control = std::ranges::find(controls_, name) - controls_.begin();
      if (constant < constants.size() || control < controls_.size()) {
        leaves[i] = control < controls_.size() ? model->control(control)
                                               : model->graph.leaf(Op::problem_constant, constant);
        continue;
      }
      leaves[i] = model->parameter(model->parameters());
      model->variables.push_back(name);
    }
    model->check_sizes();

    const auto moved = [&](NodeId root) {
      return model->graph.import(formula_.graph, root, [&](const Node& node) {
        if (node.op == Op::variable) return leaves[node.index()];
        if (node.op == Op::row_constant) return model->state(node.index());
        if (node.index() == 0) return model->time();
        const std::size_t k = (node.index() - 1) / kLeafKinds;
        const int kind = (node.index() - 1) % kLeafKinds + 1;
        if (kind == kInitialValue && k >= model->initial.size())
          refuse("an initial value cannot use that of {}", printable(model->states[k]));
        return kind == kSum        ? model->sum(k)
               : kind == kEndValue ? model->end_state(k)
                                   : model->initial[k];
      });
    };
    for (const NodeId node : initial_) model->initial.push_back(moved(node));
    for (const NodeId node : dynamics_) model->dynamics.push_back(moved(node));
    for (const NodeId node : summands_) model->summands.push_back(moved(node));
    if (!is_map_) model->duration = moved(duration_);
    model->objective = moved(objective_);
    for (const auto& [gap, relation] : formula_.constraints)
      model->constraints.push_back({moved(gap), relation});
    model->check_parts();
    return model;
  }

  std::string_view text_;
  std::vector<Statement> statements_;
  MeasuredCurves curves_;
  Formula formula_;
  Expander expander_;
  const Statement* control_ = nullptr;
  bool is_map_ = false, has_derivatives_ = false;
  std::vector<std::string> controls_;
  std::size_t intervals_ = 0, steps_ = 1;
  NodeId duration_ = kNoNode, objective_ = kNoNode;
  std::vector<NodeId> initial_, dynamics_, summands_;
};

std::shared_ptr<ControlModel> record_system(const ControlSystem& system) {
  if (!system.initial || !system.dynamics) refuse("a control system needs initial and dynamics");
  if (system.controls > kMostControls || system.parameters > kMostControlStates)
    refuse("there are {} controls and {} parameters, and the limits are {} and {}", system.controls,
           system.parameters, kMostControls, kMostControlStates);
  auto model = std::make_shared<ControlModel>();
  model->controls = system.controls, model->constants = system.constants;
  model->intervals = system.intervals, model->steps = system.steps;
  for (std::size_t i = 0; i < system.controls + system.parameters; ++i)
    model->variables.push_back(i < system.controls ? fmt::format("u[{}]", i)
                                                   : fmt::format("p[{}]", i - system.controls));
  // The parameters come after the states, whose number only the initial values show.
  const auto graph = std::make_shared<Graph>();
  ControlPoint fixed{0,
                     {},
                     {},
                     make_symbols(graph, Op::row_constant, system.parameters),
                     make_symbols(graph, Op::problem_constant, system.constants)};
  const Symbols initial = system.initial(fixed);
  for (std::size_t i = 0; i < initial.size(); ++i) model->states.push_back(fmt::format("x[{}]", i));
  model->check_sizes();
  const auto moved = [&](NodeId root) {
    return model->graph.import(*graph, root, [&](const Node& leaf) {
      return leaf.op == Op::row_constant ? model->parameter(leaf.index())
                                         : model->graph.leaf(leaf.op, leaf.index());
    });
  };
  const auto node = [&](const Expr& expr) { return moved(node_of(expr, *graph)); };

  const Expr end_time =
      system.duration ? system.duration(fixed) : Expr(static_cast<double>(system.intervals));
  const Symbols variables = make_symbols(graph, Op::variable, system.controls + initial.size()),
                columns = make_symbols(graph, Op::column, initial.size() + 2);
  const auto first_state = variables.begin() + static_cast<std::ptrdiff_t>(system.controls);
  const ControlPoint along{columns[0],
                           {first_state, variables.end()},
                           {variables.begin(), first_state},
                           fixed.p,
                           fixed.c},
      at_end{end_time, {columns.begin() + 1, columns.end() - 1}, {}, fixed.p, fixed.c};
  if (system.duration) model->duration = node(end_time);
  for (const Expr& value : initial) model->initial.push_back(node(value));
  for (const Expr& value : system.dynamics(along)) model->dynamics.push_back(node(value));
  if (model->dynamics.size() != initial.size())
    refuse("the dynamics give {} values, for {} states", model->dynamics.size(), initial.size());
  if (system.running_cost) model->summands.push_back(node(system.running_cost(along)));
  model->objective = node((system.running_cost ? columns.back() : Expr(0)) +
                          (system.end_cost ? system.end_cost(at_end) : Expr(0)));
  for (const auto& [conditions, point] :
       {std::pair(&system.path_constraints, &along), std::pair(&system.end_constraints, &at_end)}) {
    if (!*conditions) continue;
    for (const Condition& condition : (*conditions)(*point).all) {
      const auto constraint = constraint_of(condition, *graph);
      if (!constraint)
        refuse("constraint {} has no variable, or is not a single comparison by <=, >= or ==",
               model->constraints.size() + 1);
      model->constraints.push_back({moved(constraint->gap), constraint->relation});
    }
  }
  model->check_parts();
  return model;
}

}  // namespace
}  // namespace detail

ControlProblem::ControlProblem(std::string_view formula, const std::vector<std::string>& constants)
    : model_(detail::ControlReader(formula).run(constants)) {}

ControlProblem::ControlProblem(const ControlSystem& system)
    : model_(detail::record_system(system)) {}

bool ControlProblem::is_stated_by(std::string_view formula) {
  return formula.find("control") != std::string_view::npos &&
         std::ranges::count(detail::parse_statements(formula), detail::Statement::Form::control,
                            &detail::Statement::form) > 0;
}

const std::vector<std::string>& ControlProblem::variables() const { return model_->variables; }
const std::vector<std::string>& ControlProblem::states() const { return model_->states; }
std::size_t ControlProblem::controls() const { return model_->controls; }
std::size_t ControlProblem::intervals() const { return model_->intervals; }

}  // namespace superlin
