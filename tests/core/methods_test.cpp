// The paper's methods: as published, against reference values and closed forms, and safeguarded.
#include <Eigen/Core>

#include "support.hpp"

namespace superlin::test {
namespace {

Result exact(const std::string& formula, const Vector& start, Solver solver) {
  solver.exact = true;
  return minimize(Objective(formula), {.points = start}, {.traces = 1, .solver = solver});
}

TEST(Exact, ReproducesTheThirdIterates) {
  const std::tuple<Method, double, Vector> references[] = {
      {Method::ocp1, 1, {0.069281953088, -0.215888921349}},
      {Method::ocp2, 0.1, {0.201471650998, -0.265518223201}},
      {Method::ocp3, 0.1, {0.208957750273, -0.281470092845}},
      {Method::ocp4, 0.1, {0.213573137476, -0.288785944604}},
      {Method::horizon, 1, {0.071933212890, -0.215972673795}},
      {Method::trajectory, 1, {0.081406637606, -0.219634088500}}};
  for (const auto& [method, weight, x] : references) {
    EXPECT_THAT(exact(kPaper, {1, -0.25}, {.method = method, .weight = weight, .horizon = 2})
                    .traces.at(3)
                    .x,
                near(x, 1e-11))
        << name(method);
  }
  EXPECT_THAT(exact(kPaper, {1, -0.25}, {}).minima.at(0).x,
              near({0.068476269946, -0.215761865027}, 1e-10));
}

struct Quadratic {
  const char* formula;
  double largest_eigenvalue;
  /// Of Algorithms I to IV; 0 where it fails.
  std::array<std::size_t, 4> iterations;
  double linear_ratio = 0;
};

const Quadratic kQuadratics[] = {
    {"x^2", 2, {7, 5, 5, 5}},
    {"x^2/2 + y^2 + 2*z^2", 4, {8, 13, 0, 13}},
    {"x^2 + x*y + y^2", 3, {8, 11, 0, 35}, 0.5},
    {"(x^2+y^2+z^2)/2 + 0.6*(x*y+x*z+y*z)", 2.2, {12, 16, 0, 0}, 1.2},
    {"2*x^2 + 1.5*y^2 + z^2 + x*y + 0.5*x*z + y*z", 4.90701, {8, 13, 0, 38}, 0.59}};

TEST(Exact, ReproducesTheIterationCountsAndTheDivergences) {
  for (const Quadratic& quadratic : kQuadratics) {
    Vector start{1, -2, 3};
    start.resize(Objective(quadratic.formula).variables().size());
    for (int k = 0; k < 4; ++k) {
      const Result result = exact(quadratic.formula, start,
                                  {.method = static_cast<Method>(k),
                                   .weight = k == 0 ? 1 : 0.9 / quadratic.largest_eigenvalue,
                                   .gradient_tolerance = 1e-10});
      EXPECT_EQ(result.starts.status[0] == Status::converged ? result.starts.iterations[0] : 0,
                quadratic.iterations[k])
          << quadratic.formula << ", algorithm " << k + 1;
      if (k < 3 || quadratic.linear_ratio == 0) continue;
      EXPECT_NEAR(
          std::sqrt(result.traces.at(34).gradient_norm / result.traces.at(32).gradient_norm),
          quadratic.linear_ratio, 0.01);
    }
  }
  EXPECT_EQ(
      exact("x^2 + x*y + y^2", {1, -2}, {.method = Method::ocp3, .weight = 0.3}).starts.status[0],
      Status::non_finite);
}

TEST(Exact, ErrorsShrinkByThePredictedFactors) {
  const std::tuple<Method, double, double> methods[] = {
      {Method::ocp1, 3, 0.6},   {Method::horizon, 3, 0.6}, {Method::ocp2, 0.1, 0.8},
      {Method::ocp3, 0.1, 0.8}, {Method::ocp4, 0.1, 0.8},  {Method::gradient, 0.1, 0.8}};
  for (const auto& [method, weight, factor] : methods) {
    const auto trace = exact("x^2", {1}, {.method = method, .weight = weight, .horizon = 4}).traces;
    for (int k = 0; k <= 4; ++k) {
      const int power = method == Method::horizon ? 5 - k : method == Method::gradient ? 1 : k + 1;
      EXPECT_NEAR(trace.at(k + 1).x[0] / trace[k].x[0], std::pow(factor, power), 1e-12)
          << name(method);
    }
  }
}

TEST(Exact, FailsWhereThePublishedClaimsDo) {
  const Result swinging = exact("sqrt(1+x^2)", {3}, {.weight = 0.1, .max_iterations = 100});
  Vector path;
  for (int k = 0; k < 5; ++k) path.push_back(swinging.traces.at(k).x[0]);
  EXPECT_THAT(path, near({3, -4.2076, 12.1569, -17.4156, 22.3313}, 1e-4));
  EXPECT_EQ(swinging.starts.status[0], Status::max_iterations);
  EXPECT_EQ(exact("sqrt(1+x^2)", {3}, {.gradient_tolerance = 1e-10}).starts.iterations[0], 8U);
  EXPECT_EQ(exact("x^4/4 + x", {0}, {}).traces.at(1).x[0], -1);
  EXPECT_GT(exact("x^4", {1}, {.max_iterations = 200, .gradient_tolerance = 1e-10})
                .starts.gradient_norm[0],
            1e-10);
}

TEST(Exact, SolvesAnIndefiniteSystemAndCallsItsEndASaddle) {
  for (const Solver& solver : {Solver{.weight = 0.0}, Solver{.method = Method::newton}}) {
    const Result result = exact("x*y", {1, 2}, solver);
    EXPECT_EQ(result.traces.at(1).x, (Vector{0, 0}));
    EXPECT_EQ(result.starts.status[0], Status::saddle);
  }
}

Eigen::Vector2d point(const Result& result, int k) {
  return Eigen::Vector2d(result.traces.at(k).x.data());
}

TEST(Trajectory, HasTheReferenceCostAndSatisfiesTheOptimalityRelation) {
  const Result reference = exact(kPaper, {1, -0.25}, {.method = Method::trajectory, .horizon = 2});
  EXPECT_NEAR(reference.costs.at(0), 5.257324189732, 1e-11);
  EXPECT_THAT(reference.traces.at(1).x, near({0.272986070201, -0.250074345752}, 1e-11));

  const Vector weight{2, 0.5, 0.5, 1};
  const Result result =
      exact(kPaper, {1, -0.25}, {.method = Method::trajectory, .weight = weight, .horizon = 6});
  Eigen::Vector2d later_gradients(0, 0);
  for (int k = 6; k >= 0; --k) {
    const Eigen::Vector2d x = point(result, k + 1);
    later_gradients +=
        Eigen::Vector2d(std::exp(x.sum()) + 2 * x[0] - 1, std::exp(x.sum()) + 4 * x[1]);
    EXPECT_LT((Eigen::Matrix2d(weight.data()) * (point(result, k) - x) - later_gradients).norm(),
              1e-12);
  }
}

TEST(Trajectory, SolvesTheLinearisedImplicitSchemeOnAQuadratic) {
  const Result result =
      exact("x^2 + x*y + y^2", {1, -2}, {.method = Method::trajectory, .weight = 3, .horizon = 4});
  const Eigen::Matrix2d hessian{{2, 1}, {1, 2}};
  Eigen::Vector2d later(0, 0);
  for (int k = 4; k >= 0; --k) {
    const Eigen::Vector2d step = point(result, k) - point(result, k + 1),
                          gradient = hessian * point(result, k);
    EXPECT_LT((3 * step + hessian * step - gradient - later).norm(), 1e-12);
    later += gradient - hessian * step;
  }
}

TEST(Safeguarded, Ocp2AndOcp3KeepUpWithOcp1) {
  for (const std::string& formula :
       std::vector<std::string>{rosenbrock_formula(2), rosenbrock_formula(10), kWood, kPowell}) {
    const auto run = [&](Method method) {
      return minimize(Objective(formula), {.count = 48, .box = {-3, 3}},
                      {.solver = {.method = method}});
    };
    const std::size_t reference = run(Method::ocp1).work.iterations;
    for (const Method method : {Method::ocp2, Method::ocp3}) {
      Result result = run(method);
      EXPECT_EQ(result.statuses[Status::converged], 48U) << formula << name(method);
      EXPECT_LT(result.best.value().value, 1e-15);
      EXPECT_LE(2 * result.work.iterations, 3 * reference) << formula << name(method);
      EXPECT_LT(4 * result.work.factorisations, result.work.iterations);
    }
  }
}

TEST(Safeguarded, RepairedDifferencesMatchOcp2OnQuadratics) {
  for (const Quadratic& quadratic : kQuadratics) {
    const auto iterations = [&](Method method) {
      return minimize(Objective(quadratic.formula), {.count = 1, .box = {1, 3}},
                      {.solver = {.method = method, .gradient_tolerance = 1e-7}})
          .work.iterations;
    };
    EXPECT_EQ(iterations(Method::ocp3), iterations(Method::ocp2)) << quadratic.formula;
  }
}

TEST(Safeguarded, Ocp4SolvesAHundredThousandSeparableVariables) {
  const Solution found = solve("sum(i=1..100000, exp(x[i]) - 2*x[i])", Vector(100'000, 3),
                               {.solver = {.method = Method::ocp4}});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, testing::Each(testing::DoubleNear(std::log(2), 1e-8)));
}

TEST(Safeguarded, EveryMethodHonoursBoundsAndLeavesASaddle) {
  for (const Method method : kSafeguarded) {
    const Solution found =
        solve("(x-y)^2 + (y-3)^2 + (z-x)^2", {0, 0, 0},
              {.bounds = {{-9, -9, 2}, {9, 1, 2}}, .solver = {.method = method}});
    EXPECT_EQ(found.status, Status::converged) << name(method);
    EXPECT_THAT(found.x, near({1.5, 1, 2}, 1e-7)) << name(method);
    EXPECT_NEAR(solve("x^2 - y^2 + y^4", {0, 0}, {.solver = {.method = method}}).value, -0.25,
                1e-12)
        << name(method);
  }
}

}  // namespace
}  // namespace superlin::test
