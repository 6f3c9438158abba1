// The operations that read other points than their own. All others are written with these:
//
//   pair(a, b)            joins lists, which are the operands of `lookup` and `solution`
//   row_fact(kind)        a RowFact
//   scan(q, r)            y = q * (y at the row before) + r, from y = 0
//   previous(u)           u at the row before, and 0 at the first
//   running_max(u)        the largest u up to this row
//   last(u)               u at the last row
//   convolve(r, u, kind)  a Convolution
//   transform(table, u)   a constant matrix times u
//   lookup(table, places) a measured curve
//   along_axis(column, place)
//   held(column)          its last value at or before this row's place
//   solution(k, system)   state k of a dynamic system, which model/system.hpp describes
#pragma once

#include "graph/function.hpp"
#include "graph/recording.hpp"

namespace superlin::detail {

/// The axis's step from the row before, which is 0 at the first row, and the row's number from 0;
/// the axis's first value and its mean step.
enum RowFact { kStepBefore, kPosition, kOrigin, kMeanStep };
enum class Convolution { causal, periodic, same };

NodeId list_of(Graph& graph, std::span<const NodeId> items);
std::vector<NodeId> items_of(const Graph& graph, NodeId list);

Expr row_fact(Graph& graph, RowFact fact);
bool has_stage(const Graph& graph, NodeId root);
/// A measured curve alone reads no other point.
inline bool follows_axis(Op op) { return is_stage(op) && op != Op::pair && op != Op::lookup; }

/// Rewrites each convolution with a sum of exponentials as scans, which take O(m).
void recognise_exponentials(Graph& graph, std::span<NodeId> roots, std::size_t axis);

}  // namespace superlin::detail
