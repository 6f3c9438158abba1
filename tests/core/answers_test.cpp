// Kinds of problem on which a solver is tempted to claim too much, each with a known answer.
#include "support.hpp"

namespace superlin::test {
namespace {

Solution best(const std::string& formula, const Vector& start, const Options& options = {}) {
  return minimize(Objective(formula), {.points = start}, options).best.value();
}

Vector series(std::size_t count, const auto& value) {
  Vector values;
  for (std::size_t k = 0; k < count; ++k) values.push_back(value(static_cast<double>(k)));
  return values;
}

TEST(Bounds, AFallingLineEndsFlatAtTheMean) {
  const Data data{.x = {Vector{0, 1, 2, 3}}, .y = Vector{9, 8, 6, 5}};
  for (const Method method : {Method::ocp1, Method::ocp2, Method::newton}) {
    const FitResult result = fit(Model("a+b*x", {"x"}), data, {.points = {1, 1}},
                                 {.bounds = {.lower = 0.0}, .solver = {.method = method}});
    EXPECT_EQ(result.status[0], Status::converged);
    EXPECT_THAT(result.parameters, near({7, 0}, 1e-6));
  }
}

TEST(Bounds, AVariableWithNoSlopeCanStillFallInward) {
  const Options unit{.bounds = {0.0, 1.0}};
  EXPECT_EQ(best("-x^3", {0}, unit).value, -1);
  EXPECT_EQ(best("-x*y", {0, 0}, unit).value, -1);
  EXPECT_NEAR(best("x*y + y*z + 3*x*z + x^2 + z^2 - y^2/100", {0, 0, 0}, unit).value, -0.01, 1e-15);
  EXPECT_NEAR(best("(y-0.3)^2*(1+x) - x^2", {0, 0.9}, unit).value, -1, 1e-15);
  EXPECT_EQ(best("x*y", {0, 0}, unit).status, Status::converged);
}

TEST(Bounds, AStartWithAnInfiniteSlopeMovesInside) {
  EXPECT_THAT(best("x - sqrt(x)", {0}, {.bounds = {0.0, 1.0}}).x, near({0.25}, 1e-9));
  EXPECT_THAT(best("x*log(x)", {0}, {.bounds = {0.0, 1.0}}).x, near({std::exp(-1)}, 1e-9));
}

TEST(Bounds, AThousandOfThemBecomeActiveInAFewSteps) {
  const Solution found =
      best("sum(i=1..1000, (x[i]+1)^2) + sum(i=2..1000, (x[i]-x[i-1])^2)",
           series(1000, [](double k) { return 1 + k / 100; }), {.bounds = {.lower = 0.0}});
  EXPECT_EQ(found.value, 1000);
  EXPECT_LE(found.iterations, 8U);
}

TEST(Conditioning, AShiftOfThePredictorChangesNeitherSlopeNorError) {
  const Vector y = series(40, [](double k) { return 0.01 * k + std::sin(k * k); });
  const Model line("a+b*t", {"t"});
  // The closed form, about the mean.
  double covariation = 0, variation = 0, mean = 0, rss = 0;
  for (int k = 0; k < 40; ++k) {
    covariation += (k - 19.5) * y[k];
    variation += (k - 19.5) * (k - 19.5);
    mean += y[k] / 40;
  }
  const double slope = covariation / variation;
  for (int k = 0; k < 40; ++k) rss += std::pow(y[k] - mean - slope * (k - 19.5), 2);
  for (const double shift : {0.0, 1e5, 1e7, 1.7e9, 1e11}) {
    const Vector t = series(40, [&](double k) { return shift + k; });
    const FitResult result = fit(line, {.x = {t}, .y = y}, {.points = {0, 0}});
    EXPECT_EQ(result.status[0], Status::converged) << shift;
    EXPECT_NEAR(result.parameters[1] / slope, 1, 1e-5) << shift;
    EXPECT_NEAR(result.standard_errors[1] / std::sqrt(rss / 38 / variation), 1, 1e-5) << shift;
  }
}

TEST(Poisson, AnOutlierWhereTheModelUnderflowsStillCounts) {
  const Vector x = series(121, [](double k) { return k - 60; });
  Vector y =
      series(121, [](double k) { return std::round(50 * std::exp(-std::pow(k - 60, 2) / 2)); });
  y[3] = 1;
  // The likelihood's maximum is at the sample's mean and standard deviation.
  const double total = std::accumulate(y.begin(), y.end(), 0.0), mean = -57 / total;
  double variance = 0;
  for (std::size_t k = 0; k < x.size(); ++k) variance += y[k] * std::pow(x[k] - mean, 2) / total;
  const FitResult result = fit(Model("a*exp(-(x-c)^2/(2*w^2))", {"x"}), {.x = {x}, .y = y},
                               {.points = {40, 0.3, 1}}, {.loss = Loss::poisson});
  EXPECT_NEAR(result.parameters[1], mean, 1e-5);
  EXPECT_NEAR(result.parameters[2], std::sqrt(variance), 1e-5);
}

TEST(Poisson, AMeanMayBeZeroOrStartFarTooLow) {
  for (const double start : {1.0, 1e-40}) {
    const FitResult result =
        fit(Model("a*x", {"x"}), {.x = {Vector{0, 1, 2, 3}}, .y = Vector{0, 2, 7, 9}},
            {.points = start}, {.loss = Loss::poisson});
    EXPECT_NEAR(result.parameters[0], 3, 1e-6);
  }
}

TEST(Kinks, MinimaOnThemAreFoundAndMarked) {
  const std::pair<const char*, Vector> cases[] = {
      {"100*abs(y-x^2) + (1-x)^2", {1, 1}},
      {"abs(x-1)^0.5 + (y-2)^2", {1, 2}},
      {"sqrt((x-1)^2+y^2) + sqrt(x^2+(y-1)^2) + 3*sqrt(x^2+y^2)", {0, 0}},
      {"max(abs(x-y), abs(x+y-6))", {3, 3}},
      {"abs(x-1) + abs(x-2) + abs(x-7) - min(y, 8-y)", {2, 4}}};
  for (const auto& [formula, answer] : cases) {
    const Solution found = best(formula, {-1.2, 1.5});
    EXPECT_THAT(found.x, near(answer, 1e-7)) << formula;
    EXPECT_TRUE(found.kink) << formula;
  }
}

TEST(Kinks, ARidgeIsNoMinimumAndASmoothJoinIsNoKink) {
  EXPECT_NEAR(best("x^2 - abs(x)", {0}).value, -0.25, 1e-15);
  EXPECT_NEAR(best("x^2 + min(0, x)", {1}).value, -0.25, 1e-15);
  EXPECT_FALSE(best("max(x, 0)^2 + x^2", {1}).kink);
  EXPECT_FALSE(best("abs(x) + (x-3)^2", {-1}).kink);
}

TEST(Kinks, TheLimitOnIterationsCoversEveryStage) {
  const Solution found =
      best("100*abs(y-x^2) + (1-x)^2", {-1.2, 1}, {.solver = {.max_iterations = 40}});
  EXPECT_EQ(found.status, Status::max_iterations);
  EXPECT_EQ(found.iterations, 40U);
}

TEST(Verdicts, ALargeScaleIsNotUnbounded) {
  EXPECT_EQ(best("(x/1e100-1)^2 - 1", {1}).status, Status::converged);
  EXPECT_EQ(best("1e300*((x-1)^2 - 1)", {0}).status, Status::converged);
  EXPECT_EQ(best("-x", {0}, {.bounds = {0.0, 1e200}}).value, -1e200);
  EXPECT_EQ(best("-exp(x)", {0}).status, Status::unbounded);
}

TEST(Verdicts, NoMethodConvergesWhereThereIsNoMinimum) {
  for (const Method method : kSafeguarded) {
    const Result result = minimize(Objective("x + (x+y+z)^4 + (y-z)^2"),
                                   {.count = 30, .box = {-9, 9}}, {.solver = {.method = method}});
    EXPECT_FALSE(result.statuses.contains(Status::converged)) << name(method);
  }
}

TEST(Verdicts, ASlopeBesideAStiffVariableIsNoMinimum) {
  for (const Method method : kSafeguarded) {
    const Solution found = best("1e20*(x-1e-10)^2 + 1 - 1e-12*y", {0, 1e-11},
                                {.bounds = {0.0, 1e11}, .solver = {.method = method}});
    EXPECT_TRUE(found.status != Status::converged || found.x[1] == 1e11) << name(method);
  }
}

TEST(Verdicts, ALowerUnconvergedResultIsNotHidden) {
  const Result result = minimize(Objective("x^3 - 3*x"), {.points = {2, -2}});
  EXPECT_NEAR(result.best->value, -2, 1e-12);
  EXPECT_EQ(result.lowest->status, Status::unbounded);
  EXPECT_TRUE(result.lowest_is_clearly_lower);
  EXPECT_FALSE(
      minimize(Objective(kHimmelblau), {.count = 99, .box = {-5, 5}}).lowest_is_clearly_lower);
}

TEST(Starts, ABlankIsTreatedAsIfItsFitWereAlone) {
  const Vector x = series(30, [](double k) { return k / 5; });
  const Vector y = series(30, [](double k) { return 2 * std::sin(0.9 * k / 5); });
  Vector both = y;
  both.insert(both.end(), y.begin(), y.end());
  const Model model("a*sin(w*x)", {"x"});
  const Vector together = fit(model, {.x = {x}, .y = both}, {.points = {1, 7, 1, NAN}}).parameters;
  EXPECT_THAT(fit(model, {.x = {x}, .y = y}, {.points = {1, 7}}).parameters,
              near({together[0], together[1]}, 0));
  EXPECT_THAT(fit(model, {.x = {x}, .y = y}, {.points = {1, NAN}}).parameters,
              near({together[2], together[3]}, 0));
}

TEST(Starts, OneWithNoGradientDoesNotWin) {
  const FitResult result =
      fit(Model("sqrt(a)*x", {"x"}), {.x = {Vector{1, 2}}, .y = Vector{-1, -2}},
          {.points = 0.0, .count = 3, .box = {1, 2}}, {.solver = {.max_iterations = 1}});
  EXPECT_NE(result.status[0], Status::non_finite);
}

TEST(Starts, ALogScaleIsCheckedInEveryRowOfBounds) {
  EXPECT_THAT(
      refusal([] {
        minimize(Objective("x^2"), {.count = 2, .log_scale = {0}}, {.bounds = {{1, -1}, {2, 2}}});
      }),
      HasSubstr("in row 1"));
}

}  // namespace
}  // namespace superlin::test
