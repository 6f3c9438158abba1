// Many starts, against NLopt's L-BFGS with a hand-written gradient; threads; one tiny call.
#include <nlopt.h>

#include "cli/workloads.hpp"
#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

double rosenbrock(unsigned n, const double* x, double* gradient, void*) {
  double value = 0;
  std::fill_n(gradient, n, 0);
  for (unsigned i = 0; i + 1 < n; ++i) {
    const double valley = x[i + 1] - x[i] * x[i], off = 1 - x[i];
    value += 100 * valley * valley + off * off;
    gradient[i] -= 400 * valley * x[i] + 2 * off;
    gradient[i + 1] += 200 * valley;
  }
  return value;
}

/// With NLopt's own stopping rules; a start counts where its gradient ends below 1e-4.
std::size_t solve_with_nlopt(int n, std::vector<double> points) {
  nlopt_opt solver = nlopt_create(NLOPT_LD_LBFGS, n);
  nlopt_set_min_objective(solver, rosenbrock, nullptr);
  nlopt_set_xtol_rel(solver, 1e-9);
  nlopt_set_vector_storage(solver, 10);  // The default clears megabytes for each start.
  std::vector<double> gradient(n);
  std::size_t converged = 0;
  for (std::size_t at = 0; at < points.size(); at += n) {
    double value = 0;
    nlopt_optimize(solver, &points[at], &value);
    rosenbrock(n, &points[at], gradient.data(), nullptr);
    converged += std::ranges::all_of(gradient, [](double g) { return std::abs(g) < 1e-4; }) ? 1 : 0;
  }
  nlopt_destroy(solver);
  return converged;
}

void against_nlopt(int n, std::size_t count) {
  std::mt19937_64 random(1);
  std::vector<double> points(count * n);
  for (double& x : points) x = std::uniform_real_distribution(-3.0, 3.0)(random);
  std::size_t ours = 0, theirs = 0;
  const auto solve = [&] {
    ours = minimize(Objective(cli::rosenbrock_formula(n)), {.points = points},
                    {.solver = {.threads = 1}})
               .statuses[Status::converged];
  };
  const auto seconds = race({solve, [&] { theirs = solve_with_nlopt(n, points); }});
  const double our_time = seconds[0] / static_cast<double>(ours),
               their_time = seconds[1] / static_cast<double>(theirs);
  fmt::print(
      "Rosenbrock {}: {:.2f} us a converged start, NLopt {:.2f} us: {:.1f}x (converged: {} and {} "
      "of {})\n",
      n, 1e6 * our_time, 1e6 * their_time, their_time / our_time, ours, theirs, count);
}

void threads_and_tiny_calls() {
  const Objective objective(cli::rosenbrock_formula(2));
  const auto on = [&](std::size_t threads) {
    return [&, threads] {
      minimize(objective, {.count = 200'000, .box = {-3, 3}},
               {.keep_starts = false, .solver = {.threads = threads}});
    };
  };
  const auto seconds = race({on(1), on(2), [&] {
                               for (int call = 0; call < 1000; ++call)
                                 minimize(objective, {.points = {-1.2, 1}});
                             }});
  fmt::print("Two threads: {:.2f}x one\nOne start of a prepared objective: {:.1f} us\n",
             seconds[0] / seconds[1], 1e3 * seconds[2]);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  superlin::bench::against_nlopt(2, 20'000);
  superlin::bench::against_nlopt(10, 5000);
  superlin::bench::threads_and_tiny_calls();
}
