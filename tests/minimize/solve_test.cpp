// Families and control problems from lambdas.
#include "support.hpp"

namespace superlin::test {
namespace {

using testing::Each;

TEST(Solve, ARowsBitsDependOnNeitherItsNeighboursNorTheThreads) {
  const Objective curve("(x - p)^2 + (y - 1)^2; subject to y == sin(3*x); subject to x <= 1",
                        {"p"});
  std::vector<double> rows;
  for (int k = 0; k < 300; ++k) rows.push_back(k % 7 == 3 ? NAN : 0.01 * k - 1);
  const Solutions all = solve(curve, rows, {.points = {0, 0}}, {.solver = {.threads = 3}});
  for (const std::size_t k : {0, 102, 299}) {
    const Solutions alone = solve(curve, {rows[k]}, {.points = {0, 0}});
    ASSERT_EQ(alone.status[0], Status::converged);
    EXPECT_EQ(alone.x[0], all.x[2 * k]);
    EXPECT_EQ(alone.multipliers[0], all.multipliers[2 * k]);
  }
}

TEST(Solve, AChainOfEqualitiesHasItsClosedForm) {
  // Equal tanks in series, of least volume together, which leave a share `left` of the feed.
  const Objective tanks(R"(sum(i = 1..30, v[i])
      subject to c[1]*(1 + v[1]) == 1
      subject to for(i = 2..30, c[i]*(1 + v[i]) == c[i-1])
      subject to c[30] == left)",
                        {"left"});
  const std::vector<double> left{0.5, 1e-2, 1e-5};
  const Solutions found =
      solve(tanks, left, {.points = std::vector(60, 0.5)}, {.bounds = {0, HUGE_VAL}});
  EXPECT_THAT(found.status, Each(Status::converged));
  for (int k = 0; k < 3; ++k)
    EXPECT_NEAR(found.value[k], 30 * (std::pow(left[k], -1.0 / 30) - 1), 1e-6);
}

/// A mass comes to rest at 0 after a second, with the least integral of the force's square.
ControlSystem stopping(std::size_t intervals) {
  return {.constants = 1,
          .intervals = intervals,
          .duration = [](const ControlPoint&) { return Expr(1); },
          .initial =
              [](const ControlPoint& at) {
                return Symbols{at.c[0], Expr(0)};
              },
          .dynamics =
              [](const ControlPoint& at) {
                return Symbols{at.x[1], at.u[0]};
              },
          .running_cost = [](const ControlPoint& at) { return at.u[0] * at.u[0]; },
          .end_constraints =
              [](const ControlPoint& at) {
                return std::vector{at.x[0] == 0, at.x[1] == 0};
              }};
}

TEST(Control, LambdasGiveTheDiscreteOptimumAtAnyDepth) {
  for (const std::size_t depth : {0, 2}) {
    const Solutions found =
        solve(ControlProblem(stopping(20)), {1, 2}, {}, {.sensitivities = true, .depth = depth});
    const double cost = 12 / (1 - 1.0 / (20 * 20));
    EXPECT_NEAR(found.value[1], 4 * cost, 1e-7);
    EXPECT_NEAR(found.dvalue[1], 4 * cost, 1e-6);
    EXPECT_EQ(found.states.size(), 2 * 21 * 2);
  }
}

TEST(Control, AShiftedAnswerHasTheLaterControls) {
  const ControlProblem problem(stopping(10));
  const Solutions first = solve(problem, {1});
  const WarmStart later = shifted(problem, first);
  const auto* controls = later.x.view().data();
  EXPECT_EQ(controls[0], first.x[1]);
  EXPECT_EQ(controls[9], first.x[9]);
  EXPECT_NEAR(solve(problem, {0.5}, {}, {}, later).value[0], first.value[0] / 4, 1e-8);
}

TEST(Control, AHorizonPastTheLimitIsRefused) {
  EXPECT_THROW(ControlProblem{stopping(100'001)}, std::exception);
}

}  // namespace
}  // namespace superlin::test
