#include "support.hpp"

namespace superlin::test {
namespace {

double value_of(const std::string& formula, const Vector& x) {
  return solve(formula, x, {.solver = {.max_iterations = 0}}).value;
}
std::string error_in(const std::string& formula) {
  return refusal([&] { Objective{formula}; });
}

TEST(Formula, HasTheUsualPrecedence) {
  EXPECT_EQ(value_of("-x^2", {3}), -9);
  EXPECT_EQ(value_of("x^3^2", {2}), 512);
  EXPECT_EQ(value_of("x**-1 - 8/x/2 - 1 - 1", {2}), -3.5);
  EXPECT_EQ(value_of("max(x, 1, 5) + min(x, .5E1) + if(x != 2, 100, 10)", {2}), 17);
}

TEST(Formula, HasDefinitionsSumsAndComments) {
  EXPECT_EQ(value_of("n = 3 # three\r\nsq(u) = u^2; sum(i = 1..n, i*sq(x[i]))\n  - 1", {1, 2, 3}),
            35);
  EXPECT_EQ(value_of("a = 2\n-a*x", {3}), -6);
  EXPECT_EQ(value_of("x + sum(i = 2..1, y)", {3}), 3);
}

TEST(Formula, OrdersVariablesByAppearanceAndIndex) {
  EXPECT_THAT(Objective("b + x[10] + θ + x[2] + \"Time (s)\"").variables(),
              testing::ElementsAre("b", "x[2]", "x[10]", "θ", "Time (s)"));
}

TEST(Formula, ErrorsPointAtTheirCause) {
  EXPECT_EQ(error_in("a = 1\nx + sqtr(y)"),
            "formula, line 2, column 5: unknown function 'sqtr'; did you mean 'sqrt'?\n  x + "
            "sqtr(y)\n      ^");
  const std::pair<const char*, const char*> cases[] = {{"", "empty"},
                                                       {"2x", "'*'"},
                                                       {"(x", "expected ')'"},
                                                       {"x²", "unexpected character"},
                                                       {"3", "no variables"},
                                                       {"atan2(x)", "takes 2"},
                                                       {"x[y]", "cannot depend"},
                                                       {"x[1.5]", "whole number"},
                                                       {"a=x; x=1; a", "before it is defined"},
                                                       {"y = x", "must end with"},
                                                       {"0<x<1", "chained"}};
  for (const auto& [formula, cause] : cases) EXPECT_THAT(error_in(formula), HasSubstr(cause));
}

TEST(Formula, RefusesWhatIsTooLargeByNamingTheLimit) {
  for (const std::string& formula :
       std::vector<std::string>{std::string(100'000, '(') + "x", std::string(100'000, '-') + "x",
                                "sum(i=1..1e12, x)", "sum(i=1..900000, x[i])", "f(u) = f(u); f(x)",
                                "x + sum(i=1..9999, sum(j=1..9999, 1))"}) {
    EXPECT_THAT(error_in(formula), HasSubstr("limit"));
  }
  EXPECT_THAT(refusal([] {
                minimize(Objective("sum(i=1..5000, x[i])^2"), {.count = 1, .box = {0, 1}});
              }),
              HasSubstr("limit"));
}

TEST(Formula, AFlatSumOfManyTermsWorks) {
  std::string formula = "0";
  for (int i = 1; i <= 100'000; ++i) formula += fmt::format("+(x-{})^2", i);
  EXPECT_THAT(solve(formula, {0}).x, near({50'000.5}, 1e-6));
}

TEST(Lambda, IsTracedWithBranchesAndLongChains) {
  const Objective huber(2, [](auto x) {
    return select(abs(x[0] - 3) < 1 && !(x[1] > 9), pow(x[0] - 3, 2), 2 * abs(x[0] - 3) - 1) +
           cosh(x[1]);
  });
  EXPECT_THAT(minimize(huber, {.points = {-4, 1}}).best.value().x, near({3, 0}, 1e-9));
  const Objective decay(1, [](auto k) {
    Expr level = 1, cost = 0;
    for (int step = 1; step <= 5000; ++step)
      cost += pow((level *= k[0]) - std::pow(0.999, step), 2);
    return cost;
  });
  EXPECT_THAT(minimize(decay, {.points = 0.998}).best.value().x, near({0.999}, 2e-9));
}

}  // namespace
}  // namespace superlin::test
