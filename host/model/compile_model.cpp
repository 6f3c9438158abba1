// From a model's graph to the program for its loss, gradient and Gauss-Newton matrix.
#include "model/cheapen.hpp"
#include "model/function.hpp"
#include "model/losses.hpp"
#include "model/refuse.hpp"
#include "model/schedule.hpp"

namespace superlin::detail {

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
  const PointTerms point =
      point_terms(g, {sides[0], sides[1], g.leaf(Op::column, program.columns - 1)}, n, recipe);
  group.root = point.residual;

  std::vector<Output> outputs{{point.value, {frame.value()}},
                              {g.apply(Op::square, point.residual), {frame.magnitude()}}};
  for (int i = 0; i < n; ++i) {
    if (point.row[i] == kNoNode) continue;
    const NodeId weighted = g.apply(Op::mul, point.weight, point.row[i]);
    outputs.push_back({g.apply(Op::mul, point.row[i], point.slope), {frame.gradient() + i}});
    for (int j = 0; j <= i; ++j) {
      if (point.row[j] != kNoNode)
        outputs.push_back({g.apply(Op::mul, weighted, point.row[j]),
                           {frame.hessian() + program.envelope.offset[i] + j}});
    }
  }
  schedule(group, outputs, program);
  return program;
}

}  // namespace superlin::detail
