#include "inference/draws/sample.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

std::vector<double> Sample::column(std::size_t i) const {
  std::vector<double> values(size());
  for (std::size_t row = 0; row < values.size(); ++row) values[row] = rows[row * width + i];
  return values;
}

double Sample::judge(double wanted, double confidence,
                     const std::function<bool(std::size_t)>& varies) {
  double done = HUGE_VAL;
  summaries.clear();
  for (std::size_t i = 0; i < width; ++i) {
    core::Mixing mixing{};
    summaries.push_back(summarise(column(i), chains, confidence, &mixing));
    if (varies(i)) done = std::min(done, core::share_drawn(mixing, wanted));
  }
  return done;
}

core::Summary summarise(std::span<const double> draws, std::size_t chains, double confidence,
                        core::Mixing* as_judged) {
  std::vector<unsigned char> ranks(draws.size());
  std::vector<double> spare(draws.size());
  const core::Marginal<core::Alone> marginal{
      draws.data(), core::kChains, static_cast<int>(draws.size()), chains > 1, ranks.data()};
  const core::Mixing mixing = marginal.judge();
  if (as_judged != nullptr) *as_judged = mixing;
  return marginal.summarise(mixing, confidence, spare.data());
}

double quantile_of(std::span<double> draws, double share) {
  const double place = share * static_cast<double>(draws.size() - 1);
  const auto below = draws.begin() + static_cast<long>(place);
  std::ranges::nth_element(draws, below);
  return below + 1 == draws.end() ? *below
                                  : std::lerp(*below, *std::min_element(below + 1, draws.end()),
                                              place - std::floor(place));
}

}  // namespace superlin::detail
