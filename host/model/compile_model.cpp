// From a model's graph to the program for its loss, gradient and Gauss-Newton matrix.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/cheapen.hpp"
#include "model/function.hpp"
#include "model/refuse.hpp"
#include "model/schedule.hpp"

namespace superlin::detail {
namespace {

/// One point's loss as a function of its residual r: the value (doubled, as in a sum of
/// squares), and the w for which the slope is w r and the curvature is taken as w.
struct PointLoss {
  NodeId twice_value;
  NodeId weight;
};

PointLoss point_loss(Graph& g, const Recipe& recipe, NodeId residual, NodeId predicted,
                     NodeId observed) {
  const NodeId one = g.constant(1), two = g.constant(2), zero = g.constant(0);
  const NodeId squared = g.apply(Op::square, residual);
  const NodeId scale = g.constant(recipe.loss_scale);
  switch (recipe.loss) {
    case Loss::poisson: {
      // The deviance, with Fisher's information. A mean of zero or less has no likelihood.
      const NodeId logarithm = g.apply(Op::log1p, g.apply(Op::div, residual, observed));
      const NodeId deviance = g.apply(
          Op::mul, two, g.apply(Op::sub, residual, g.apply(Op::strong_mul, observed, logarithm)));
      return {g.apply(Op::select, g.apply(Op::less, zero, predicted), deviance,
                      g.constant(std::nan(""))),
              g.apply(Op::div, one, predicted)};
    }
    case Loss::huber: {
      const NodeId size = g.apply(Op::abs, residual);
      const NodeId inside = g.apply(Op::less_equal, size, scale);
      const NodeId outside =
          g.apply(Op::mul, scale, g.apply(Op::sub, g.apply(Op::mul, two, size), scale));
      return {g.apply(Op::select, inside, squared, outside),
              g.apply(Op::select, inside, one, g.apply(Op::div, scale, size))};
    }
    case Loss::cauchy: {
      const NodeId relative = g.apply(Op::div, squared, g.apply(Op::square, scale));
      return {g.apply(Op::mul, g.apply(Op::square, scale), g.apply(Op::log1p, relative)),
              g.apply(Op::div, one, g.apply(Op::add, one, relative))};
    }
    default:
      return {squared, one};
  }
}

}  // namespace

Program compile_model(const Function& function, const Recipe& recipe) {
  constexpr int kMaxParameters = 1000;
  const int n = static_cast<int>(function.variables.size());
  if (n > kMaxParameters) refuse("the model has {} parameters; the limit is {}", n, kMaxParameters);
  Program program;
  const Frame& frame = program.frame = {n, 0};
  program.envelope = Envelope::dense(n);
  program.outputs = frame.hessian() - frame.value() + program.envelope.entries;
  program.columns = static_cast<int>(function.predictors) + 2;

  TermGroup group;
  std::array sides{function.root, function.observed};
  Graph& g = group.graph = cheapen(function.graph, sides);
  const auto [predicted, observed] = sides;
  // The weight is 1 / sigma, and 0 on the rows that pad a short fit to its neighbours' length.
  const NodeId weight = g.leaf(Op::column, program.columns - 1);
  const NodeId residual = group.root =
      g.apply(Op::mul, weight, g.apply(Op::sub, predicted, observed));
  const PointLoss loss = point_loss(g, recipe, residual, predicted, observed);
  const std::vector<NodeId> jacobian = differentiate(g, residual, n, Curvature::none).gradient;

  std::vector<Output> outputs{
      {g.apply(Op::mul, g.constant(0.5), loss.twice_value), {frame.value()}},
      {g.apply(Op::square, residual), {frame.magnitude()}}};
  for (int i = 0; i < n; ++i) {
    if (jacobian[i] == kNoNode) continue;
    const NodeId weighted = g.apply(Op::mul, loss.weight, jacobian[i]);
    outputs.push_back({g.apply(Op::mul, weighted, residual), {frame.gradient() + i}});
    for (int j = 0; j <= i; ++j) {
      if (jacobian[j] != kNoNode)
        outputs.push_back({g.apply(Op::mul, weighted, jacobian[j]),
                           {frame.hessian() + program.envelope.offset[i] + j}});
    }
  }
  schedule(group, outputs, program);
  return program;
}

}  // namespace superlin::detail
