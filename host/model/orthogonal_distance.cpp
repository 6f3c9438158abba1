#include "model/orthogonal_distance.hpp"

#include <limits>

#include "graph/derivatives.hpp"
#include "graph/recording.hpp"

namespace superlin::detail {
namespace {

constexpr int kNewtonSteps = 12;
/// In sigma_x: further places from which the steps may begin. Beneath a peak the distance has a
/// maximum near the point's own x, which they would hardly leave.
constexpr double kFirstShifts[] = {-2, -0.7, 0.7, 2};
/// Newton's curvature is kept above this share of Gauss-Newton's.
constexpr double kLeastCurvature = 0.3;
/// In sigma_x: a longer last step has not found the point's place, and the trial is rejected.
constexpr double kLongestLastStep = 1e-4;

Expr larger(const Expr& a, const Expr& b) { return operate(Op::at_least, a, b); }

/// 1 where the number is above 0, and otherwise 0. A comparison would count as a kink of the model.
Expr is_positive(const Expr& number) {
  return larger(number, 0) / larger(number, std::numeric_limits<double>::min());
}

Expr either(const Expr& is_first, const Expr& first, const Expr& second) {
  return operate(Op::strong_mul, is_first, first) + operate(Op::strong_mul, 1 - is_first, second);
}

}  // namespace

void measure_orthogonally(Function& model, NodeId sigma_x) {
  Graph& graph = model.graph;
  const auto of = [&](NodeId node) { return node == kNoNode ? Expr(0) : expr_of(graph, node); };
  const NodeId x = graph.leaf(Op::column, 0);
  const auto slope_of = [&](NodeId node) {
    return node_of(of(push_forward(graph, {&node, 1},
                                   [&](const Node& leaf) {
                                     return leaf.op == Op::column && leaf.index() == 0
                                                ? graph.constant(1)
                                                : kNoNode;
                                   })[0]),
                   graph);
  };
  const NodeId slope = slope_of(model.root), bend = slope_of(slope);
  const auto at = [&](NodeId node, const Expr& shift) {
    const NodeId moved = node_of(of(x) + shift, graph);
    graph.substitute({&node, 1}, [&](NodeId id) { return id == x ? moved : kNoNode; });
    return of(node);
  };
  const Expr y = of(model.observed), spread = of(sigma_x),
             relative = spread * of(graph.leaf(Op::column, model.predictors + 1));
  const Expr ratio = relative * relative;
  const auto squared_distance = [&](const Expr& shift) {
    const Expr gap = at(model.root, shift) - y;
    return shift * shift + ratio * gap * gap;
  };
  Expr shift = 0, least = squared_distance(0), step = 0;
  for (const double first : kFirstShifts) {
    const Expr distance = squared_distance(first * spread),
               is_nearer = is_positive(least - distance);
    shift = held(either(is_nearer, first * spread, shift));
    least = held(either(is_nearer, distance, least));
  }
  // The nearest place is bracketed, and a step that would leave the bracket halves it instead.
  Expr high = 2 * sqrt(least), low = -high;
  for (int k = 0; k < kNewtonSteps; ++k) {
    const Expr gap = at(model.root, shift) - y, rise = at(slope, shift),
               pull = operate(Op::strong_mul, ratio, rise);
    const Expr plain = 1 + operate(Op::strong_mul, pull, rise);
    const Expr curvature = larger(plain + operate(Op::strong_mul, ratio * gap, at(bend, shift)),
                                  kLeastCurvature * plain);
    step = (shift + pull * gap) / curvature;
    const Expr goes_down = is_positive(step), next = shift - step;
    high = held(either(goes_down, shift, high));
    low = held(either(goes_down, low, shift));
    const Expr leaves = is_positive(larger(low - next, next - high) - kLongestLastStep * spread);
    shift = held(either(leaves, (low + high) / 2, next));
  }
  // The root is NaN where the last step is too long, or sigma_x is negative.
  const Expr is_settled = held(0 * sqrt(kLongestLastStep * spread - larger(step, -step)));
  const Expr rise = at(slope, shift), lean = operate(Op::strong_mul, relative, rise);
  const Expr gap = at(model.root, shift) - y - held(operate(Op::strong_mul, rise, shift));
  model.root = node_of(y + gap * held(exp(-0.5 * log1p(lean * lean))) + is_settled, graph);
}

}  // namespace superlin::detail
