#include "model/orthogonal_distance.hpp"

#include "graph/derivatives.hpp"
#include "graph/recording.hpp"

namespace superlin::detail {
namespace {

constexpr int kNewtonSteps = 10;
/// Newton's curvature is kept above this share of Gauss-Newton's.
constexpr double kLeastCurvature = 0.3;
/// In sigma_x: a longer last step has not found the point's place, and the trial is rejected.
constexpr double kLongestLastStep = 1e-4;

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
  Expr shift = 0, step = 0;
  for (int k = 0; k < kNewtonSteps; ++k) {
    const Expr gap = at(model.root, shift) - y, rise = at(slope, shift),
               pull = operate(Op::strong_mul, ratio, rise);
    const Expr plain = 1 + operate(Op::strong_mul, pull, rise);
    const Expr curvature =
        operate(Op::at_least, plain + operate(Op::strong_mul, ratio * gap, at(bend, shift)),
                kLeastCurvature * plain);
    step = (shift + pull * gap) / curvature;
    shift = held(shift - step);
  }
  // The root is NaN where the last step is too long, or sigma_x is negative.
  const Expr is_settled =
      held(0 * sqrt(kLongestLastStep * spread - operate(Op::at_least, step, -step)));
  const Expr rise = at(slope, shift), lean = operate(Op::strong_mul, relative, rise);
  const Expr gap = at(model.root, shift) - y - held(operate(Op::strong_mul, rise, shift));
  model.root = node_of(y + gap * held(exp(-0.5 * log1p(lean * lean))) + is_settled, graph);
}

}  // namespace superlin::detail
