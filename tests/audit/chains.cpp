// Chains of constraints. A reactor's are nonlinear equalities, and its answer is checked by running
// it from its temperatures alone. Isotonic regression's are inequalities, with a known answer.
#include <fmt/ranges.h>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

constexpr double kColdest = 298, kHottest = 398;

/// A turns into B, which decays. Returns their changes over one of `steps` parts of the time.
template <class T>
std::pair<T, T> reactions(const T& kelvin, const T& a, const T& b, int steps) {
  using std::exp;
  const T made = 4000 * exp(-2500 / kelvin) * a * a;
  return {-made / steps, (made - 620000 * exp(-5000 / kelvin) * b) / steps};
}

/// The variables are all temperatures, all of A and all of B. The constants are the first A and B.
Objective reactor(int steps) {
  const Objective yield(3 * steps, 2, [](const Symbols& x, const Symbols&) { return -x.back(); });
  return yield.subject_to([&](const Symbols& x, const Symbols& c) {
    std::vector<Condition> all;
    Expr a = c[0], b = c[1];
    for (int k = 0; k < steps; ++k) {
      const auto [of_a, of_b] = reactions(x[k], a, b, steps);
      all.insert(all.end(), {x[steps + k] == a + of_a, x[2 * steps + k] == b + of_b});
      a = x[steps + k], b = x[2 * steps + k];
    }
    return Conditions(all);
  });
}

Wide simulated(std::span<const Wide> kelvins, Wide a, Wide b) {
  for (const Wide kelvin : kelvins) {
    const auto [of_a, of_b] = reactions(kelvin, a, b, static_cast<int>(kelvins.size()));
    a += of_a, b += of_b;
  }
  return -b;
}

/// Whether the value is that of these temperatures, and a small change in none lowers it.
bool is_reactors_minimum(std::span<const double> x, int steps, const double* first, double value) {
  std::vector<Wide> kelvins(x.begin(), x.begin() + steps);
  const Wide own = simulated(kelvins, first[0], first[1]);
  for (Wide& kelvin : kelvins) {
    for (const Wide kept = kelvin; const Wide change : {-1e-2L, 1e-2L}) {
      kelvin = std::clamp<Wide>(kept + change, kColdest, kHottest);
      if (simulated(kelvins, first[0], first[1]) < own - 1e-13) return false;
      kelvin = kept;
    }
  }
  return std::abs(own - value) < 1e-8;
}

void audit_reactors(int steps, std::size_t batch, Draw& draw, Tally& tally) {
  std::vector<double> constants, starts, lower(3 * steps, -HUGE_VAL), upper(3 * steps, HUGE_VAL);
  std::fill_n(lower.begin(), steps, kColdest), std::fill_n(upper.begin(), steps, kHottest);
  for (std::size_t k = 0; k < batch; ++k) {
    const double a = draw.between(0.3, 1), b = draw.chance(0.3) ? 0 : draw.between(0, 0.1);
    constants.insert(constants.end(), {a, b});
    const bool is_held = draw.chance(0.5);
    for (const double start : {draw.between(kColdest, kHottest), is_held ? a : draw.between(0, 1),
                               is_held ? b : draw.between(0, 1)})
      starts.insert(starts.end(), steps, start);
  }
  const Solutions found = solve(reactor(steps), constants, {.points = starts},
                                {.bounds = {lower, upper}, .solver = {.device = audited_device}});
  for (std::size_t k = 0, n = lower.size(); k < batch; ++k) {
    const bool right = is_reactors_minimum(std::span(found.x).subspan(k * n, n), steps,
                                           &constants[2 * k], found.value[k]);
    tally.count(found.status[k], right,
                right ? ""
                      : fmt::format("{} in {} steps from {} and {}", name(found.status[k]), steps,
                                    constants[2 * k], constants[2 * k + 1]));
  }
}

/// By pooling adjacent violators.
std::vector<double> isotonic(std::span<const double> y) {
  std::vector<std::pair<Wide, int>> pools;
  for (const double value : y) {
    std::pair<Wide, int> own{value, 1};
    for (; !pools.empty() && pools.back().first * own.second > own.first * pools.back().second;
         pools.pop_back())
      own.first += pools.back().first, own.second += pools.back().second;
    pools.push_back(own);
  }
  std::vector<double> fit;
  for (const auto& [sum, count] : pools)
    fit.insert(fit.end(), count, static_cast<double>(sum / count));
  return fit;
}

void audit_isotonic(std::size_t n, std::size_t batch, Draw& draw, Tally& tally) {
  const Objective squares(n, n, [](const Symbols& x, const Symbols& y) {
    Expr sum = 0;
    for (std::size_t i = 0; i < x.size(); ++i) sum += pow(x[i] - y[i], 2);
    return sum;
  });
  const Objective f = squares.subject_to([](const Symbols& x) {
    std::vector<Condition> all;
    for (std::size_t i = 1; i < x.size(); ++i) all.push_back(x[i - 1] <= x[i]);
    return Conditions(all);
  });
  std::vector<double> y, units;
  for (std::size_t k = 0; k < batch; ++k) {
    const double unit = units.emplace_back(draw.unit()), trend = draw.between(-1, 5);
    for (std::size_t i = 0; i < n; ++i)
      y.push_back(unit * (trend * static_cast<double>(i) / static_cast<double>(n) + draw.normal()));
  }
  const Solutions found =
      solve(f, y, {.points = std::vector<double>(n)}, {.solver = {.device = audited_device}});
  for (std::size_t k = 0; k < batch; ++k) {
    const std::vector<double> fit = isotonic(std::span(y).subspan(k * n, n));
    double error = 0;
    for (std::size_t i = 0; i < n; ++i)
      error = std::max(error, std::abs(found.x[k * n + i] - fit[i]) / units[k]);
    tally.count(found.status[k], error < 1e-6,
                fmt::format("{} off by {:.2g} in {} points of unit {}", name(found.status[k]),
                            error, n, units[k]));
  }
}

}  // namespace

void audit_chains(std::size_t problems, Draw& draw, Tallies& tallies) {
  for (const int steps : {5, 10, 20, 50}) {
    if (steps == 5 || !is_thinned())
      audit_reactors(steps, problems / steps + 1, draw, tallies["chains of equalities"]);
  }
  for (const std::size_t points : {10, 500}) {
    if (points == 10 || !is_thinned())
      audit_isotonic(points, 2 * problems / points + 1, draw, tallies["chains of inequalities"]);
  }
}

}  // namespace superlin::audit
