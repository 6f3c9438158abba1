// Families and control problems, on the CPU and on the device, against closed forms.
#include "control/solve.hpp"
#include "cuda/emulated.hpp"
#include "minimize/family.hpp"

namespace superlin::test {
namespace {

using testing::DoubleNear;
using testing::Each;
using testing::Pointwise;

/// The point of the unit disc that is nearest to (p, q).
Solutions project(const Place& place, const std::vector<double>& points,
                  SolveOptions options = {}) {
  const Objective disc("(x - p)^2 + (y - q)^2; subject to x^2 + y^2 <= 1", {"p", "q"});
  return detail::run_family(detail::FunctionAccess::of(disc), points, {.points = {0.1, 0.2}},
                            options, place.prepare(options.solver));
}

std::vector<double> spiral(int count) {
  std::vector<double> points;
  for (int k = 0; k < count; ++k) {
    const double radius = 1.05 + 0.1 * k;
    points.insert(points.end(), {radius * std::cos(k), radius * std::sin(k)});
  }
  return points;
}

class Families : public Backend {};
INSTANTIATE_TEST_SUITE_P(In, Families,
                         testing::Values(kCpu, kFused, Place{"real_fused", Place::real}),
                         testing::PrintToStringParamName());

TEST_P(Families, EachRowHasItsAnswerMultiplierAndDerivatives) {
  const std::vector<double> points = spiral(70);
  const Solutions found = project(GetParam(), points, {.sensitivities = true});
  EXPECT_THAT(found.status, Each(Status::converged));
  for (std::size_t k = 0; k < 70; ++k) {
    const double p = points[2 * k], q = points[2 * k + 1], r = std::hypot(p, q);
    EXPECT_NEAR(found.x[2 * k], p / r, 1e-8);
    EXPECT_NEAR(found.multipliers[k], r - 1, 1e-7);
    EXPECT_NEAR(found.dvalue[2 * k + 1], 2 * (r - 1) * q / r, 1e-7);
    EXPECT_NEAR(found.dx[4 * k], q * q / (r * r * r), 1e-7);
    EXPECT_NEAR(found.dx[4 * k + 1], -p * q / (r * r * r), 1e-7);
  }
}

TEST_P(Families, ABadRowAndOneWhereTheActiveSetChangesHaveNoDerivatives) {
  const Solutions found = project(GetParam(), {NAN, 0, 0.6, 0.8, 0.3, 0}, {.sensitivities = true});
  EXPECT_THAT(found.status,
              testing::ElementsAre(Status::non_finite, Status::converged, Status::converged));
  EXPECT_TRUE(std::isnan(found.dx[0]) && std::isnan(found.dx[4]));
  EXPECT_NEAR(found.dx[8], 1, 1e-8);
}

TEST_P(Families, AMapsControlsAndGainAreThoseOfTheRiccatiEquation) {
  constexpr int kCount = 8;
  const ControlProblem problem(
      "control u, count = 8; x(t+1) = 1.5*x + u; x(0) = c; total(x^2 + 2*u^2) + x(8)^2", {"c"});
  double weight = 1, gain = 0;
  for (int k = 0; k < kCount; ++k) {
    gain = -1.5 * weight / (2 + weight);
    weight = 1 + 2 * gain * gain + weight * std::pow(1.5 + gain, 2);
  }
  SolveOptions options{.sensitivities = true};
  const Solutions found = detail::run_control(detail::ControlAccess::of(problem), {1, -3}, {},
                                              options, {}, GetParam().prepare(options.solver));
  EXPECT_THAT(found.value, Pointwise(DoubleNear(1e-8), std::vector{weight, 9 * weight}));
  EXPECT_NEAR(found.x[kCount], -3 * gain, 1e-8);
  EXPECT_NEAR(found.dx[kCount], gain, 1e-8);
}

TEST_P(Families, TheLeastTimeToRestIsBangBang) {
  const ControlProblem problem(R"(control u, over = T, count = 6
      x' = v; v' = u; x(0) = c; v(0) = 0
      T; subject to x(T) == 0; subject to v(T) == 0)",
                               {"c"});
  SolveOptions options{.bounds = {{-1, 0.1}, {1, 5}}};
  const Solutions found = detail::run_control(detail::ControlAccess::of(problem), {1, 4, 100}, {},
                                              options, {}, GetParam().prepare(options.solver));
  EXPECT_THAT(found.status,
              testing::ElementsAre(Status::converged, Status::converged, Status::infeasible));
  EXPECT_NEAR(found.duration[0], 2, 1e-7);
  EXPECT_NEAR(found.duration[1], 4, 1e-7);
}

using InteriorOnDevice = Emulated;

TEST_F(InteriorOnDevice, AFailedLaunchIsAnErrorAndLeaksNothing) {
  project(kFused, spiral(2));
  device().failing_call = "cuLaunchKernel";
  device().failing_after = device().calls["cuLaunchKernel"];
  EXPECT_THROW(project(kFused, spiral(2)), DeviceError);
}

}  // namespace
}  // namespace superlin::test
