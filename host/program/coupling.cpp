#include "program/coupling.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace superlin::detail {

void Coupling::add(std::span<const int> term) {
  if (term.size() < 2) return;
  for (const int i : term) terms_of_[i].push_back(terms_.size());
  terms_.emplace_back(term.begin(), term.end());
}

double Coupling::entries(const std::vector<int>& order) const {
  std::vector<int> lowest(terms_.size(), -1);
  double sum = 0;
  for (int k = 0; k < std::ssize(order); ++k) {
    int first = k;
    for (const std::size_t term : terms_of_[order[k]]) {
      if (lowest[term] < 0) lowest[term] = k;
      first = std::min(first, lowest[term]);
    }
    sum += k - first + 1;
  }
  return sum;
}

std::vector<int> Coupling::spread(const std::vector<int>& roots) const {
  std::vector<char> is_open(terms_of_.size()), is_used(terms_.size());
  for (const int i : roots) is_open[i] = 1;
  std::vector<int> order;
  const auto reach = [&](int i) {
    if (std::exchange(is_open[i], 0) != 0) order.push_back(i);
  };
  for (const int root : roots) {
    std::size_t next = order.size();
    for (reach(root); next < order.size(); ++next) {
      for (const std::size_t term : terms_of_[order[next]]) {
        if (std::exchange(is_used[term], 1) == 0) std::ranges::for_each(terms_[term], reach);
      }
    }
  }
  std::ranges::reverse(order);
  return order;
}

// Cuthill and McKee's order, reversed, and then the hubs. The first sweep finds each part's far
// end.
std::vector<int> Coupling::better_order() const {
  // A variable in this many times the usual number of terms is a hub.
  constexpr std::size_t kHubFactor = 8;
  std::vector<std::size_t> counts;
  for (const auto& own : terms_of_) counts.push_back(own.size());
  std::ranges::nth_element(counts, counts.begin() + std::ssize(counts) / 2);
  const std::size_t most = kHubFactor * std::max<std::size_t>(counts[counts.size() / 2], 1);
  std::vector<int> usual, hubs, as_named(terms_of_.size());
  for (int i = 0; i < std::ssize(terms_of_); ++i)
    (terms_of_[i].size() > most ? hubs : usual).push_back(i);
  std::vector<int> order = spread(spread(usual));
  order.insert(order.end(), hubs.begin(), hubs.end());
  std::iota(as_named.begin(), as_named.end(), 0);
  if (2 * entries(order) > entries(as_named)) order.clear();
  return order;
}

}  // namespace superlin::detail
