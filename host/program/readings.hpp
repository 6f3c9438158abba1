// Programs that only report: each of some expressions, with its exact derivatives.
#pragma once

#include "program/prepare.hpp"

namespace superlin::detail {

/// The program's extra cells are the values, and then the derivatives that `slopes` lists.
struct Readings {
  struct Slope {
    int of, by;
  };
  std::shared_ptr<const Prepared> prepared;
  std::vector<Slope> slopes;
};

/// Appends two nodes for each root: the sum of the absolute values of its terms, and that of its
/// terms with no variable.
void add_term_sizes(Graph& graph, std::span<const NodeId> roots, std::vector<NodeId>& nodes);
/// `roots` are nodes of the function's graph that read no data. With `sizes`, those two follow for
/// each.
Readings compile_readings(const Function& function, std::span<const NodeId> roots,
                          bool sizes = false);
/// A node of a model at one point, perhaps `less` another, as the only extra cell. It is kept with
/// it.
std::shared_ptr<const Prepared> point_readings(const Function& model, NodeId node,
                                               NodeId less = kNoNode);
inline std::shared_ptr<const Prepared> residual_readings(const Function& model) {
  return point_readings(model, model.observed, model.root);
}

}  // namespace superlin::detail
