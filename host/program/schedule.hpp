// Ordering a group's graph into the instructions of a loop.
#pragma once

#include "program/program.hpp"
#include "program/terms.hpp"

namespace superlin::detail {

/// Add `node` to a cell of the frame: one for each row, or the same for all.
struct LoopOutput {
  NodeId node;
  std::vector<int> cells;
  /// Where not negative, `node` is stored in this column instead.
  int column = -1;
  /// `node` replaces the one cell, which the next row then reads. These outputs come last.
  bool is_carried = false;
};

/// Calls `rewrite(roots)` on the outputs' nodes and the group's root, which it may replace.
void rewrite_outputs(TermGroup& group, std::vector<LoopOutput>& outputs, const auto& rewrite) {
  std::vector<NodeId> roots{group.root};
  for (const LoopOutput& output : outputs) roots.push_back(output.node);
  rewrite(std::span(roots));
  group.root = roots[0];
  for (std::size_t k = 0; k < outputs.size(); ++k) outputs[k].node = roots[k + 1];
}

/// Appends the loop of `group` to `program`.
void schedule(const TermGroup& group, const std::vector<LoopOutput>& outputs, Program& program);

}  // namespace superlin::detail
