// Convex problems built around a chosen optimum and its multipliers, so that the optimum is known
// to be the only minimum. Variables, f and each constraint then get units of their own.
#include <fmt/ranges.h>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

constexpr int kInequalities = 3;

/// Where each part lies in a problem's row of constants. The last constraint is the equality.
struct Layout {
  int n, constraints;
  [[nodiscard]] int answer(int i) const { return i; }
  [[nodiscard]] int unit(int i) const { return n + i; }
  [[nodiscard]] int gradient(int i) const { return 2 * n + i; }
  [[nodiscard]] int origin(int i) const { return 3 * n + i; }
  [[nodiscard]] int root(int i, int j) const { return (4 + i) * n + j; }
  [[nodiscard]] int normal(int k, int i) const { return (4 + n) * n + k * (n + 3) + i; }
  [[nodiscard]] int slack(int k) const { return normal(k, n); }
  [[nodiscard]] int bend(int k) const { return normal(k, n + 1); }
  [[nodiscard]] int scale(int k) const { return normal(k, n + 2); }
  [[nodiscard]] int size() const { return normal(constraints, 1); }
};

Objective family(const Layout& at) {
  const auto offset = [=](const Symbols& x, const Symbols& c, int i) {
    return (x[i] - c[at.origin(i)]) / c[at.unit(i)] - c[at.answer(i)];
  };
  const Objective f(at.n, at.size(), [&](const Symbols& x, const Symbols& c) {
    Expr sum = pow(offset(x, c, 0), 4) / 20;
    for (int i = 0; i < at.n; ++i) {
      Expr row = 0;
      for (int j = 0; j < at.n; ++j) row += c[at.root(i, j)] * offset(x, c, j);
      sum += row * row + (0.05 * offset(x, c, i) + c[at.gradient(i)]) * offset(x, c, i);
    }
    return c.back() * sum;
  });
  return f.subject_to([&](const Symbols& x, const Symbols& c) {
    std::vector<Condition> all;
    for (int k = 0; k < at.constraints; ++k) {
      Expr left = 0;
      for (int i = 0; i < at.n; ++i)
        left += (c[at.normal(k, i)] + c[at.bend(k)] * offset(x, c, i)) * offset(x, c, i);
      const Expr scaled = c[at.scale(k)] * left, right = c[at.scale(k)] * c[at.slack(k)];
      all.push_back(k == kInequalities ? scaled == right
                    : k % 2 == 0       ? scaled <= right
                                       : -scaled >= -right);
    }
    return Conditions(all);
  });
}

// Some multipliers are zero on an active constraint, and some constraints are repeated.
std::vector<double> draw_problem(const Layout& at, Draw& draw) {
  std::vector<double> c(at.size());
  const double common = draw.unit();
  const bool mixed = draw.chance(0.5);
  const double origin = draw.origin();
  for (int i = 0; i < at.n; ++i) {
    c[at.answer(i)] = draw.chance(0.2) ? 0 : draw.normal();
    c[at.unit(i)] = mixed ? draw.unit() : common;
    c[at.origin(i)] = draw.chance(0.5) ? origin * c[at.unit(i)] : 0;
    for (int j = 0; j < at.n; ++j) c[at.root(i, j)] = draw.normal();
  }
  int room = at.n;
  for (int k = at.constraints - 1; k >= 0; --k) {
    const bool is_equality = k == kInequalities, repeats = k == 0 && draw.chance(0.15);
    const bool is_active =
        repeats ? c[at.slack(1)] == 0 : (is_equality || draw.chance(0.6)) && room-- > 0;
    double multiplier = !is_active || draw.chance(0.2) ? 0 : std::pow(10, draw.between(-3, 1));
    if (is_equality && draw.chance(0.5)) multiplier = -multiplier;
    for (int i = 0; i < at.n; ++i) {
      c[at.normal(k, i)] = repeats ? c[at.normal(1, i)] : draw.normal();
      c[at.gradient(i)] -= multiplier * c[at.normal(k, i)];
    }
    c[at.slack(k)] = is_active ? 0 : draw.between(0.01, 2);
    c[at.bend(k)] = is_equality || draw.chance(0.5) ? 0 : draw.between(0, 0.5);
    c[at.scale(k)] = draw.unit();
  }
  c.back() = draw.unit();
  return c;
}

void audit_family(const Layout& at, std::size_t batch, Draw& draw, Tally& tally) {
  std::vector<double> constants, starts, lower, upper;
  for (std::size_t k = 0; k < batch; ++k) {
    const std::vector<double> c = draw_problem(at, draw);
    constants.insert(constants.end(), c.begin(), c.end());
    for (int i = 0; i < at.n; ++i) {
      const auto room = [&] {
        if (draw.chance(0.2)) return std::pow(10, draw.between(-10, 10));
        return draw.chance(0.7) ? HUGE_VAL : draw.between(0.01, 3);
      };
      const auto place = [&](double u) { return c[at.origin(i)] + u * c[at.unit(i)]; };
      // Rounding must not take the answer out of its bounds.
      const double margin = 1e-15 * c[at.origin(i)] / c[at.unit(i)];
      starts.push_back(place(draw.between(-3, 3)));
      lower.push_back(place(c[at.answer(i)] - room() - margin));
      upper.push_back(place(c[at.answer(i)] + room() + margin));
    }
  }
  const Options options{
      .bounds = {lower, upper}, .constants = constants, .solver = {.device = audited_device}};
  const StartResults found = minimize(family(at), {.points = starts}, options).starts;
  for (std::size_t k = 0; k < batch; ++k) {
    const auto c = std::span(constants).subspan(k * at.size(), at.size());
    double error = 0, rounding = 0, noise = 0;
    for (int i = 0; i < at.n; ++i) {
      const double answer = c[at.answer(i)];
      const double u = (found.x[k * at.n + i] - c[at.origin(i)]) / c[at.unit(i)];
      error = std::max(error, std::abs(u - answer) / (1 + std::abs(answer)));
      rounding = std::max(rounding, 1e-13 * c[at.origin(i)] / c[at.unit(i)]);
      noise += 0x1p-52 * std::abs(c[at.gradient(i)]) * c[at.origin(i)] / c[at.unit(i)];
    }
    // Where constraints meet at a narrow angle, a violation that is allowed moves x much further.
    const bool is_near =
        error < 1e-6 + rounding ||
        (error < 1e-5 + 10 * rounding && found.value[k] <= (1e-8 + rounding) * c.back());
    // Along a constraint f rises as error^2, which one unit in the last place of a far x can hide.
    const bool right = is_near || error * error < noise;
    const auto start = std::span(starts).subspan(k * at.n, at.n);
    tally.count(found.status[k], right,
                right ? ""
                      : fmt::format("{} off by {:.2g} from {} with {}", name(found.status[k]),
                                    error, start, c));
  }
}

}  // namespace

void audit_constraints(std::size_t problems, Draw& draw, Tallies& tallies) {
  const std::size_t batch = problems / 2 / kMostVariables + 1;
  for (int n = 1; n <= kMostVariables; n += is_thinned() ? 2 : 1) {
    audit_family({n, kInequalities}, batch, draw, tallies["inequalities, ocp1"]);
    audit_family({n, kInequalities + 1}, batch, draw, tallies["with an equality, ocp1"]);
  }
}

}  // namespace superlin::audit
