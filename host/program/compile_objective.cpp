// From an objective's graph to the program for its value, gradient and Hessian.
#include <algorithm>
#include <numeric>

#include "graph/cheapen.hpp"
#include "program/kinks.hpp"
#include "program/prepare.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {
namespace {

/// `cell(variables of the row)` for each row of the group.
template <class Cell>
std::vector<int> per_row(const TermGroup& group, Cell cell) {
  std::vector<int> cells(group.rows);
  for (std::size_t row = 0; row < cells.size(); ++row)
    cells[row] = cell(group.variables.data() + row * group.variables_per_row);
  return cells;
}

std::vector<TermGroup> groups_of(const Function& function) {
  if (function.callback) return {};
  NodeId root = function.root;
  const Graph graph = cheapen(function.graph, {&root, 1});
  return group_terms(graph, root);
}

/// Any two variables of one term may be coupled.
std::vector<int> first_columns(const Function& function, const std::vector<TermGroup>& groups,
                               Curvature curvature) {
  std::vector<int> first(function.variables.size());
  if (curvature != Curvature::diagonal && function.callback) return first;
  std::iota(first.begin(), first.end(), 0);
  if (curvature == Curvature::diagonal) return first;
  for (const TermGroup& group : groups) {
    for (std::size_t at = 0; at < group.variables.size(); at += group.variables_per_row) {
      const auto row = std::span(group.variables).subspan(at, group.variables_per_row);
      const int lowest = std::ranges::min(row);
      for (const int i : row) first[i] = std::min(first[i], lowest);
    }
  }
  return first;
}

void add_derivatives(TermGroup& group, Curvature curvature, const Program& program,
                     std::vector<LoopOutput>& outputs) {
  const Frame& frame = program.frame;
  const Derivatives derivatives =
      differentiate(group.graph, group.root, group.variables_per_row, curvature);
  for (int i = 0; i < group.variables_per_row; ++i) {
    if (derivatives.gradient[i] == kNoNode) continue;
    outputs.push_back({derivatives.gradient[i], per_row(group, [&](const int* global) {
                         return frame.gradient() + global[i];
                       })});
  }
  for (const SecondDerivative& entry : derivatives.hessian) {
    outputs.push_back({entry.node, per_row(group, [&](const int* global) {
                         const auto [column, row] =
                             std::minmax(global[entry.row], global[entry.column]);
                         return frame.hessian() + program.envelope.offset[row] + column;
                       })});
  }
}

}  // namespace

std::vector<int> first_columns(const Function& function) {
  return first_columns(function, groups_of(function), Curvature::full);
}

Program compile_objective(const Function& function, const Recipe& recipe) {
  std::vector<TermGroup> groups = groups_of(function);
  std::vector<Kinks> kinks;
  for (TermGroup& group : groups) kinks.emplace_back(group.graph, group.root, false);
  const Curvature curvature = recipe.curvature;
  Program program;
  const Frame& frame = program.frame =
      frame_for(function, recipe.variant, !std::ranges::all_of(kinks, &Kinks::empty));
  program.variant = recipe.variant;
  program.envelope = Envelope::from_first_columns(first_columns(function, groups, curvature));
  program.outputs = frame.hessian() - frame.value() +
                    (curvature == Curvature::none ? 0 : program.envelope.entries);
  for (std::size_t k = 0; k < groups.size(); ++k) {
    TermGroup& group = groups[k];
    const auto mu = [&] { return group.graph.leaf(Op::problem_constant, frame.constants - 1); };
    if (recipe.variant == Variant::smoothed) group.root = kinks[k].smoothed(mu());
    std::vector<LoopOutput> outputs{{group.root, {frame.value()}},
                                    {group.graph.apply(Op::abs, group.root), {frame.magnitude()}}};
    if (recipe.variant == Variant::survey) {
      kinks[k].survey(mu(), frame.extra(), outputs);
    } else {
      add_derivatives(group, curvature, program, outputs);
    }
    if (recipe.variant == Variant::plain) kinks[k].count(frame.extra(), outputs);
    schedule(group, outputs, program);
  }
  return program;
}

}  // namespace superlin::detail
