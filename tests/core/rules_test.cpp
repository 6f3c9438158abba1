// Each rule of the core, on numbers that can be followed by hand.
#include "core/bare_problem.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

using core::Mode;

template <class Real>
struct Valley {
  BareProblem<Real>& problem;

  void evaluate(const auto& p) {
    const Real x = p.trial(0), y = p.trial(1), across = y - x * x;
    problem.find(100 * across * across + (1 - x) * (1 - x),
                 {-400 * x * across - 2 * (1 - x), 200 * across},
                 {1200 * x * x - 400 * y + 2, -400 * x, 200});
  }
  void observe(const auto&) {}
  bool follow(const auto& p) { return !p.in(Mode::done); }
};

template <class Real>
void expect_rosenbrock_solved(Real tolerance) {
  for (const bool bounded : {false, true}) {
    BareProblem<Real> problem(bounded);
    for (int i = 0; i < 2 && bounded; ++i) {
      problem().lower(i) = -2;
      problem().upper(i) = i == 0 ? 0.5 : 2;
    }
    problem.start_at(-1.25, 1);
    Valley<Real> valley{problem};
    core::solve(problem(), valley, valley);
    EXPECT_TRUE(problem.state.status.is(core::Status::converged));
    EXPECT_NEAR(problem().x(0), bounded ? 0.5 : 1, tolerance);
    EXPECT_NEAR(problem().x(1), bounded ? 0.25 : 1, tolerance);
  }
}

TEST(Core, SolvesInDouble) { expect_rosenbrock_solved<double>(1e-8); }
TEST(Core, SolvesInFloat) { expect_rosenbrock_solved<float>(1e-3F); }

/// Has started (x^2 + y^2) / 2 at (3, 4), and proposed its first step.
class Rules : public testing::Test {
 protected:
  Rules() {
    problem_.start_at(3, 4);
    find_bowl(0);
    problem_.finish_round();
  }
  void find_bowl(double error) {
    const double x = problem_().trial(0), y = problem_().trial(1);
    problem_.find((x * x + y * y) / 2 + error, {x, y}, {1, 0, 1});
  }

  BareProblem<double> problem_;
  core::State<double>& state_ = problem_.state;
};

TEST_F(Rules, TheFirstStepIsDampedAndItsGainIsPredicted) {
  // The pull of 10 |g| / |x| times the first lambda of 0.1 doubles the curvature.
  EXPECT_DOUBLE_EQ(problem_().trial(0), 1.5);
  EXPECT_DOUBLE_EQ(problem_().trial(1), 2);
  EXPECT_DOUBLE_EQ(state_.step.predicted, 12.5 - 3.125);
  EXPECT_TRUE(problem_().in(Mode::step));
}

TEST_F(Rules, AnExactPredictionLowersLambdaAndEarnsDepth) {
  find_bowl(0);
  EXPECT_DOUBLE_EQ(core::assess(problem_()).ratio, 1);
  problem_.finish_round();
  EXPECT_DOUBLE_EQ(problem_().x(0), 1.5);
  EXPECT_DOUBLE_EQ(state_.damping.lambda, 0.01);
  EXPECT_EQ(state_.step.depth, 1);
  EXPECT_EQ(state_.iterations, 1);
}

TEST_F(Rules, ARiseOrANanIsRejectedAndShortensTheStep) {
  for (const double error : {20.0, std::nan("")}) {
    const double before = state_.step.norm;
    find_bowl(error);
    problem_.finish_round();
    EXPECT_EQ(problem_().x(0), 3);
    EXPECT_EQ(state_.iterations, 0);
    EXPECT_LE(state_.step.norm, 0.7 * before);
  }
}

TEST_F(Rules, TheLastIterationIsCheckedBeforeTheRunGivesUp) {
  problem_.spec.max_iterations = 1;
  find_bowl(0);
  core::judge(problem_());
  EXPECT_TRUE(problem_().in(Mode::check));
  core::prepare_step(problem_());
  core::compute_factorised_step(problem_());
  core::propose(problem_());
  EXPECT_TRUE(problem_().in(Mode::done));
  EXPECT_TRUE(state_.status.is(core::Status::max_iterations));
}

TEST_F(Rules, AmongSeveralEventsTheLaterDecides) {
  core::Events<double> events;
  for (const auto& [event, mode] : {std::pair{&events.goes_on, Mode::step},
                                    {&events.wants_check, Mode::check},
                                    {&events.is_in_doubt, Mode::probe},
                                    {&events.has_ended, Mode::done},
                                    {&events.starts, Mode::start}}) {
    *event = true;
    core::transition(problem_(), events);
    EXPECT_TRUE(problem_().in(mode));
  }
}

TEST(Check, ASaddleIsProbedAlongItsNegativeCurvature) {
  BareProblem<double> problem;
  problem.start_at(0, 0);
  for (int round = 0; round < 40 && !(problem().in(Mode::probe) && problem.state.trial_is_ready);
       ++round) {
    problem.find(0, {0, 0}, {2, 0, -2});
    problem.finish_round();
  }
  ASSERT_TRUE(problem().in(Mode::probe));
  EXPECT_TRUE(problem.state.probe.negative);
  EXPECT_LT(std::abs(problem().trial(0)), 1e-3 * std::abs(problem().trial(1)));
}

TEST(BoundsRule, OnlyAGradientThatPressesOutwardBinds) {
  BareProblem<double> problem(true);
  for (int i = 0; i < 2; ++i) problem().upper(i) = 1;
  problem.start_at(0, 0);
  problem.find(0, {1, -1}, {1, 0, 1});
  problem.finish_round();
  EXPECT_TRUE(problem().is_binding(0));
  EXPECT_FALSE(problem().is_binding(1));
  EXPECT_EQ(problem().trial(0), 0);
  EXPECT_GT(problem().trial(1), 0);
}

TEST(BoundsRule, AStartWithAnInfiniteSlopeMovesInside) {
  BareProblem<double> problem(true);
  for (int i = 0; i < 2; ++i) problem().upper(i) = 1;
  problem.start_at(0, 0.5);
  problem.find(0, {-HUGE_VAL, 0}, {1, 0, 1});
  core::judge(problem());
  EXPECT_TRUE(problem().in(Mode::start));
  EXPECT_DOUBLE_EQ(problem().trial(0), 1e-3);
}

TEST(Root, KeepsWhatTheNormalEquationsLose) {
  // The rows (1, 1), (e, 0) and (0, e) have D = (1 + e^2, 2 e^2), and e^2 is lost beside 1.
  constexpr double kSmall = 1e-10;
  std::array<double, 3> root{};
  for (std::array row : {std::array{1.0, 1.0}, {kSmall, 0}, {0, kSmall}})
    core::rotate_in<double>(2, 1, row.data(), root.data());
  EXPECT_DOUBLE_EQ(root[0], 1);
  EXPECT_DOUBLE_EQ(root[1], 1);
  EXPECT_DOUBLE_EQ(root[2], 2 * kSmall * kSmall);
}

}  // namespace
}  // namespace superlin::test
