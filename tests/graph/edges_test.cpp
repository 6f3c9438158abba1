// Rewrites must not move a value across the edge of a function's domain.
#include "support.hpp"

namespace superlin::test {
namespace {

/// The model's value at t with a = 1, read from the residual of a fit with nothing to fit.
double value_at(const std::string& model, double t, double response) {
  const FitResult result = fit(Model(model, {"t"}), {.x = {Vector{t}}, .y = Vector{response}},
                               {.points = Vector{1}}, {.bounds = {1.0, 1.0}});
  return response + std::sqrt(result.rss[0]);
}

TEST(Edges, ADivisionByAConstantReachesTheEdgeExactly) {
  for (int b = 1; b <= 120; ++b) {
    for (const char* shape : {"a*sqrt(1-t/{})", "a*sqrt(t/{}-1)", "(1-t/(a*{}))^1.5",
                              "a*acos(t/{})", "a*if(t/{}==1,0,5)", "a*sqrt(log(t/{}))"}) {
      const std::string model = fmt::format(fmt::runtime(shape), b);
      EXPECT_EQ(value_at(model, b, 0), 0) << model;
    }
  }
}

TEST(Edges, AProductIsRoundedBeforeItCancels) {
  EXPECT_EQ(value_at("a*sqrt(1-0.1*t)", 10, 0), 0);
  EXPECT_EQ(value_at("a*sqrt(t*t-0.010000000000000002)", 0.1, 0), 0);
}

TEST(Edges, ANegativePowerIsRoundedOnce) { EXPECT_EQ(value_at("a*sqrt(0.01-t^-2)", 10, 0), 0); }

TEST(Edges, AZeroKeepsItsSign) {
  EXPECT_EQ(value_at("a*(atan2(0-t,-1)-pi)", 0, 0), 0);
  EXPECT_EQ(value_at("a*(atan2(-t-(t-2),-1)-pi)", 1, 0), 0);
}

}  // namespace
}  // namespace superlin::test
