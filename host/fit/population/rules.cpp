#include "fit/population/rules.hpp"

#include <boost/random/sobol.hpp>
#include <cmath>
#include <numbers>

#include "fit/population/algebra.hpp"
#include "inference/quantiles.hpp"

namespace superlin::detail {
namespace {

constexpr int kMostProductEffects = 4;
/// Nodes for each effect. With three or four effects each level costs several times the last.
constexpr std::size_t kOrdersForFew[] = {3, 5, 9, 15, 25, 41, 81, 191, 451, 1065},
                      kOrdersForMany[] = {3, 5, 7, 9, 13, 19, 27, 41};
constexpr std::size_t kSampleSizes[] = {1 << 7, 1 << 9, 1 << 11, 1 << 13, 1 << 15, 1 << 17};
/// Samples come from Student's t with so many degrees of freedom. A normal one would give weights
/// of infinite variance wherever a subject's data fix an effect on one side only.
constexpr double kSampleFreedom = 6;

/// Golub and Welsch's nodes. Christoffel's sum keeps the digits of the outer ones' tiny weights.
std::vector<std::pair<double, double>> hermite_rule(std::size_t order) {
  const auto size = static_cast<Eigen::Index>(order);
  Eigen::MatrixXd recurrence = Eigen::MatrixXd::Zero(size, size);
  for (Eigen::Index k = 1; k < size; ++k) recurrence(k, k - 1) = std::sqrt(k);
  std::vector<std::pair<double, double>> rule;
  const Eigensystem spectrum = spectrum_of(recurrence);
  for (const double z : spectrum.values) {
    double before = 0, polynomial = 1, squares = 0;
    for (Eigen::Index k = 0; k < size; ++k) {
      squares += polynomial * polynomial;
      before =
          std::exchange(polynomial, (z * polynomial - std::sqrt(k) * before) / std::sqrt(k + 1));
    }
    rule.emplace_back(z, z * z / 2 - std::log(squares));
  }
  return rule;
}

/// Gauss-Hermite nodes spread out as fast as they close up. Past this order it is a sharp edge that
/// needs them, and the trapezoid rule puts more of them there.
constexpr std::size_t kMostHermiteOrder = 41;

std::vector<std::pair<double, double>> trapezoid_rule(std::size_t order) {
  const double reach = 5 * std::pow(order, 0.2), step = 2 * reach / static_cast<double>(order - 1);
  std::vector<std::pair<double, double>> rule;
  for (std::size_t k = 0; k < order; ++k)
    rule.emplace_back(static_cast<double>(k) * step - reach,
                      std::log(step / std::sqrt(2 * std::numbers::pi)));
  return rule;
}

}  // namespace

QuadratureRules::QuadratureRules(int effects, double most_nodes) : effects_(effects) {
  using Sizes = std::span<const std::size_t>;
  for (const std::size_t order : are_sampled() ? Sizes(kSampleSizes)
                                 : effects < 3 ? Sizes(kOrdersForFew)
                                               : Sizes(kOrdersForMany)) {
    const double count = std::pow(order, are_sampled() ? 1 : effects);
    if (levels() >= 2 && count > most_nodes) break;
    orders_.push_back(order), counts_.push_back(static_cast<std::size_t>(count));
  }
}

bool QuadratureRules::are_sampled() const { return effects_ > kMostProductEffects; }

std::size_t QuadratureRules::begin(std::size_t level) {
  while (begins_.size() <= level) {
    const std::size_t order = orders_[begins_.size()];
    begins_.push_back(nodes_.size());
    are_sampled() ? add_sample(order) : add_product(order);
  }
  return begins_[level];
}

void QuadratureRules::add_product(std::size_t order) {
  const auto rule = order > kMostHermiteOrder ? trapezoid_rule(order) : hermite_rule(order);
  for (std::size_t node = 0; node < counts_[begins_.size() - 1]; ++node) {
    double weight = 0;
    for (std::size_t j = 0, rest = node; std::cmp_less(j, effects_); ++j, rest /= order) {
      nodes_.push_back(rule[rest % order].first);
      weight += rule[rest % order].second;
    }
    nodes_.push_back(weight);
  }
}

void QuadratureRules::add_sample(std::size_t count) {
  const auto pairs = static_cast<Eigen::Index>(count / 2);
  const double cell = 1 / static_cast<double>(pairs);
  // The engine leaves out the origin. Each point moves to the middle of its cell.
  boost::random::sobol engine(effects_);
  Eigen::MatrixXd points(effects_, pairs);
  Eigen::VectorXd weights = Eigen::VectorXd::Ones(pairs);
  for (Eigen::Index at = 0; at < points.size(); ++at) {
    const double share = at < effects_ ? 0 : std::ldexp(static_cast<double>(engine()), -64),
                 z = family_quantile(Family::student, {kSampleFreedom, 0, 1}, share + cell / 2);
    points.data()[at] = z;
    weights[at / effects_] *=
        std::exp(-z * z / 2) * std::pow(1 + z * z / kSampleFreedom, (kSampleFreedom + 1) / 2);
  }
  // The rule is exact for a linear model if it gives a normal density its mass and its variance.
  weights /= weights.sum();
  const Eigen::MatrixXd weighted = points * weights.asDiagonal();
  const Eigensystem spectrum = spectrum_of(weighted.lazyProduct(points.transpose()));
  const Eigen::MatrixXd whitening = spectrum.with(spectrum.values.cwiseSqrt().cwiseInverse());
  for (Eigen::Index at = 0; at < 2 * pairs; ++at) {
    const Eigen::VectorXd z = (at % 2 == 0 ? 1 : -1) * whitening.lazyProduct(points.col(at / 2));
    nodes_.insert(nodes_.end(), z.begin(), z.end());
    nodes_.push_back(z.squaredNorm() / 2 + std::log(weights[at / 2] / 2));
  }
}

}  // namespace superlin::detail
