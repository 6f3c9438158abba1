#include "support.hpp"

namespace superlin::test {
namespace {

Solution best(const Objective& objective, const Vector& start) {
  return minimize(objective, {.points = start}).best.value();
}

TEST(Constraints, ALambdaGivesTheProjectionAndItsMultipliers) {
  const Objective distance(2, [](auto x) { return pow(x[0] - 3, 2) + pow(x[1] - 4, 2); });
  const Solution found = best(distance.subject_to([](const Symbols& x) -> Conditions {
    return std::vector{x[0] * x[0] + x[1] * x[1] <= 1, x[0] >= -5};
  }),
                              {0, 0});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({0.6, 0.8}, 1e-8));
  EXPECT_THAT(found.multipliers, near({4, 0}, 1e-6));
}

TEST(Constraints, AConstrainedMaximumIsLeft) {
  const Solution found = best(Objective("x; subject to x^2 + y^2 == 1"), {1, 0});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({-1, 0}, 1e-7));
}

TEST(Constraints, RepeatedAndDependentOnesStillSolve) {
  const Objective f =
      Objective("x^2 + y^2 + z^2").subject_to("x + y == 1").subject_to("y + z == 1");
  const Solution found = best(f.subject_to("x + y == 1").subject_to("x == z"), {5, -2, 1});
  EXPECT_EQ(found.status, Status::converged);
  EXPECT_THAT(found.x, near({1.0 / 3, 2.0 / 3, 1.0 / 3}, 1e-8));
}

TEST(Constraints, AnInfeasiblePointIsNotBestBesideAFeasibleOne) {
  const Objective f("x; subject to (x^2 - 4)^2 - 3*x <= 0");
  const Result result = minimize(f, {.points = {-2, 2}}, {.bounds = {{-3, 0}, {0, 3}}});
  EXPECT_THAT(result.starts.status, testing::ElementsAre(Status::infeasible, Status::converged));
  EXPECT_EQ(result.best.value().start, 1U);
}

TEST(Constraints, ABadOneIsPointedAt) {
  EXPECT_THAT(refusal([] { Objective("x\nsubject to 1 <= 2"); }), HasSubstr("no variable"));
  EXPECT_THAT(refusal([] { Objective("x\nsubject to x + 1"); }), HasSubstr("line 2"));
}

TEST(Threads, HoppingGivesOneAnswerOnAnyNumber) {
  const auto on = [](std::size_t threads) {
    return minimize(Objective(cluster_formula(7)), {.box = {-1, 1}, .seed = 3},
                    {.distinct = Distinct::value,
                     .solver = {.threads = threads},
                     .search = {.strategy = Strategy::hop, .budget = 300}});
  };
  const Result one = on(1), three = on(3);
  EXPECT_NEAR(one.best.value().value, -16.505384, 1e-6);
  EXPECT_EQ(one.minimisations, 300U);
  EXPECT_EQ(one.stopped_by, Stop::budget);
  EXPECT_EQ(one.best.value().x, three.best.value().x);
  EXPECT_EQ(one.minima.size(), three.minima.size());
}

TEST(Search, WithoutABudgetItStopsWhenNothingImproves) {
  const Result result =
      minimize(Objective(kHimmelblau), {.box = {-5, 5}}, {.search = {.strategy = Strategy::hop}});
  EXPECT_EQ(result.stopped_by, Stop::no_progress);
  EXPECT_EQ(result.minima.size(), 4U);
}

TEST(Search, TheDescentByGradientsEndsAtMinimaWithFewHessians) {
  const Objective cluster(cluster_formula(20));
  const Result result = minimize(cluster, {.count = 8, .box = {-1.4, 1.4}});
  EXPECT_EQ(result.statuses.at(Status::converged), 8U);
  EXPECT_LT(10 * result.work.hessians, result.work.gradients);
  std::mt19937 random(1);
  for (int trial = 0; trial < 50; ++trial) {
    Vector moved = result.best.value().x;
    for (double& x : moved) x += std::normal_distribution(0.0, 1e-5)(random);
    EXPECT_GT(cluster.value(moved), result.best.value().value);
  }
}

}  // namespace
}  // namespace superlin::test
