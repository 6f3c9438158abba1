#include "model/losses.hpp"

#include <cmath>
#include <optional>

#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

/// Below this a mean's inverse overflows, and soon the mean is 0.
constexpr double kLeastMean = 1e-290;
/// Fisher's weight is 1 / mean. Where nothing was counted the cost is linear in the mean, and a
/// weight without limit would make every step look too short to take.
constexpr double kLeastEmptyMean = 1e-6;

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
PointTerms poisson_terms(Symbol mean, Symbol count, Symbol present, Symbol residual,
                         int parameters) {
  Graph& graph = mean.graph;
  const Symbol zero = mean.of(0), one = mean.of(1), empty = count.call(Op::equal, zero);
  const Symbol ratio = mean / select(empty, one, count);
  const Symbol weight = inverse(mean.call(Op::at_least, empty * mean.of(kLeastEmptyMean)));
  const auto finish = [&](Symbol log_ratio) {
    const Symbol value = select(empty, mean, count * (ratio - one - log_ratio));
    return (present * select(zero <= mean, value, mean.of(std::nan("")))).id;
  };
  PointTerms terms{kNoNode, residual.id, select(empty, one, residual * weight).id, weight.id,
                   gradient_of(residual, parameters)};
  const std::optional<NodeId> logarithm = logarithm_of_product(mean);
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

}  // namespace

PointTerms point_terms(Graph& graph, const PointSides& sides, int parameters,
                       const Recipe& recipe) {
  const Symbol predicted{graph, sides.predicted}, observed{graph, sides.observed},
      precision{graph, sides.precision};
  const Symbol residual = precision * (predicted - observed);
  const Symbol one = residual.of(1), half = residual.of(0.5), scale = one.of(recipe.loss_scale);
  const Symbol squared = residual * residual;
  const auto weighted = [&](Symbol twice_value, Symbol weight) -> PointTerms {
    return {(half * twice_value).id, residual.id, (weight * residual).id, weight.id,
            gradient_of(residual, parameters)};
  };
  switch (recipe.loss) {
    case Loss::poisson:
      return poisson_terms(predicted, observed, precision, residual, parameters);
    case Loss::huber: {
      const Symbol size = residual.call(Op::abs), inside = size <= scale;
      return weighted(select(inside, squared, scale * (one.of(2) * size - scale)),
                      select(inside, one, scale / size));
    }
    case Loss::cauchy: {
      const Symbol relative = squared / (scale * scale);
      return weighted(scale * scale * relative.call(Op::log1p), inverse(one + relative));
    }
    case Loss::soft_l1: {
      const Symbol length = (one + squared / (scale * scale)).call(Op::sqrt);
      return weighted(one.of(2) * squared / (one + length), inverse(length));
    }
    case Loss::arctan: {
      const Symbol relative = squared / (scale * scale);
      return weighted(scale * scale * relative.call(Op::atan), inverse(one + relative * relative));
    }
    default:
      return weighted(squared, one);
  }
}

}  // namespace superlin::detail
