// A formula's statements: definitions, the objective or equation, distributions, ODEs and
// constraints.
#include "formula/formula.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/system_reader.hpp"
#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

using Kind = Syntax::Kind;
using Form = Statement::Form;

class StatementReader {
 public:
  StatementReader(std::string_view text, FormulaKind kind, const MeasuredCurves& curves)
      : text_(text),
        kind_(kind),
        statements_(parse_statements(text)),
        expander_(text, kind, curves, formula_),
        system_(text, expander_, formula_) {}

  Formula run() {
    if (const auto control = std::ranges::find(statements_, Form::control, &Statement::form);
        control != statements_.end())
      refuse_at(
          text_, control->position,
          "a control problem is for the command minimize, superlin.solve or a ControlProblem");
    const auto constraints = std::ranges::find_if(statements_, &Statement::is_constraint);
    if (constraints == statements_.begin())
      refuse_at(text_, constraints->position, "constraints come after the objective");
    for (const Statement& statement : statements_) name_states(statement);
    const Statement& last = *std::prev(constraints);
    for (auto at = statements_.begin(); &*at != &last; ++at) read(*at);
    last.form == Form::plain && !is_initial(last) ? read_last(last) : read(last);
    system_.read_start();
    if (kind_ == FormulaKind::model) expander_.close_names();
    read_constraints(text_, {constraints, statements_.end()}, expander_, formula_);
    expander_.order_names();
    if (kind_ == FormulaKind::model) finish_model();
    return std::move(formula_);
  }

 private:
  NodeId real(const Syntax& syntax) { return expander_.node(expander_.expand(syntax)); }

  /// A state may be used before its derivative is written.
  void name_states(const Statement& statement) {
    if (statement.form != Form::plain && kind_ != FormulaKind::model)
      refuse_at(text_, statement.position,
                "only the model of a fit may have distributions, derivatives and doses");
    system_.declare(statement);
    for (const Statement& inner : statement.body) name_states(inner);
  }

  [[nodiscard]] bool is_initial(const Statement& statement) const {
    if (statement.form != Form::plain || !statement.left) return statement.form == Form::initial;
    const Syntax& left = *statement.left;
    return left.kind == Kind::call && left.children.size() == 1 && !expander_.state_names.empty() &&
           (expander_.state_names.contains(left.token.text) ||
            left.children[0].kind == Kind::number);
  }

  void read(const Statement& statement) {
    if (statement.form == Form::loop) {
      const Statement& body = statement.body[0];
      if (body.is_constraint || body.form == Form::start_steady || body.form == Form::restart ||
          (body.form == Form::plain && !is_initial(body)))
        refuse_at(text_, body.position,
                  "a loop writes derivatives, initial values, doses or distributions");
      return expander_.repeat(statement.right, [&] { read(body); });
    }
    if (statement.form == Form::start_steady) return;
    if (statement.form == Form::restart) return system_.read_restart(statement);
    if (!statement.left || (statement.form == Form::plain && !is_initial(statement)))
      return expander_.define(statement);
    const Syntax& left = *statement.left;
    if (statement.form == Form::distribution) return read_distribution(statement, left);
    if (statement.form == Form::dose || statement.form == Form::set)
      return system_.read_event(statement);
    if (statement.form == Form::derivative) return system_.read_derivative(left, statement.right);
    if (statement.form == Form::initial)
      return system_.read_initial(left, statement.parts[0].second, statement.right);
    system_.read_initial({.kind = Kind::name, .token = left.token}, left.children[0],
                         statement.right);
  }

  void read_last(const Statement& last) {
    if (last.left && kind_ == FormulaKind::objective)
      refuse_at(text_, last.position,
                "the formula must end with the expression to minimise, not with a definition");
    if (last.left && expander_.state_names.contains(last.left->token.text))
      return expander_.define(last);
    if (last.left) formula_.left = real(*last.left);
    formula_.right = real(last.right);
  }

  void read_limits(const Statement& statement, Claim& claim) {
    if (claim.family == Family::equation)
      expander_.fail(statement.right, "censoring needs the spread too, as in normal(mean, sd)");
    if (claim.family == Family::logpdf)
      expander_.fail(statement.right, "a logpdf has no known tail: write that into it, with if()");
    std::array limits{kNoNode, kNoNode};
    for (const auto& [side, limit] : statement.parts) {
      if (std::exchange(limits[side.text == "above" ? 1 : 0], real(limit)) != kNoNode)
        refuse_at(text_, side.position, fmt::format("'{}' is given twice", side.text));
    }
    claim.arguments.push_back(limits[0] != kNoNode ? limits[0]
                                                   : formula_.graph.constant(-HUGE_VAL));
    claim.arguments.push_back(limits[1] != kNoNode ? limits[1] : formula_.graph.constant(HUGE_VAL));
  }

