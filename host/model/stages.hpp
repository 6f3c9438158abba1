// The part of a lowered model that is worked out over a fit's whole rows, before its points.
#pragma once

#include <algorithm>

#include "graph/function.hpp"

namespace superlin::detail {

/// The predictors whose names mean something in a table of dosing records, or -1.
struct RecordColumns {
  /// NONMEM's EVID and MDV; AMT, amount or dose; ID or subject.
  int event = -1, missing = -1, amount = -1, subject = -1;
};

struct Stages {
  /// The model's own, whose columns are those of the user's rows.
  Graph graph;
  std::vector<NodeId> outputs;
  std::size_t variables = 0, columns = 0, axis = 0;
  RecordColumns records{};
  /// Without them only values are worked out, which is far quicker for a large system.
  bool has_slopes = true;

  /// The columns of a point that receive one output's value, and its slope by each parameter.
  struct Slot {
    int value = 0;
    std::vector<std::pair<std::size_t, int>> slopes{};
  };
  std::vector<Slot> slots{};
  /// For each distribution, the output that each slot receives.
  std::vector<std::vector<std::size_t>> received{};
  /// The columns of a point that hold its row's number, and its distribution's or else -1.
  int row_column = 0, which_column = -1;
  Artefacts plans{};
};

/// How many of a lowered model's predictors its stages fill. They are the last.
inline std::size_t slot_columns(const Function& function) {
  return function.stages ? function.predictors - function.stages->row_column - 1 : 0;
}

/// The variables that `root` depends on, in order.
inline std::vector<std::size_t> variables_under(const Graph& graph, NodeId root) {
  std::vector<std::size_t> found;
  for (const NodeId id : graph.reachable({&root, 1})) {
    if (graph[id].op == Op::variable) found.push_back(graph[id].index());
  }
  std::ranges::sort(found);
  return found;
}

}  // namespace superlin::detail
