// Families of constrained problems against NLopt's SLSQP, on one thread.
#include <random>

#include "measure.hpp"
#include "slsqp.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

using Vector = std::vector<double>;
constexpr std::size_t kRows = 10'000;

/// `write(x, c, out)` is as for Slsqp, with a row of constants.
template <int N, class Write>
void family(const char* title, const Vector& constants, const Vector& start, const Vector& lower,
            const Vector& upper, std::size_t equalities, Write write) {
  const std::size_t k = constants.size() / kRows;
  const auto symbols = [&](const Symbols& x, const Symbols& c) {
    std::vector<Expr> out;
    write(x, c.data(), out);
    return out;
  };
  Solutions found;
  const auto by_superlin = [&](bool sensitivities) {
    const Objective f = Objective(N, k, [&](const Symbols& x, const Symbols& c) {
                          return symbols(x, c)[0];
                        }).subject_to([&](const Symbols& x, const Symbols& c) {
      const std::vector<Expr> all = symbols(x, c);
      std::vector<Condition> conditions;
      for (std::size_t j = 1; j < all.size(); ++j)
        conditions.push_back(j + equalities < all.size() ? all[j] <= 0 : all[j] == 0);
      return Conditions(conditions);
    });
    found = solve(f, constants, {.points = start},
                  {.bounds = {lower, upper},
                   .sensitivities = sensitivities,
                   .solver = {.device = Device::cpu, .threads = 1}});
  };
  Vector values(kRows);
  const auto by_nlopt = [&] {
    const double* row = constants.data();
    Slsqp<N> solver([&](const auto& x, auto& out) { write(x, row, out); }, equalities, lower,
                    upper);
    for (std::size_t at = 0; at < kRows; ++at, row += k) {
      Vector x = start;
      values[at] = solver.minimize(x.data());
    }
  };
  const Vector seconds =
      race({[&] { by_superlin(false); }, [&] { by_superlin(true); }, by_nlopt}, 3);
  std::size_t ours = 0, theirs = 0, with_slopes = 0;
  for (std::size_t at = 0; at < kRows; ++at) {
    const double own = found.status[at] == Status::converged ? found.value[at] : std::nan("");
    const double best = std::fmin(own, values[at]), most = best + 1e-6 * std::abs(best) + 1e-12;
    ours += own <= most ? 1 : 0, theirs += values[at] <= most ? 1 : 0;
    with_slopes += std::isnan(found.dvalue[at * k]) ? 0 : 1;
  }
  fmt::print(
      "{}: {:.2f} us a row, NLopt SLSQP {:.1f} us: {:.1f}x; sensitivities add {:.0f}% (at the "
      "best: "
      "{} and {} of {}; {} with derivatives; {:.1f} rounds)\n",
      title, 1e6 * seconds[0] / kRows, 1e6 * seconds[2] / kRows, seconds[2] / seconds[0],
      100 * (seconds[1] / seconds[0] - 1), ours, theirs, kRows, with_slopes,
      static_cast<double>(found.work.gradients) / kRows);
}

Vector rows_within(const Vector& lower, const Vector& upper) {
  std::mt19937_64 random(1);
  Vector rows(kRows * lower.size());
  for (std::size_t k = 0; k < rows.size(); ++k)
    rows[k] =
        std::uniform_real_distribution(lower[k % lower.size()], upper[k % lower.size()])(random);
  return rows;
}

auto squared(const auto& a) { return a * a; }

/// Where a planar arm of three joints ends.
auto hand(const auto* q) {
  using std::cos, std::sin;
  const auto second = q[0] + q[1], third = second + q[2];
  return std::pair(cos(q[0]) + 0.8 * cos(second) + 0.6 * cos(third),
                   sin(q[0]) + 0.8 * sin(second) + 0.6 * sin(third));
}

/// The targets are those of poses all over the joints' ranges.
void arm() {
  const Vector lower{-1.5, 0.1, 0}, upper{1.5, 1.7, 2}, poses = rows_within(lower, upper);
  Vector targets;
  for (std::size_t at = 0; at < poses.size(); at += 3) {
    const auto [x, y] = hand(&poses[at]);
    targets.insert(targets.end(), {x, y});
  }
  family<3>(
      "arm3", targets, {0.3, 0.8, 0.8}, lower, upper, 2,
      [](const auto& q, const auto* c, auto& out) {
        const auto [x, y] = hand(q.data());
        out = {squared(q[0] - 0.3) + squared(q[1] - 0.8) + squared(q[2] - 0.8), x - c[0], y - c[1]};
      });
}

/// The constants are the target return, the market's volatility and the cap on one holding.
void markowitz() {
  family<6>("markowitz", rows_within({0.03, 0.05, 0.05}, {0.115, 0.4, 0.6}), Vector(6, 0.2),
            Vector(6, 0), Vector(6, HUGE_VAL), 1, [](const auto& w, const auto* c, auto& out) {
              const auto weighed = [&](std::array<double, 6> by) {
                return by[0] * w[0] + by[1] * w[1] + by[2] * w[2] + by[3] * w[3] + by[4] * w[4] +
                       by[5] * w[5];
              };
              out = {squared(c[1] * weighed({0.3, 0.7, 0.9, 1.1, 1.3, 1.6})) +
                         squared(0.04 * w[0]) + squared(0.1 * w[1]) + squared(0.12 * w[2]) +
                         squared(0.18 * w[3]) + squared(0.2 * w[4]) + squared(0.3 * w[5]),
                     c[0] - weighed({0.03, 0.055, 0.07, 0.085, 0.105, 0.12}), w[4] - c[2],
                     weighed({1, 1, 1, 1, 1, 1}) - 1};
            });
}

/// Methane, steam, CO, CO2 and hydrogen at equilibrium. The constants are kelvin, bar and the
/// steam.
void reforming() {
  family<5>("reforming", rows_within({500, 1, 1.5}, {1500, 30, 4}), Vector(5, 0.5),
            Vector(5, 1e-14), Vector(5, 20), 3, [](const auto& x, const auto* c, auto& out) {
              const auto share = c[1] / (x[0] + x[1] + x[2] + x[3] + x[4]);
              const auto energy = [&](int i, double entropy, double enthalpy) {
                return x[i] * (entropy + enthalpy / c[0] + log(share * x[i]));
              };
              out = {energy(0, 13.2, -10860) + energy(1, 6.63, -29790) + energy(2, -10.6, -13480) +
                         energy(3, -0.15, -47460) + energy(4, 0, 0),
                     x[0] + x[2] + x[3] - 1, x[1] + x[2] + 2 * x[3] - c[2],
                     4 * x[0] + 2 * x[1] + 2 * x[4] - (4 + 2 * c[2])};
            });
}

}  // namespace
}  // namespace superlin::bench

int main() {
  superlin::bench::arm();
  superlin::bench::markowitz();
  superlin::bench::reforming();
}