  void read_distribution(const Statement& statement, const Syntax& left) {
    const Syntax& right = statement.right;
    if (left.kind != Kind::name && left.kind != Kind::indexed)
      expander_.fail(left,
                     "the left of '~' is a column or a parameter; for a logarithm, use lognormal");
    if (right.kind != Kind::call)
      expander_.fail(right, "expected a family, such as normal(mean, sd) or poisson(mean)");
    std::string reason;
    const std::optional<Family> family =
        find_family(right.token.text, right.children.size(), reason);
    if (!family) expander_.fail(right, "{}", reason);
    Claim claim{Claim::Kind::distribution, expander_.full_name(left), *family};
    for (const Syntax& child : right.children) claim.arguments.push_back(real(child));
    if (!statement.parts.empty()) read_limits(statement, claim);
    if (const auto found = expander_.definitions.find(claim.name);
        found != expander_.definitions.end())
      claim.defined = found->second.value.node;
    if (std::ranges::count(formula_.claims, claim.name, &Claim::name) > 0)
      expander_.fail(left, "'{}' has two distributions", printable(claim.name));
    formula_.claims.push_back(std::move(claim));
  }

  /// Outside the derivatives, a state is the system's solution.
  void finish_model() {
    Graph& graph = formula_.graph;
    for (const auto& [name, definition] : expander_.definitions) {
      if (definition.value.node != kNoNode && definition.value.imaginary == kNoNode)
        formula_.claims.push_back(
            {definition.is_used ? Claim::Kind::used_definition : Claim::Kind::unused_definition,
             std::string(name),
             Family::equation,
             {definition.value.node}});
    }
    for (std::size_t k = 0; k < expander_.states.size(); ++k)
      formula_.claims.push_back({Claim::Kind::state,
                                 expander_.states[k].name,
                                 Family::equation,
                                 {graph.leaf(Op::row_constant, k)}});
    std::ranges::stable_sort(formula_.claims, {}, &Claim::kind);

    std::vector<NodeId*> places{&formula_.right};
    for (Constraint& constraint : formula_.constraints) places.push_back(&constraint.gap);
    for (Claim& claim : formula_.claims) {
      places.push_back(&claim.defined);
      for (NodeId& argument : claim.arguments) places.push_back(&argument);
    }
    std::erase_if(places, [](const NodeId* place) { return *place == kNoNode; });
    std::vector<NodeId> roots;
    for (const NodeId* place : places) roots.push_back(*place);
    system_.solve(roots);
    for (std::size_t k = 0; k < roots.size(); ++k) *places[k] = roots[k];
    for (const NodeId id : graph.reachable(roots)) {
      formula_.has_stages = formula_.has_stages || is_stage(graph[id].op);
      formula_.needs_axis = formula_.needs_axis || follows_axis(graph[id].op);
    }
  }

  std::string_view text_;
  FormulaKind kind_;
  std::vector<Statement> statements_;
  Formula formula_;
  Expander expander_;
  SystemStatements system_;
};

void read_constraint(Expander& expander, const Syntax& syntax, Formula& formula) {
  if (syntax.kind == Kind::loop)
    return expander.repeat(syntax, [&] { read_constraint(expander, syntax.children[2], formula); });
  NodeId left = expander.node(expander.expand(syntax.children[0]));
  for (const Syntax& child : std::span(syntax.children).subspan(1)) {
    const NodeId right = expander.node(expander.expand(child)),
                 gap = formula.graph.apply(Op::sub, left, right);
    if (formula.graph.constant_value(gap)) expander.fail(syntax, "this constraint has no variable");
    if (formula.constraints.size() == kMaxConstraints)
      expander.fail(syntax, "the constraints exceed the limit of {}", kMaxConstraints);
    const char symbol = child.joined_by[0];
    formula.constraints.push_back({gap, symbol == '<'   ? Relation::at_most
                                        : symbol == '>' ? Relation::at_least
                                                        : Relation::equal});
    left = right;
  }
}

}  // namespace

void read_constraints(std::string_view text, std::span<const Statement> statements,
                      Expander& expander, Formula& formula) {
  for (const Statement& statement : statements) {
    if (!statement.is_constraint)
      refuse_at(text, statement.position,
                "only constraints may follow a constraint: begin it with 'subject to'");
    read_constraint(expander, statement.right, formula);
  }
}

Formula read_formula(std::string_view text, FormulaKind kind, const MeasuredCurves& curves) {
  return StatementReader(text, kind, curves).run();
}

}  // namespace superlin::detail
