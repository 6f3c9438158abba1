#include "program/readings.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "program/schedule.hpp"

namespace superlin::detail {

void add_term_sizes(Graph& graph, std::span<const NodeId> roots, std::vector<NodeId>& nodes) {
  struct Sizes {
    NodeId all, constant;
    bool moves;
  };
  std::vector<Sizes> sizes(graph.size());
  for (const NodeId id : graph.reachable(roots)) {
    const Node node = graph[id];
    const auto [a, b, c] = node.operands;
    const bool moves = node.op == Op::variable ||
                       std::ranges::any_of(node.inputs(), [&](NodeId k) { return sizes[k].moves; });
    const auto combined = [&](Op op, const Sizes& left, const Sizes& right) {
      return Sizes{graph.apply(op, left.all, right.all),
                   graph.apply(op, left.constant, right.constant), true};
    };
    const NodeId own = graph.apply(Op::abs, id);
    if (!moves) {
      sizes[id] = {own, own, false};
    } else if (node.op == Op::neg) {
      sizes[id] = sizes[a];
    } else if (node.op == Op::add || node.op == Op::sub) {
      sizes[id] = combined(Op::add, sizes[a], sizes[b]);
    } else if ((node.op == Op::mul && !sizes[a].moves) ||
               ((node.op == Op::mul || node.op == Op::div) && !sizes[b].moves)) {
      sizes[id] = combined(node.op, sizes[a], sizes[b]);
    } else {
      sizes[id] = {own, graph.constant(0), true};
    }
  }
  for (const NodeId root : roots)
    nodes.insert(nodes.end(), {sizes[root].all, sizes[root].constant});
}

Readings compile_readings(const Function& function, std::span<const NodeId> roots, bool sizes) {
  const int n = static_cast<int>(function.variables.size()), count = static_cast<int>(roots.size());
  TermGroup group = single_term(function.graph, roots.empty() ? function.root : roots[0], n);
  Readings readings;
  std::vector<NodeId> nodes(roots.begin(), roots.end());
  for (int k = 0; k < count; ++k) {
    const std::vector<NodeId> gradient =
        differentiate(group.graph, roots[k], n, Curvature::none).gradient;
    for (int i = 0; i < n; ++i) {
      if (gradient[i] == kNoNode) continue;
      readings.slopes.push_back({k, i});
      nodes.push_back(gradient[i]);
    }
  }
  if (sizes) add_term_sizes(group.graph, roots, nodes);
  Program program;
  program.frame = {n, static_cast<int>(function.constants), static_cast<int>(nodes.size())};
  program.outputs = program.frame.gradient() - program.frame.value();
  std::vector<LoopOutput> outputs;
  for (const NodeId node : nodes)
    outputs.push_back({node, {program.frame.extra() + static_cast<int>(outputs.size())}});
  if (!outputs.empty()) schedule(group, outputs, program);
  readings.prepared = std::make_shared<Prepared>(std::move(program));
  return readings;
}

std::shared_ptr<const Prepared> point_readings(const Function& model, NodeId node, NodeId less) {
  return model.programs.get<Prepared>(fmt::format("point {} {}", node, less), [&] {
    TermGroup group;
    group.graph = model.graph;
    group.root = less == kNoNode ? node : group.graph.apply(Op::sub, node, less);
    Program program;
    program.frame = {static_cast<int>(model.variables.size()), 0, 1};
    program.outputs = program.frame.gradient() - program.frame.value();
    program.columns = static_cast<int>(model.predictors) + 2;
    schedule(group, {{group.root, {program.frame.extra()}}}, program);
    return std::make_shared<Prepared>(std::move(program));
  });
}

}  // namespace superlin::detail
