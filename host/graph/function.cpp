#include "graph/function.hpp"

#include <algorithm>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {

std::shared_ptr<Function> Function::copy() const {
  auto result = std::make_shared<Function>();
  static_cast<FunctionParts&>(*result) = *this;
  return result;
}

std::vector<NodeId*> Function::roots() {
  std::vector<NodeId*> all{&root, &observed};
  for (Constraint& constraint : constraints) all.push_back(&constraint.gap);
  for (auto& state : states) all.push_back(&state.second);
  for (Distribution& distribution : distributions) {
    all.push_back(&distribution.observed);
    for (NodeId& argument : distribution.arguments) all.push_back(&argument);
  }
  return all;
}

std::size_t Function::index_of(std::string_view name, std::string_view wanted_by) const {
  const auto found = std::ranges::find(variables, name);
  if (found == variables.end())
    refuse("{} names '{}', which is not one of the {} {}", wanted_by, printable(name),
           is_model() ? "parameters" : "variables", list_names(variables));
  return found - variables.begin();
}

void Function::add_constraint(const Constraint& constraint) {
  if (constraints.size() == kMaxConstraints)
    refuse("the constraints exceed the limit of {}", kMaxConstraints);
  bool has_variable = callback.has_value();
  for (const NodeId id : callback ? std::vector<NodeId>() : graph.reachable({&constraint.gap, 1})) {
    has_variable = has_variable || graph[id].op == Op::variable;
    if (graph[id].op == Op::column || is_stage(graph[id].op))
      refuse("constraint {} uses a column of the data: it may use only parameters",
             constraints.size() + 1);
  }
  if (!has_variable) refuse("constraint {} has no variable", constraints.size() + 1);
  constraints.push_back(constraint);
}

const Function& Function::written_out() const {
  if (graph.products.rows.empty()) return *this;
  return *written_out_.get<Function>("", [&] {
    std::shared_ptr<Function> result = copy();
    Graph& sums = result->graph = Graph();
    const std::size_t n = variables.size();
    result->root = sums.import(graph, root, [&](const Node& leaf) {
      const std::size_t index = leaf.index();
      if (leaf.op != Op::variable || index < n) return sums.leaf(leaf.op, index);
      NodeId sum = sums.constant(0);
      for (std::size_t i = 0; i < n; ++i) {
        if (const double entry = graph.products.rows[(index - n) * n + i]; entry != 0)
          sum = sums.apply(Op::add, sum,
                           sums.apply(Op::mul, sums.constant(entry), sums.leaf(Op::variable, i)));
      }
      return sum;
    });
    return result;
  });
}

}  // namespace superlin::detail
