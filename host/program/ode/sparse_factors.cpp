#include "program/ode/sparse_factors.hpp"

#include <algorithm>
#include <set>

#include "graph/recording.hpp"

namespace superlin::detail {

Expr sparse_product(const Expr& a, const Expr& b) { return is_zero(a) || is_zero(b) ? 0 : a * b; }

SparseFactors::SparseFactors(SparseMatrix matrix)
    : lower_(matrix.size()), upper_(std::move(matrix)), inverse_pivots_(upper_.size()) {
  std::vector<std::set<std::size_t>> rows_of_column(upper_.size());
  std::vector<std::size_t> open;
  for (std::size_t i = 0; i < upper_.size(); ++i) {
    open.push_back(i);
    for (const auto& entry : upper_[i]) rows_of_column[entry.first].insert(i);
  }
  while (!open.empty()) {
    const auto best = std::ranges::min_element(open, {}, [&](std::size_t k) {
      return (upper_[k].size() - 1) * (rows_of_column[k].size() - 1);
    });
    const std::size_t k = order_.emplace_back(*best);
    open.erase(best);
    for (const auto& entry : upper_[k]) rows_of_column[entry.first].erase(k);
    inverse_pivots_[k] = 1 / upper_[k].extract(k).mapped();
    for (const std::size_t i : rows_of_column[k]) {
      const Expr factor = lower_[i][k] = upper_[i].extract(k).mapped() * inverse_pivots_[k];
      for (const auto& [j, entry] : upper_[k]) {
        upper_[i][j] += sparse_product(-factor, entry);
        rows_of_column[j].insert(i);
      }
    }
  }
}

std::vector<Expr> SparseFactors::solve(std::vector<Expr> x) const {
  for (const std::size_t i : order_) {
    for (const auto& [j, entry] : lower_[i]) x[i] += sparse_product(-entry, x[j]);
  }
  for (auto at = order_.rbegin(); at != order_.rend(); ++at) {
    for (const auto& [j, entry] : upper_[*at]) x[*at] += sparse_product(-entry, x[j]);
    x[*at] = sparse_product(x[*at], inverse_pivots_[*at]);
  }
  return x;
}

}  // namespace superlin::detail
