// From a model's graph to the program for its loss, gradient and Gauss-Newton matrix.
#include <algorithm>

#include "base/refuse.hpp"
#include "graph/cheapen.hpp"
#include "model/distributions/families.hpp"
#include "model/losses.hpp"
#include "program/kinks.hpp"
#include "program/prepare.hpp"
#include "program/rounding.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {
namespace {

/// With no slope, the point adds to the matrix alone.
void add_gauss_newton(Graph& g, const PointTerms& point, const Program& program,
                      std::vector<LoopOutput>& outputs) {
  const Frame& frame = program.frame;
  for (int i = 0; i < frame.variables; ++i) {
    if (point.row[i] == kNoNode) continue;
    const NodeId weighted = g.apply(Op::mul, point.weight, point.row[i]);
    if (point.slope != kNoNode)
      outputs.push_back({g.apply(Op::mul, point.row[i], point.slope), {frame.gradient() + i}});
    for (int j = 0; j <= i; ++j) {
      if (point.row[j] != kNoNode)
        outputs.push_back({g.apply(Op::mul, weighted, point.row[j]),
                           {frame.hessian() + program.envelope.offset[i] + j}});
    }
  }
}

void add_rounding(Graph& g, const PointTerms& point, std::array<NodeId, 2> sides,
                  const Program& program, std::vector<LoopOutput>& outputs) {
  std::vector<NodeId> sources = rounding_sources(g, sides[0], program.frame.variables);
  std::ranges::copy(rounding_sources(g, sides[1], 0), std::back_inserter(sources));
  sources.push_back(sides[1]);
  for (const NodeId source : sources) {
    const NodeId size = g.apply(Op::mul, g.leaf(Op::column, program.columns - 1), source);
    outputs.push_back(
        {g.apply(Op::mul, g.apply(Op::mul, point.weight, size), size), {program.frame.extra()}});
  }
  for (const NodeId alarm : underflow_alarms(g, sides[0]))
    outputs.push_back({alarm, {program.frame.extra()}});
}

/// The curvature of a rounded kink or a barrier is in the second derivatives, which the
/// Gauss-Newton matrix leaves out.
void add_newton(Graph& g, NodeId value, const Program& program, std::vector<LoopOutput>& outputs,
                Curvature curvature = Curvature::full) {
  const Frame& frame = program.frame;
  const Derivatives derivatives = differentiate(g, value, frame.variables, curvature);
  for (int i = 0; i < frame.variables; ++i) {
    if (derivatives.gradient[i] != kNoNode)
      outputs.push_back({derivatives.gradient[i], {frame.gradient() + i}});
  }
  for (const SecondDerivative& entry : derivatives.hessian) {
    outputs.push_back(
        {entry.node, {frame.hessian() + program.envelope.offset[entry.row] + entry.column}});
  }
}

/// Stages are given as tangents, whose terms in p - held(p) are 0 once they have been
/// differentiated.
void drop_tangents(TermGroup& group, std::vector<LoopOutput>& outputs) {
  Graph& g = group.graph;
  const auto as_zero = [&](NodeId id) {
    if (g[id].op != Op::strong_mul) return kNoNode;
    const bool is_tangent = std::ranges::any_of(g[id].inputs(), [&](NodeId factor) {
      const auto [p, held, unused] = g[factor].operands;
      return g[factor].op == Op::sub && g[p].op == Op::variable && g[held].op == Op::at_most &&
             g[held].operands[0] == p && g[held].operands[1] == p;
    });
    return is_tangent ? g.constant(0) : kNoNode;
  };
  rewrite_outputs(group, outputs, [&](std::span<NodeId> roots) { g.substitute(roots, as_zero); });
}

void add_row(Graph& g, const PointTerms& point, const Frame& frame, int first_cell,
             std::vector<LoopOutput>& outputs) {
  const NodeId scale = g.apply(Op::sqrt, point.weight);
  for (int i = 0; i < frame.variables; ++i) {
    if (point.row[i] != kNoNode)
      outputs.push_back({g.apply(Op::mul, scale, point.row[i]), {first_cell + i}});
  }
}

/// The part of each diagonal entry that comes from means of 0.
void add_edge(Graph& g, NodeId is_at_edge, const PointTerms& point, const Frame& frame,
              std::vector<LoopOutput>& outputs) {
  const NodeId capped = g.apply(Op::mul, is_at_edge, point.weight);
  for (int i = 0; i < frame.variables; ++i) {
    if (point.row[i] != kNoNode)
      outputs.push_back(
          {g.apply(Op::mul, capped, g.apply(Op::square, point.row[i])), {frame.extra() + i}});
  }
}

void add_scatter(Graph& g, const PointSides& sides, const PointTerms& point, const LossShape& shape,
                 const Frame& frame, std::vector<LoopOutput>& outputs) {
  if (shape.loss == Loss::poisson) return add_edge(g, is_at_edge(g, sides), point, frame, outputs);
  int cell = frame.extra();
  for (const NodeId term : scatter_terms(g, sides, shape)) outputs.push_back({term, {cell++}});
}

void schedule_penalty(const Function& function, Program& program) {
  const Frame& frame = program.frame;
  TermGroup once = single_term(function.graph, function.penalty, frame.variables);
  std::vector<LoopOutput> outputs{{once.root, {frame.value()}}};
  add_newton(once.graph, once.root, program, outputs);
  if (program.variant == Variant::orthogonal) {
    int cell = frame.penalty_rows();
    for (const NodeId residual : function.penalty_residuals) {
      for (const NodeId slope :
           differentiate(once.graph, residual, frame.variables, Curvature::none).gradient) {
        if (slope != kNoNode) outputs.push_back({slope, {cell}});
        ++cell;
      }
    }
  }
  schedule(once, outputs, program);
}

void schedule_model(const Function& function, TermGroup& group, std::vector<LoopOutput>& outputs,
                    Program& program) {
  if (function.stages) drop_tangents(group, outputs);
  schedule(group, outputs, program);
  if (function.penalty != kNoNode) schedule_penalty(function, program);
}

Program empty_program(const Function& function, Variant variant, const Frame& frame) {
  const bool is_sparse = function.called_cost && !function.called_cost->first_columns.empty();
  Program program;
  program.frame = frame;
  program.variant = variant;
  program.envelope = is_sparse ? Envelope::from_first_columns(function.called_cost->first_columns)
                               : Envelope::dense(frame.variables);
  program.outputs = frame.hessian() - frame.value() + program.envelope.entries;
  program.columns = static_cast<int>(function.predictors) + 2;
  return program;
}

/// Steps take the expected information. A `logpdf` has none, and takes the Hessian or, in an opaque
/// model, the products of its scores.
void add_information(Graph& g, const LikelihoodTerms& terms, bool by_hessian,
                     const Program& program, std::vector<LoopOutput>& outputs) {
  const Frame& frame = program.frame;
  const int n = frame.variables;
  add_newton(g, terms.value, program, outputs, by_hessian ? Curvature::full : Curvature::none);
  for (std::size_t k = 0; k < terms.rows.size() && !by_hessian; ++k) {
    const auto [weight, along, is_at_edge, number] = terms.rows[k];
    const PointTerms point{kNoNode, kNoNode, kNoNode, weight,
                           differentiate(g, along, n, Curvature::none).gradient};
    add_gauss_newton(g, point, program, outputs);
    if (program.variant == Variant::scatter) add_edge(g, is_at_edge, point, frame, outputs);
    if (program.variant == Variant::orthogonal)
      add_row(g, point, frame, number == 0 ? frame.extra() : frame.gradient() - number * n,
              outputs);
  }
}

Program compile_likelihood(const Function& function, const Recipe& recipe) {
  const Variant variant = recipe.variant;
  TermGroup group;
  Graph& g = group.graph = function.graph;
  std::vector<Distribution> distributions = function.distributions;
  // The kinks are the arguments' own: a density's branches join smoothly.
  std::vector<std::pair<NodeId*, Kinks>> kinked;
  for (Distribution& distribution : distributions) {
    for (NodeId& argument : distribution.arguments) {
      if (Kinks kinks(g, argument, true); !kinks.empty())
        kinked.emplace_back(&argument, std::move(kinks));
    }
  }
  Frame frame = frame_for(function, variant, !kinked.empty() && variant == Variant::plain);
  const int further_rows = variant == Variant::orthogonal ? kMostRowsOfAPoint - 1 : 0;
  frame.extras += further_rows * frame.variables;
  Program program = empty_program(function, variant, frame);
  program.further_rows = further_rows;

  std::vector<LoopOutput> outputs;
  for (auto& [argument, kinks] : kinked) {
    const auto mu = [&] { return g.leaf(Op::problem_constant, frame.constants - 1); };
    if (variant == Variant::plain) kinks.count(frame.extra(), outputs);
    if (variant == Variant::survey) kinks.survey(mu(), frame.extra(), outputs);
    if (variant == Variant::smoothed) *argument = kinks.smoothed(mu());
  }
  const NodeId precision = g.leaf(Op::column, program.columns - 1);
  const LikelihoodTerms terms = likelihood_terms(
      g, distributions, g.leaf(Op::column, function.predictors), precision,
      recipe.least_empty_mean > kLeastEmptyMean ? recipe.least_empty_mean : 0, recipe.is_rough);
  const NodeId residual =
      g.apply(Op::mul, precision, g.apply(Op::sub, function.root, function.observed));
  group.root = terms.value;
  outputs.push_back({terms.value, {frame.value()}});
  outputs.push_back({g.apply(Op::square, residual), {frame.magnitude()}});
  const bool by_hessian = variant == Variant::plain
                              ? steps_by_hessian(function)
                              : variant != Variant::orthogonal && variant != Variant::scatter;
  if (recipe.curvature == Curvature::none) {
    add_newton(g, terms.value, program, outputs, Curvature::none);
  } else if (variant != Variant::survey && variant != Variant::value) {
    add_information(g, terms, by_hessian, program, outputs);
  }
  schedule_model(function, group, outputs, program);
  return program;
}

/// The engine adds the cost to what this leaves, which is only the constraints' penalty.
Program compile_around_cost(const Function& function, Variant variant) {
  Program program = empty_program(function, variant, frame_for(function, variant, false));
  TermGroup point;
  point.root = point.graph.leaf(Op::column, 0);
  schedule(point, {{point.root, {program.frame.value()}}}, program);
  if (function.penalty != kNoNode) schedule_penalty(function, program);
  return program;
}

}  // namespace

