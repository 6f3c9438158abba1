// Right answers at the default options.
#include "support.hpp"

namespace superlin::test {
namespace {

TEST(Minimize, CountsTheKnownMinima) {
  EXPECT_EQ(minimize(Objective(kHimmelblau), {.count = 5000, .box = {-5, 5}}).minima.size(), 4U);
  const Result rastrigin = minimize(Objective("20 + x^2 + y^2 - 10*cos(2*pi*x) - 10*cos(2*pi*y)"),
                                    {.count = 10'000}, {.bounds = {-5.12, 5.12}});
  EXPECT_EQ(rastrigin.minima.size(), 121U);
  EXPECT_EQ(rastrigin.unseen, 0);
  for (const char* degenerate : {"x^4 + y^4", kPowell, "(x-1)^4 + 1e6",
                                 "x^4 - 4*x^3 + 6*x^2 - 4*x + 1", "log(1 + x^2 + y^2)"}) {
    const Result result = minimize(Objective(degenerate), {.count = 200, .box = {-3, 3}});
    ASSERT_EQ(result.minima.size(), 1U) << degenerate;
    EXPECT_EQ(result.minima[0].hits, 200U) << degenerate;
  }
}

TEST(Minimize, FindsTheClustersPublishedMinimumApartFromTheNext) {
  const Result result = minimize(Objective(cluster_formula(13)), {.count = 400, .box = {-1.3, 1.3}},
                                 {.distinct = Distinct::value});
  EXPECT_NEAR(result.minima.at(0).value, -44.326801, 1e-6);
  EXPECT_NEAR(result.minima.at(1).value, -41.471980, 1e-6);
  EXPECT_GT(result.unseen, 0.05);
}

// Moré, Garbow and Hillstrom (1981), from their standard starts.
TEST(Minimize, ReachesThePublishedValuesOfHardProblems) {
  const std::tuple<const char*, Vector, double> problems[] = {
      {"(1e4*x*y - 1)^2 + (exp(-x) + exp(-y) - 1.0001)^2", {0, 1}, 0},
      {"(x - 1e6)^2 + (y - 2e-6)^2 + (x*y - 2)^2", {1, 1}, 0},
      {"(1.5 - x*(1-y))^2 + (2.25 - x*(1-y^2))^2 + (2.625 - x*(1-y^3))^2", {1, 1}, 0},
      {"(-13 + x + ((5-y)*y - 2)*y)^2 + (-29 + x + ((y+1)*y - 14)*y)^2", {0.5, -2}, 48.9842},
      {"sum(i=1..10, (2 + 2*i - exp(i*x) - exp(i*y))^2)", {0.3, 0.4}, 124.362},
      {"sum(i=1..20, ((a + i/5*b - exp(i/5))^2 + (c + d*sin(i/5) - cos(i/5))^2)^2)",
       {25, 5, -5, -1},
       85822.2},
      {"sum(i=1..10, (exp(-i/10*a) - exp(-i/10*b) - c*(exp(-i/10) - exp(-i)))^2)", {0, 10, 20}, 0},
      {"sum(i=1..4, 1e-5*(x[i]-1)^2) + (sum(i=1..4, x[i]^2) - 0.25)^2", {1, 2, 3, 4}, 2.24997e-5},
      {kPowell, {3, -1, 0, 1}, 0},
      {kWood, {-3, -1, -3, -1}, 0}};
  for (const auto& [formula, start, published] : problems) {
    const Solution found = solve(formula, start);
    EXPECT_EQ(found.status, Status::converged) << formula;
    EXPECT_NEAR(found.value, published, 1e-5 * published + 1e-14) << formula;
  }
}

TEST(Minimize, UnitsChangeNothing) {
  for (const char* change : {"1e12*f", "1e-12*f", "f + 1e6"}) {
    const Solution found = solve(fmt::format("f = (1-x)^2 + 100*(y-x^2)^2; {}", change), {-1.2, 1});
    EXPECT_EQ(found.status, Status::converged) << change;
    EXPECT_THAT(found.x, near({1, 1}, 1e-8)) << change;
  }
  for (const Vector& start : {Vector{-1.2e6, 1e-6}, Vector{0, 0}, Vector{1, 1}}) {
    const Solution scaled = solve("x = u/1e6; y = v*1e6; (1-x)^2 + 100*(y-x^2)^2", start);
    EXPECT_THAT((Vector{scaled.x[0] / 1e6, scaled.x[1] * 1e6}), near({1, 1}, 1e-8));
  }
  EXPECT_THAT(solve("x = u-1e6; (1-x)^2 + 100*(y-x^2)^2", {1e6 - 1.2, 1}).x,
              near({1e6 + 1, 1}, 1e-7));
  EXPECT_EQ(minimize(Objective("(x^2 - 1e-12)^2"), {.count = 50, .box = {-1, 1}}).minima.size(),
            2U);
}

TEST(Minimize, TellsMinimaFromWhatOnlyLooksLikeThem) {
  EXPECT_NEAR(solve("x^2 - y^2 + y^4", {0, 0}).value, -0.25, 1e-14);
  EXPECT_NEAR(solve("x^2 - y^2 + y^4", {1, 0}).value, -0.25, 1e-14);
  for (const char* formula : {"-x^2", "x", "x^3"})
    EXPECT_EQ(solve(formula, {1}).status, Status::unbounded) << formula;
  EXPECT_EQ(solve("-x^2", {0}).status, Status::unbounded);
  EXPECT_EQ(solve("x^2", {1e100}).status, Status::converged);
  const Result plateau = minimize(Objective("-exp(-x^2)"), {.points = 100});
  EXPECT_EQ(plateau.best.value().status, Status::stalled);
  EXPECT_TRUE(plateau.minima.empty());
  EXPECT_NE(solve("1 + exp(-x)", {0}).status, Status::converged);
  EXPECT_EQ(solve("(x + y - 1)^2", {3, 4}).status, Status::converged);
  const Solution kink = solve("abs(x - 1)", {4.3});
  EXPECT_NEAR(kink.x[0], 1, 1e-7);
  EXPECT_LT(kink.iterations, 100U);
}

TEST(Minimize, RedrawsOnlySampledStarts) {
  const Result result =
      minimize(Objective("x - log(x)"), {.count = 100, .box = {-1, 3}}, {.traces = 100});
  EXPECT_THAT(result.starts.x, near(Vector(100, 1), 1e-8));
  EXPECT_EQ(result.traces.size(), 100 + result.work.iterations);
  EXPECT_EQ(solve("x - log(x)", {-1}).status, Status::non_finite);
  EXPECT_FALSE(minimize(Objective("sqrt(x)"), {.count = 3, .box = {-2, -1}}).best);
}

TEST(Minimize, EndsOnBounds) {
  EXPECT_EQ(minimize(Objective("(x-5)^2"), {.points = 0.0}, {.bounds = {{0, 2, 4}, {1, 3, 9}}})
                .minima.size(),
            3U);
  for (const char* formula : {"sqrt(x) + y", "x*y + x + y", "x*y"}) {
    const Solution found = solve(formula, {0.5, 0.5}, {.bounds = {0.0, 1}});
    EXPECT_EQ(found.status, Status::converged) << formula;
    EXPECT_NEAR(found.value, 0, 1e-12) << formula;
  }
  EXPECT_EQ(solve("-x^2", {0}, {.bounds = {0.0, 2}}).value, -4);
}

TEST(Minimize, LargeProblemsDenseAndBanded) {
  EXPECT_THAT(solve("sum(i=1..150, (x[i]-1)^2) + (sum(i=1..150, x[i]) - 150)^4", Vector(150, 0)).x,
              near(Vector(150, 1), 1e-8));
  EXPECT_THAT(solve(rosenbrock_formula(5000), Vector(5000, 1.2)).x, near(Vector(5000, 1), 1e-8));
}

// The check takes differences of values alone, so it shares no derivative with the solver.
TEST(Property, ResultsAreNoWorseThanStartsAndConvergedOnesAreMinima) {
  std::mt19937 random(3);
  std::size_t checked = 0;
  for (int trial = 0; trial < 120; ++trial) {
    const std::string formula = "0.05*(x^2+y^2+z^2) + " + random_formula(random, 3);
    const Objective objective(formula);
    const Method method = kSafeguarded[trial % std::size(kSafeguarded)];
    const Result result = minimize(objective, {.count = 8, .seed = random()},
                                   {.bounds = {-2, 2}, .traces = 8, .solver = {.method = method}});
    for (const Iterate& first : result.traces) {
      if (first.iteration > 0) continue;
      const Vector x(&result.starts.x[3 * first.start], &result.starts.x[3 * first.start] + 3);
      const double value = result.starts.value[first.start];
      EXPECT_LE(value, first.value + 1e-13 * (1 + std::abs(value))) << formula;
      EXPECT_THAT(x, testing::Each(testing::AllOf(testing::Ge(-2), testing::Le(2))));
      if (result.starts.status[first.start] != Status::converged) continue;
      // At this distance, a slope of 1e-6 or a curvature of -0.2 would show in some direction.
      Vector around;
      for (int k = 0; k < 27; ++k) {
        const int step[] = {k % 3 - 1, k / 3 % 3 - 1, k / 9 - 1};
        if (method == Method::ocp4 && std::abs(step[0]) + std::abs(step[1]) + std::abs(step[2]) > 1)
          continue;
        for (int i = 0; i < 3; ++i) around.push_back(x[i] + 1e-5 * step[i]);
      }
      const Result nearby = minimize(objective, {.points = around},
                                     {.bounds = {-2, 2}, .solver = {.max_iterations = 0}});
      EXPECT_THAT(nearby.starts.value,
                  testing::Each(testing::Ge(value - 1e-11 * (1 + std::abs(value)))))
          << formula << ' ' << name(method);
      ++checked;
    }
  }
  EXPECT_GT(checked, 600U);
}

}  // namespace
}  // namespace superlin::test
