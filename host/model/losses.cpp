#include "model/losses.hpp"

#include <array>
#include <cmath>
#include <optional>

#include "graph/derivatives.hpp"
#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

/// Below this a mean's inverse overflows, and soon the mean is 0.
constexpr double kLeastMean = 1e-290;
/// The barrier's pole lies this share of its height below 0, so that a mean may underflow.
constexpr double kBarrierShift = 1e-6;
/// In standard deviations.
constexpr double kFarResidual = 3.5;

std::vector<NodeId> gradient_of(Symbol f, int parameters) {
  return differentiate(f.graph, f.id, parameters, Curvature::none).gradient;
}

/// The logarithm of a product with an exponential in it, which survives the product's underflow.
std::optional<NodeId> logarithm_of_product(Symbol f, int depth = 8) {
  const Node node = f.graph[f.id];
  if (node.op == Op::exp) return node.operands[0];
  if ((node.op != Op::mul && node.op != Op::div) || depth == 0) return std::nullopt;
  const Symbol a{f.graph, node.operands[0]}, b{f.graph, node.operands[1]};
  const auto of_a = logarithm_of_product(a, depth - 1), of_b = logarithm_of_product(b, depth - 1);
  if (!of_a && !of_b) return std::nullopt;
  return f.graph.apply(node.op == Op::mul ? Op::add : Op::sub, of_a ? *of_a : a.call(Op::log).id,
                       of_b ? *of_b : b.call(Op::log).id);
}

/// Half the deviance, with Fisher's information. A negative mean has no likelihood.
PointTerms poisson_terms(Symbol mean, Symbol count, Symbol present, Symbol residual, int parameters,
                         const LossShape& shape) {
  Graph& graph = mean.graph;
  const Symbol zero = mean.of(0), one = mean.of(1), empty = count.call(Op::equal, zero);
  const Symbol ratio = mean / select(empty, one, count);
  const Symbol weight = inverse(mean.call(Op::at_least, empty * mean.of(shape.least_empty_mean)));
  const std::optional<NodeId> logarithm = logarithm_of_product(mean);
  // An exponential's tail is small without being near an edge.
  const Symbol least =
      shape.is_for_float && !logarithm ? empty * mean.of(kLeastEmptyMeanInFloat) : zero;
  const std::optional<NodeId> is_lost = has_lost_slopes(graph, mean.id);
  const auto finish = [&](Symbol given) {
    const Symbol log_ratio =
        is_lost ? select({graph, *is_lost}, mean.of(std::nan("")), given) : given;
    const Symbol value = select(empty, mean, count * (ratio - one - log_ratio));
    return (present * select(least <= mean, value, mean.of(std::nan("")))).id;
  };
  PointTerms terms{kNoNode, residual.id, select(empty, one, residual * weight).id, weight.id,
                   gradient_of(residual, parameters)};
  if (!logarithm) {
    terms.value = finish(ratio.call(Op::log));
    return terms;
  }
  // Far out in a tail the row is the gradient of the mean's logarithm instead.
  const Symbol log_mean{graph, *logarithm};
  const Symbol in_tail = select(empty, zero, mean < mean.of(kLeastMean));
  const Symbol one_log = select(in_tail, count, ratio).call(Op::log);
  terms.value = finish(select(in_tail, log_mean - one_log, one_log));
  terms.slope = select(in_tail, residual, {graph, terms.slope}).id;
  terms.weight = select(in_tail, zero, weight).id;
  const std::vector<NodeId> tail_row = gradient_of(log_mean, parameters);
  for (int i = 0; i < parameters; ++i) {
    if (terms.row[i] != kNoNode && tail_row[i] != kNoNode)
      terms.row[i] = graph.apply(Op::select, in_tail.id, tail_row[i], terms.row[i]);
  }
  return terms;
}

/// A loss of the residual r. Its slope is weight * r, and `bend` is that slope's derivative.
struct Rho {
  Symbol twice_value, weight, bend;
};

