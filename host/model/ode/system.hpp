// A dynamic system: its right side, its initial values, its events and its phase of rest. A model's
// graph holds it as one node, so that whatever rewrites or compares graphs reaches its parts too.
#pragma once

#include <cmath>

#include "model/operators.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostStates = 1000;

/// A `dose` or a `set`.
struct SystemEvent {
  /// As in the public Dose. kAt is NaN by default, and so is kWhen where no condition triggers it.
  enum Part { kAmount, kAt, kOver, kEvery, kCount, kRate, kSteady, kWhen, kInitially, kParts };

  std::size_t state = 0;
  bool sets = false;
  std::array<NodeId, kParts> parts{};
};

/// State j is the leaf `row_constant` j. The leaf after the last state is 1 during the phase of
/// rest that comes before the start, and 0 from then on.
struct DynamicSystem {
  double start = 0, longest_step = HUGE_VAL;
  bool starts_steady = false;
  /// The column of the time, or kNoNode for the model's axis.
  NodeId clock = kNoNode;
  /// The column each of whose values has a run of its own from the start, or kNoNode.
  NodeId runs = kNoNode;
  std::vector<NodeId> slopes{}, initial{};
  std::vector<SystemEvent> events{};
};

/// Whether kAt or kWhen was written.
bool is_given(const Graph& graph, NodeId part);
NodeId pack_system(Graph& graph, const DynamicSystem& system);
DynamicSystem unpack_system(const Graph& graph, NodeId packed);
/// Those that the roots read.
std::vector<DynamicSystem> systems_under(const Graph& graph, std::span<const NodeId> roots);

}  // namespace superlin::detail
