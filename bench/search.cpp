// Against NLopt: local minimisations of a cluster with L-BFGS, and constrained problems with SLSQP.
#include <nlopt.h>

#include "cli/workloads.hpp"
#include "measure.hpp"
#include "slsqp.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

using Vector = std::vector<double>;

Vector uniform_points(std::size_t count, const Vector& lower, const Vector& upper) {
  std::mt19937_64 random(1);
  Vector points(count * lower.size());
  for (std::size_t k = 0; k < points.size(); ++k)
    points[k] =
        std::uniform_real_distribution(lower[k % lower.size()], upper[k % lower.size()])(random);
  return points;
}

double cluster(unsigned n, const double* x, double* gradient) {
  double energy = 0;
  std::fill_n(gradient, n, 0);
  for (unsigned i = 0; i < n; i += 3) {
    const double here[] = {x[i], x[i + 1], x[i + 2]};
    double own[3] = {};
    for (unsigned j = 0; j < i; j += 3) {
      const double apart[] = {here[0] - x[j], here[1] - x[j + 1], here[2] - x[j + 2]};
      const double inverse = 1 / (apart[0] * apart[0] + apart[1] * apart[1] + apart[2] * apart[2]);
      const double cube = inverse * inverse * inverse, force = (24 - 48 * cube) * cube * inverse;
      energy += 4 * cube * (cube - 1);
      for (int k = 0; k < 3; ++k) own[k] += force * apart[k], gradient[j + k] -= force * apart[k];
    }
    std::ranges::copy(own, gradient + i);
  }
  return energy;
}

void clusters() {
  constexpr int kVariables = 114;
  const Objective objective(cli::cluster_formula(38));
  // The starts are hops from one minimum. From random atoms, L-BFGS only blows the cluster apart.
  const Vector minimum = minimize(objective, {.count = 8, .box = {-1.5, 1.5}}).best.value().x;
  Vector points = uniform_points(400, Vector(kVariables, -0.35), Vector(kVariables, 0.35));
  for (std::size_t k = 0; k < points.size(); ++k) points[k] += minimum[k % kVariables];
  double ours = 0, theirs = 0;
  const auto by_superlin = [&] {
    ours = static_cast<double>(minimize(objective, {.points = points},
                                        {.distinct = Distinct::value, .solver = {.threads = 1}})
                                   .statuses[Status::converged]);
  };
  const auto by_nlopt = [&] {
    nlopt_opt solver = nlopt_create(NLOPT_LD_LBFGS, kVariables);
    // Its first step is the gradient itself, so f is scaled to make that a short one. Where it
    // stops early, it is started again.
    double scale = 1;
    nlopt_set_min_objective(
        solver,
        [](unsigned n, const double* x, double* gradient, void* own) {
          const double factor = *static_cast<double*>(own), energy = cluster(n, x, gradient);
          for (double& slope : std::span(gradient, n)) slope *= factor;
          return factor * energy;
        },
        &scale);
    nlopt_set_xtol_rel(solver, 1e-9);
    nlopt_set_vector_storage(solver, 10);
    Vector x = points, gradient(kVariables);
    theirs = 0;
    for (std::size_t at = 0; at < x.size(); at += kVariables) {
      double value = 0;
      for (int attempt = 0; attempt <= 10; ++attempt) {
        value = cluster(kVariables, &x[at], gradient.data());
        const auto [low, high] = std::ranges::minmax(gradient);
        const bool is_solved = std::max(-low, high) < 1e-4;
        theirs += is_solved && value < -140 ? 1 : 0;
        if (is_solved || attempt == 10) break;
        scale = std::min(0.1 / std::max(-low, high), 0.01);
        nlopt_optimize(solver, &x[at], &value);
      }
    }
    nlopt_destroy(solver);
  };
  const Vector seconds = race({by_superlin, by_nlopt}, 3);
  fmt::print(
      "38 atoms: {:.2f} ms a converged start, NLopt L-BFGS {:.2f} ms: {:.1f}x (converged: {} and "
      "{} of 400)\n",
      1e3 * seconds[0] / ours, 1e3 * seconds[1] / theirs, seconds[1] / theirs * ours / seconds[0],
      ours, theirs);
}