Program compile_model(const Function& function, const Recipe& recipe) {
  if (function.called_cost) return compile_around_cost(function, recipe.variant);
  constexpr int kMaxParameters = 1000;
  const int n = static_cast<int>(function.variables.size());
  if (n > kMaxParameters) refuse("the model has {} parameters; the limit is {}", n, kMaxParameters);
  if (recipe.loss == Loss::likelihood) return compile_likelihood(function, recipe);
  TermGroup group;
  std::array sides{function.root, function.observed};
  Graph& g = group.graph = cheapen(function.graph, sides);
  Kinks kinks(g, sides[0], true);

  const bool single = recipe.single && recipe.variant == Variant::plain;
  Program program = empty_program(function, recipe.variant,
                                  frame_for(function, recipe.variant, !kinks.empty() || single));
  program.single = single;
  const Frame& frame = program.frame;

  const auto mu = [&] { return g.leaf(Op::problem_constant, frame.constants - 1); };
  const NodeId predicted = recipe.variant == Variant::smoothed ? kinks.smoothed(mu()) : sides[0];
  const PointSides point_sides{predicted, sides[1], g.leaf(Op::column, program.columns - 1)};
  const LossShape shape{recipe.loss, recipe.loss_scale, recipe.least_empty_mean,
                        single || recipe.is_rough};
  PointTerms point = point_terms(g, point_sides, n, shape);
  if (recipe.variant == Variant::barrier)
    point.value = g.apply(Op::add, point.value, count_barrier(g, point_sides, mu()));
  gather_fixed_factors(g, point.residual, point.row);
  group.root = point.residual;
  std::vector<LoopOutput> outputs{{point.value, {frame.value()}},
                                  {g.apply(Op::square, point.residual), {frame.magnitude()}}};
  switch (recipe.variant) {
    case Variant::plain:
      add_gauss_newton(g, point, program, outputs);
      kinks.count(frame.extra(), outputs);
      if (program.single) add_rounding(g, point, sides, program, outputs);
      break;
    case Variant::orthogonal:
      add_gauss_newton(g, point, program, outputs);
      add_row(g, point, frame, frame.extra(), outputs);
      break;
    case Variant::scatter:
      add_gauss_newton(g, point, program, outputs);
      add_scatter(g, point_sides, point, shape, frame, outputs);
      break;
    case Variant::smoothed:
    case Variant::barrier:
    case Variant::observed:
      add_newton(g, point.value, program, outputs);
      break;
    case Variant::value:
      outputs.pop_back();
      break;
    case Variant::survey:
      kinks.survey(mu(), frame.extra(), outputs);
      break;
  }
  if ((recipe.variant == Variant::plain || recipe.variant == Variant::orthogonal) &&
      kinks.empty()) {
    rewrite_outputs(group, outputs, [&](std::span<NodeId> roots) {
      cheapen_powers(g, sides[0], roots);
      share_inverses(g, roots, roots);
    });
  }
  Program separated = program;
  schedule_model(function, group, outputs, program);
  bool is_separated = false;
  if (recipe.variant == Variant::plain && kinks.empty() && !function.is_opaque()) {
    rewrite_outputs(group, outputs, [&](std::span<NodeId> roots) {
      is_separated = separate_exponentials(g, roots[0], roots);
    });
  }
  if (!is_separated) return program;
  schedule_model(function, group, outputs, separated);
  program.separated = std::make_shared<Prepared>(std::move(separated));
  return program;
}

}  // namespace superlin::detail
