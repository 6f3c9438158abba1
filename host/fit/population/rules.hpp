// Quadrature rules for a standard normal weight, each finer than the last.
#pragma once

#include <span>
#include <vector>

namespace superlin::detail {

/// Up to four effects have products of rules for one. More have Sobol points, in opposite
/// pairs and with a weighted covariance of exactly 1, so that a linear model's integral is exact
/// there too.
class QuadratureRules {
 public:
  /// There are at least two, and no later one has more than `most_nodes`.
  QuadratureRules(int effects, double most_nodes);

  [[nodiscard]] bool are_sampled() const;
  [[nodiscard]] std::size_t levels() const { return counts_.size(); }
  [[nodiscard]] std::size_t count(std::size_t level) const { return counts_[level]; }
  /// Where the rule begins in nodes(). It makes the rule, if it is the first to ask for it.
  std::size_t begin(std::size_t level);
  /// As core::NodeStrip has them.
  [[nodiscard]] std::span<const double> nodes() const { return nodes_; }

 private:
  void add_product(std::size_t order);
  void add_sample(std::size_t count);

  int effects_;
  std::vector<std::size_t> orders_, counts_, begins_;
  std::vector<double> nodes_;
};

}  // namespace superlin::detail
