// Objectives with one minimum. Each is drawn in units of 1, and then every variable and f itself
// get units of their own.
#include <fmt/ranges.h>

#include <Eigen/QR>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

constexpr Method kMethods[] = {Method::ocp1, Method::newton, Method::ocp2,
                               Method::ocp3, Method::ocp4,   Method::gradient};

/// These two converge linearly, so only mild problems in one unit are well posed for them.
bool is_linear(Method method) { return method == Method::ocp4 || method == Method::gradient; }

struct Problem {
  std::vector<double> constants;
  Column lower, upper, answer;
};

/// A definite matrix whose condition number is at most `spread`.
Matrix definite_matrix(int n, double spread, Draw& draw) {
  const Eigen::MatrixXd turn = Eigen::MatrixXd::NullaryExpr(n, n, [&] { return draw.normal(); })
                                   .householderQr()
                                   .householderQ();
  const Eigen::VectorXd sizes =
      Eigen::VectorXd::NullaryExpr(n, [&] { return std::pow(spread, draw.between(-1, 0)); });
  const Eigen::MatrixXd product = turn * sizes.asDiagonal() * turn.transpose();
  return ((product + product.transpose()) / 2).cast<Wide>();
}

/// `shape(u, c)` is f in units of 1, and `make` draws one problem of that shape.
template <class Shape, class Make>
void run_family(const std::string& family, std::size_t problems, Draw& draw, Tallies& tallies,
                Shape shape, Make make) {
  const std::size_t batch = problems / std::size(kMethods) / kMostVariables + 1;
  for (int n = 1; n <= kMostVariables; n += is_thinned() ? 3 : 1) {
    const std::size_t own = make(n, 1.0).constants.size();
    const Objective objective(n, own + n + 1, [&](const Symbols& x, const Symbols& c) {
      Symbols u;
      for (int i = 0; i < n; ++i) u.push_back(x[i] / c[own + i]);
      return c.back() * shape(u, c);
    });
    for (const Method method : kMethods) {
      std::vector<double> constants, lower, upper, starts, units;
      std::vector<Column> answers;
      for (std::size_t k = 0; k < batch; ++k) {
        const Problem problem = make(n, is_linear(method) ? 10 : 1e6);
        constants.insert(constants.end(), problem.constants.begin(), problem.constants.end());
        const double common = draw.unit();
        const bool mixed = !is_linear(method) && draw.chance(0.5);
        for (int i = 0; i < n; ++i) {
          const double unit = units.emplace_back(mixed ? draw.unit() : common);
          constants.push_back(unit);
          lower.push_back(static_cast<double>(problem.lower[i]) * unit);
          upper.push_back(static_cast<double>(problem.upper[i]) * unit);
          starts.push_back(draw.between(-3, 3) * unit);
        }
        constants.push_back(draw.unit());
        answers.push_back(problem.answer);
      }
      const StartResults found = minimize(objective, {.points = starts},
                                          {.bounds = {lower, upper},
                                           .constants = constants,
                                           .solver = {.method = method, .device = audited_device}})
                                     .starts;
      Tally& tally = tallies[fmt::format("{}, {}", family, name(method))];
      for (std::size_t k = 0; k < batch; ++k) {
        Wide error = 0;
        for (int i = 0; i < n; ++i) {
          error = std::max(error, std::abs(found.x[k * n + i] / units[k * n + i] - answers[k][i]) /
                                      (1 + std::abs(answers[k][i])));
        }
        const auto row = [&](const std::vector<double>& all) {
          const std::size_t width = all.size() / batch;
          return std::span(all).subspan(k * width, width);
        };
        const bool right = error < 1e-6;
        tally.count(
            found.status[k], right,
            right ? ""
                  : fmt::format("off by {:.2g} at {} from {} in {}:{} with {}", error, row(found.x),
                                row(starts), row(lower), row(upper), row(constants)));
      }
    }
  }
}

Expr quadratic_part(const Symbols& u, const Symbols& c) {
  const std::size_t n = u.size();
  Expr sum = 0;
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < n; ++j) sum += 0.5 * c[i * n + j] * u[i] * u[j];
    sum += c[n * n + i] * u[i];
  }
  return sum;
}

void append(std::vector<double>& constants, const Matrix& values) {
  for (const Wide value : values.reshaped()) constants.push_back(static_cast<double>(value));
}

}  // namespace

void audit_quadratics(std::size_t problems, Draw& draw, Tallies& tallies) {
  run_family("quadratics", problems, draw, tallies, quadratic_part, [&](int n, double spread) {
    const Matrix h = definite_matrix(n, spread, draw);
    const Column centre = Column::NullaryExpr(n, [&] { return 2 * draw.normal(); });
    const Column g = (-h * centre).cast<double>().cast<Wide>();
    Problem problem{{}, Column(n), Column(n), {}};
    for (int i = 0; i < n; ++i) {
      const double low = draw.chance(0.5) ? 0 : draw.normal();
      problem.lower[i] = draw.chance(0.6) ? low : -HUGE_VAL;
      problem.upper[i] = draw.chance(0.4) ? low + draw.between(0.1, 3) : HUGE_VAL;
    }
    append(problem.constants, h);
    append(problem.constants, g);
    problem.answer = solve_box_quadratic(h, g, problem.lower, problem.upper);
    return problem;
  });
}

// A strictly convex function of u - answer, tilted by multipliers that press the chosen variables
// against their bounds. Some multipliers are zero, which is the hard case.
void audit_built_optima(std::size_t problems, Draw& draw, Tallies& tallies) {
  const auto shape = [](const Symbols& u, const Symbols& c) {
    const std::size_t n = u.size();
    Symbols d;
    Expr along = 0;
    for (std::size_t i = 0; i < n; ++i) {
      d.push_back(u[i] - c[n * n + n + i]);
      along += c[n * n + 2 * n + i] * d[i];
    }
    return quadratic_part(d, c) + expm1(along) - along + pow(d[0] - d[n / 2], 4) / 50;
  };
  run_family("built optima", problems, draw, tallies, shape, [&](int n, double spread) {
    Problem problem{{}, Column(n), Column(n), Column(n)};
    Column multipliers(n);
    for (int i = 0; i < n; ++i) {
      const double at = draw.chance(0.3) ? 0 : draw.normal(), side = draw.between(0, 1);
      const auto room = [&] { return draw.chance(0.5) ? HUGE_VAL : draw.between(0.01, 2); };
      const double push = draw.chance(0.3) ? 0 : std::pow(10, draw.between(-6, 1));
      problem.answer[i] = at;
      problem.lower[i] = side < 0.35 ? at : at - room();
      problem.upper[i] = side > 0.8 ? at : at + room();
      multipliers[i] = side < 0.35 ? push : side > 0.8 ? -push : 0;
    }
    append(problem.constants, definite_matrix(n, spread, draw));
    append(problem.constants, multipliers);
    append(problem.constants, problem.answer);
    append(problem.constants, Column::NullaryExpr(n, [&] { return draw.between(-0.4, 0.4); }));
    return problem;
  });
}

}  // namespace superlin::audit