/// `write` and `equalities` are as for Slsqp.
template <int N, class Write>
void against_slsqp(const char* title, double best, const Vector& lower, const Vector& upper,
                   std::size_t equalities, Write write) {
  const Vector points = uniform_points(N > 15 ? 400 : 2000, lower, upper);
  const auto symbols = [&](const Symbols& x) {
    std::vector<Expr> out;
    write(x, out);
    return out;
  };
  const auto is_best = [&](double value) { return std::abs(value - best) < 1e-6 * std::abs(best); };
  double ours = 0, theirs = 0;
  const auto by_superlin = [&] {
    const Objective f = Objective(N, [&](const Symbols& x) {
                          return symbols(x)[0];
                        }).subject_to([&](const Symbols& x) {
      const std::vector<Expr> all = symbols(x);
      std::vector<Condition> conditions;
      for (std::size_t k = 1; k < all.size(); ++k)
        conditions.push_back(k + equalities < all.size() ? all[k] <= 0 : all[k] == 0);
      return Conditions(conditions);
    });
    const StartResults found =
        minimize(f, {.points = points}, {.bounds = {lower, upper}, .solver = {.threads = 1}})
            .starts;
    ours = 0;
    for (std::size_t k = 0; k < found.value.size(); ++k)
      ours += found.violation[k] < 1e-6 && is_best(found.value[k]) ? 1 : 0;
  };

  const auto by_nlopt = [&] {
    Slsqp<N> solver(write, equalities, lower, upper);
    Vector x = points;
    theirs = 0;
    for (std::size_t first = 0; first < x.size(); first += N)
      theirs += is_best(solver.minimize(&x[first])) ? 1 : 0;
  };
  const Vector seconds = race({by_superlin, by_nlopt}, 3);
  fmt::print(
      "{}: {:.1f} us a start that reaches the best, NLopt SLSQP {:.1f} us: {:.1f}x ({} and {} of "
      "{})\n",
      title, 1e6 * seconds[0] / ours, 1e6 * seconds[1] / theirs,
      seconds[1] / theirs * ours / seconds[0], ours, theirs, points.size() / N);
}

auto square(const auto& a) { return a * a; }

// Problem 71 of Hock and Schittkowski, and problems of the CEC 2006 set.
void constrained() {
  against_slsqp<4>("hs71", 17.0140173, Vector(4, 1), Vector(4, 5), 1, [](const auto& x, auto& out) {
    out = {x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], 25 - x[0] * x[1] * x[2] * x[3],
           square(x[0]) + square(x[1]) + square(x[2]) + square(x[3]) - 40};
  });
  against_slsqp<13>(
      "g01", -15, Vector(13, 0), {1, 1, 1, 1, 1, 1, 1, 1, 1, 100, 100, 100, 1}, 0,
      [](const auto& x, auto& out) {
        out = {0};
        for (int i = 0; i < 13; ++i) out[0] = out[0] + (i < 4 ? 5 * x[i] * (1 - x[i]) : 0 - x[i]);
        for (int i = 0; i < 3; ++i) {
          const int j = (i + 1) % 3;
          out.insert(out.end(), {2 * (x[i] + x[j]) + x[9 + i] + x[9 + j] - 10, x[9 + i] - 8 * x[i],
                                 x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i]});
        }
      });
  against_slsqp<2>("g06", -6961.81387558, {13, 0}, {100, 100}, 0, [](const auto& x, auto& out) {
    out = {square(x[0] - 10) * (x[0] - 10) + square(x[1] - 20) * (x[1] - 20),
           100 - square(x[0] - 5) - square(x[1] - 5), square(x[0] - 6) + square(x[1] - 5) - 82.81};
  });
  against_slsqp<7>(
      "g09", 680.630057374, Vector(7, -10), Vector(7, 10), 0, [](const auto& x, auto& out) {
        out = {
            square(x[0] - 10) + 5 * square(x[1] - 12) + square(square(x[2])) +
                3 * square(x[3] - 11) + 10 * square(square(x[4]) * x[4]) + 7 * square(x[5]) +
                square(square(x[6])) - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6],
            2 * square(x[0]) + 3 * square(square(x[1])) + x[2] + 4 * square(x[3]) + 5 * x[4] - 127,
            7 * x[0] + 3 * x[1] + 10 * square(x[2]) + x[3] - x[4] - 282,
            23 * x[0] + square(x[1]) + 6 * square(x[5]) - 8 * x[6] - 196,
            4 * square(x[0]) + square(x[1]) - 3 * x[0] * x[1] + 2 * square(x[2]) + 5 * x[5] -
                11 * x[6]};
      });
  against_slsqp<2>("g24", -5.5080132716, {0, 0}, {3, 4}, 0, [](const auto& x, auto& out) {
    out = {0 - x[0] - x[1], x[1] - 2 * square(x[0] * (x[0] - 2)) - 2,
           x[1] - 4 * square((x[0] - 1) * (x[0] - 3))};
  });
  against_slsqp<21>(
      "Ten points in a square", -0.17747645, Vector(21, 0), Vector(21, 1), 0,
      [](const auto& x, auto& out) {
        out = {0 - x[20]};
        for (int i = 0; i < 10; ++i) {
          for (int j = 0; j < i; ++j)
            out.push_back(x[20] - square(x[i] - x[j]) - square(x[10 + i] - x[10 + j]));
        }
      });
}

}  // namespace
}  // namespace superlin::bench

int main() {
  superlin::bench::clusters();
  superlin::bench::constrained();
}