Rho rho(Symbol residual, const LossShape& shape) {
  const Symbol one = residual.of(1), two = one.of(2), scale = one.of(shape.scale);
  const Symbol squared = residual * residual, relative = squared / (scale * scale);
  switch (shape.loss) {
    case Loss::huber: {
      const Symbol size = residual.call(Op::abs), inside = size <= scale;
      return {select(inside, squared, scale * (two * size - scale)),
              select(inside, one, scale / size), inside};
    }
    case Loss::cauchy: {
      const Symbol weight = inverse(one + relative);
      return {scale * scale * relative.call(Op::log1p), weight, weight * (two * weight - one)};
    }
    case Loss::soft_l1: {
      const Symbol length = (one + relative).call(Op::sqrt), weight = inverse(length);
      return {two * squared / (one + length), weight, weight * weight * weight};
    }
    case Loss::arctan: {
      const Symbol weight = inverse(one + relative * relative);
      return {scale * scale * relative.call(Op::atan), weight,
              weight * (one.of(4) * weight - one.of(3))};
    }
    default:
      return {squared, one, one};
  }
}

Symbol residual_of(Graph& graph, const PointSides& sides) {
  return Symbol{graph, sides.precision} *
         (Symbol{graph, sides.predicted} - Symbol{graph, sides.observed});
}

/// 1 for a point that is no padding, and has no count.
Symbol is_empty(Graph& graph, const PointSides& sides) {
  const Symbol count{graph, sides.observed};
  return Symbol{graph, sides.precision} * count.call(Op::equal, count.of(0));
}

}  // namespace

PointTerms point_terms(Graph& graph, const PointSides& sides, int parameters,
                       const LossShape& shape) {
  const Symbol residual = residual_of(graph, sides);
  if (shape.loss == Loss::poisson)
    return poisson_terms({graph, sides.predicted}, {graph, sides.observed},
                         {graph, sides.precision}, residual, parameters, shape);
  const Rho loss = rho(residual, shape);
  return {(residual.of(0.5) * loss.twice_value).id, residual.id, (loss.weight * residual).id,
          loss.weight.id, gradient_of(residual, parameters)};
}

// The slope of a/b by b is -(a/b)/b, which underflows where the quotient is tiny and b is vast.
std::optional<NodeId> has_lost_slopes(Graph& graph, NodeId mean) {
  constexpr double kFaintMean = 1e-150, kVastDivisor = 1e100;
  enum Growth : char { none, varies, may_overflow };
  std::vector<Growth> growths(graph.size());
  std::optional<NodeId> largest;
  for (const NodeId id : graph.reachable({&mean, 1})) {
    const Node node = graph[id];
    growths[id] = node.op == Op::variable ? varies : none;
    for (const NodeId input : node.inputs()) growths[id] = std::max(growths[id], growths[input]);
    const NodeId divisor = node.op == Op::div   ? node.operands[1]
                           : node.op == Op::pow ? node.operands[0]
                                                : kNoNode;
    if (divisor != kNoNode && growths[divisor] == may_overflow) {
      const NodeId size = graph.apply(Op::abs, divisor);
      largest = largest ? graph.apply(Op::add, *largest, size) : size;
    }
    if (growths[id] == varies && (node.op == Op::exp || node.op == Op::pow))
      growths[id] = may_overflow;
  }
  if (!largest) return std::nullopt;
  const Symbol own{graph, mean};
  return ((own < own.of(kFaintMean)) * (own.of(kVastDivisor) < Symbol{graph, *largest})).id;
}

NodeId count_barrier(Graph& graph, const PointSides& sides, NodeId height) {
  const Symbol mean{graph, sides.predicted}, factor{graph, height};
  const Symbol logarithm = (mean + factor * mean.of(kBarrierShift)).call(Op::log);
  return select(is_empty(graph, sides), -factor * logarithm, mean.of(0)).id;
}

NodeId is_at_edge(Graph& graph, const PointSides& sides) {
  const Symbol mean{graph, sides.predicted};
  return (is_empty(graph, sides) * (mean < mean.of(kLeastEmptyMean))).id;
}

std::array<NodeId, kScatterSums> scatter_terms(Graph& graph, const PointSides& sides,
                                               const LossShape& shape) {
  const Symbol residual = residual_of(graph, sides);
  const Rho loss = rho(residual, shape);
  const Symbol present = residual.of(0) < Symbol{graph, sides.precision},
               far = residual.of(std::max(shape.scale, kFarResidual)) < residual.call(Op::abs),
               psi = loss.weight * residual, bend = present * loss.bend;
  return {(present * loss.weight).id, (psi * psi).id, bend.id, (bend * bend).id, far.id,
          (far * psi * psi).id,       (far * bend).id};
}

}  // namespace superlin::detail
