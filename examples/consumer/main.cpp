#include <cmath>
#include <iostream>
#include <superlin/superlin.hpp>

int main() {
  const superlin::Objective himmelblau(
      2, [](auto x) { return pow(x[0] * x[0] + x[1] - 11, 2) + pow(x[0] + x[1] * x[1] - 7, 2); });
  const auto found = superlin::minimize(himmelblau, {.count = 1000, .box = {-5, 5}});
  std::cout << found.minima.size() << " minima\n";

  // Two curves over the same times. They halve at each step, and at every second one.
  const superlin::Model decay(2, [](auto t, auto p) { return p[0] * exp(-p[1] * t); });
  const std::vector<double> times{0, 1, 2, 4}, levels{16, 8, 4, 1, 4, 2.83, 2, 1};
  const auto fits = superlin::fit(decay, {.x = {times}, .y = levels}, {.points = {10, 1}});
  std::cout << "rates " << fits.parameters[1] << " and " << fits.parameters[3] << " +- "
            << fits.standard_errors[3] << '\n';

  return found.minima.size() == 4 && std::abs(fits.parameters[1] - std::log(2)) < 1e-9 ? 0 : 1;
}
