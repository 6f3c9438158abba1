// How far single precision can be trusted with a model.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// Whether a float can hold each of its constants, with room for a product.
bool fits_in_float(const Function& model);

/// Values whose relative rounding errors are, each, an error in the model at one point. They leave
/// out the parameters' own, which the fit's matrix shows.
std::vector<NodeId> rounding_sources(Graph& graph, NodeId model, int parameters);

/// Terms that are 0, or NaN in float where a denominator is so large that the slopes through it may
/// underflow. The fit is then finished in double.
std::vector<NodeId> underflow_alarms(Graph& graph, NodeId model);

}  // namespace superlin::detail
