// A control problem's expressions at a point of its horizon, and one step from there.
#pragma once

#include "model/control.hpp"

namespace superlin::detail {

/// The nodes of `graph` that stand for a model's leaves. At the end, `x` are the end values.
struct HorizonPoint {
  const ControlModel& model;
  Graph& graph;
  std::vector<NodeId> u{}, x{}, p{}, sums{};
  NodeId time = kNoNode;

  /// New `variable` leaves, numbered from `next` on.
  [[nodiscard]] std::vector<NodeId> leaves(std::size_t count, int& next) const;
  /// A node of the model, here.
  [[nodiscard]] NodeId at(NodeId node) const;
  /// Moves x, the sums and the time by one step of the classical Runge-Kutta rule, or of the map,
  /// which has no `length`.
  void advance(NodeId length);
};

}  // namespace superlin::detail
