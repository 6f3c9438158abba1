#include "program/readings.hpp"

#include "program/schedule.hpp"

namespace superlin::detail {

Readings compile_readings(const Function& function, std::span<const NodeId> roots) {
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
  Program program;
  program.frame = {n, static_cast<int>(function.constants), static_cast<int>(nodes.size())};
  program.outputs = program.frame.gradient() - program.frame.value();
  std::vector<Output> outputs;
  for (const NodeId node : nodes)
    outputs.push_back({node, {program.frame.extra() + static_cast<int>(outputs.size())}});
  if (!outputs.empty()) schedule(group, outputs, program);
  readings.prepared = std::make_shared<Prepared>(std::move(program));
  return readings;
}

std::shared_ptr<const Readings> residual_readings(const Function& model) {
  return model.programs.get<Readings>("residuals", [&] {
    TermGroup group;
    group.graph = model.graph;
    group.root = group.graph.apply(Op::sub, model.observed, model.root);
    Program program;
    program.frame = {static_cast<int>(model.variables.size()), 0, 1};
    program.outputs = program.frame.gradient() - program.frame.value();
    program.columns = static_cast<int>(model.predictors) + 2;
    schedule(group, {{group.root, {program.frame.extra()}}}, program);
    return std::make_shared<Readings>(Readings{std::make_shared<Prepared>(std::move(program)), {}});
  });
}

}  // namespace superlin::detail
