// Problems with closed-form answers, on which a verdict is easily wrong.
#include <numbers>

#include "support.hpp"

namespace superlin::test {
namespace {

constexpr const char* kWindingValley = "1e11*(y - x^2)^2 + (1 - x)^2";

TEST(TrueVerdicts, TheLeastCanIsFoundFromEveryStart) {
  const Result result = minimize(Objective("2*pi*r^2 + 2*pi*r*h; subject to pi*r^2*h >= 330"),
                                 {.count = 200}, {.bounds = {0, 100}});
  const double radius = std::cbrt(330 / (2 * std::numbers::pi));
  EXPECT_EQ(result.statuses.at(Status::converged), 200U);
  ASSERT_EQ(result.minima.size(), 1U);
  EXPECT_THAT(result.minima[0].x, near({radius, 2 * radius}, 1e-7));
}

TEST(TrueVerdicts, AFarOriginBuysNoViolation) {
  const Solution found =
      solve("(t - 1700000000)^2 + (u - 1700000000)^2; subject to t - u >= 0.5", {1.7e9, 1.7e9 + 9});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({1.7e9 + 0.25, 1.7e9 - 0.25}, 1e-5));
}

TEST(TrueVerdicts, ContradictionsAreInfeasibleEvenFarFromTheOrigin) {
  EXPECT_EQ(solve("t; subject to t >= 1700000001; subject to t <= 1700000000", {1.7e9}).status,
            Status::infeasible);
}

TEST(TrueVerdicts, AMaximumBesideATinyBoundIsLeft) {
  const Solution found = solve("(x^2 - 1)^2 + (y - 2)^2", {1e-10, 0}, {.bounds = {1e-10, 5}});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({1, 2}, 1e-7));
}

TEST(TrueVerdicts, KinksWhoseSlopesCancelOnAverageAreLeft) {
  // Along (-1, -1) the slope from the origin is -1, until the bowl stops it.
  const Result result = minimize(Objective("2*abs(x) + abs(y-x) - abs(x+y) + x + 0.1*(x^2+y^2)"),
                                 {.count = 200, .box = {-2, 2}});
  EXPECT_EQ(result.statuses.at(Status::converged), 200U);
  ASSERT_EQ(result.minima.size(), 1U);
  EXPECT_THAT(result.minima[0].x, near({-2.5, -2.5}, 1e-6));
}

TEST(TrueVerdicts, ACornerWrittenWithIfIsAKink) {
  const Solution found = solve("if(x < 1, 2*(1 - x), x^2 - 1) + (y - x)^2", {4, -3});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({1, 1}, 1e-7));
}

TEST(TrueVerdicts, MinimaxConvergesAtItsAnswer) {
  // The best line to x^2 at 0, 1/2 and 1 errs by 1/8 at each.
  const Solution found = solve("max(abs(a), abs(a + b/2 - 0.25), abs(a + b - 1))", {3, -2});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({-0.125, 1}, 1e-7));
}

TEST(TrueVerdicts, ARunThatProgressesGoesOnAndAGivenLimitIsExact) {
  const Solution found = solve(kWindingValley, {-1.2, 1.44});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_GT(found.iterations, 1000U);
  EXPECT_THAT(found.x, near({1, 1}, 1e-6));
  const Solution cut = solve(kWindingValley, {-1.2, 1.44}, {.solver = {.max_iterations = 1000}});
  EXPECT_EQ(cut.status, Status::max_iterations);
  EXPECT_EQ(cut.iterations, 1000U);
}

TEST(TrueVerdicts, DerivativesAreThoseOfTheFormula) {
  const Derivatives found = Objective("x^3*y; subject to x >= 5").derivatives({2, 5});
  EXPECT_THAT(found.gradient, near({60, 8}, 1e-12));
  EXPECT_THAT(found.hessian, near({60, 12, 12, 0}, 1e-12));
}

}  // namespace
}  // namespace superlin::test
