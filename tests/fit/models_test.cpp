// The C++ forms of likelihoods, complex numbers, measured curves and ODEs, against closed forms.
#include <complex>

#include "superlin/complex.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

const Vector kTimes{0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5};

Vector at_times(const std::function<double(double)>& f) {
  Vector y(kTimes.size());
  std::ranges::transform(kTimes, y.begin(), f);
  return y;
}

TEST(Models, AFamilyAndAPriorGiveTheConjugateMode) {
  const Model counts =
      Model("mean + 0*t", {"t"}).with_likelihood("poisson(fit)").with_prior("mean", "gamma(3, 2)");
  const FitResult result =
      fit(counts, {.x = {kTimes}, .y = {1, 0, 4, 2, 2, 3, 1, 5}}, {.points = {1}});
  EXPECT_THAT(result.parameters, near({(18.0 + 2) / (8 + 2)}, 1e-6));
}

TEST(Models, BothPartsOfAnImpedanceAreFitted) {
  const Model circuit = Model::of(2, {.predictors = {"w"}, .responses = {"re", "im"}},
                                  [](const auto& x, const auto& p) {
                                    const ComplexExpr z = p[0] / (1 + ComplexExpr(0, x[0] * p[1]));
                                    return Symbols{real(z), imag(z)};
                                  });
  const auto truth = [](double w) { return 50.0 / std::complex(1.0, 0.7 * w); };
  const Vector re = at_times([&](double w) { return truth(w).real(); }),
               im = at_times([&](double w) { return truth(w).imag(); });
  EXPECT_THAT(
      fit(circuit, {.x = {kTimes}, .y = re, .further_y = {im}}, {.points = {30, 2}}).parameters,
      near({50, 0.7}, 1e-6));
}

TEST(Models, ASplineThroughACubicIsThatCubic) {
  const auto cubic = [](double x) { return x * x * x - 2 * x; };
  const MeasuredCurve reference({-2, 0, 1, 3, 5}, {cubic(-2), 0, cubic(1), cubic(3), cubic(5)},
                                Interpolation::cubic);
  const Model shifted(2, [&](auto x, auto p) { return p[0] * reference(x - p[1]); });
  const Vector y = at_times([&](double t) { return 2 * cubic(t - 0.3); });
  EXPECT_THAT(fit(shifted, {.x = {kTimes}, .y = y}, {.points = {1, 0}}).parameters,
              near({2, 0.3}, 1e-6));
}

TEST(Models, ALambdaStatesADosedSystem) {
  const Model drug(2, [](auto t, auto p) {
    return special::solve_ode(
        t, {.initial = {0},
            .slopes = [&](const auto& y) { return std::vector<Expr>{-p[0] * y[0]}; },
            .doses = {{.amount = p[1], .every = 2, .count = 2}}})[0];
  });
  const Vector y = at_times(
      [](double t) { return 5 * (std::exp(-0.8 * t) + (t >= 2 ? std::exp(-0.8 * (t - 2)) : 0)); });
  EXPECT_THAT(fit(drug, {.x = {kTimes}, .y = y}, {.points = {0.3, 2}}).parameters,
              near({0.8, 5}, 1e-4));
}

TEST(Models, ALambdaStatesRestAndAnEvent) {
  // It rests at 1, is then fed twice as fast, and is halved on reaching 1.8.
  const Model culture(1, [](auto t, auto p) {
    const auto fed = [&](double feed) {
      return [&p, feed](const auto& y) { return std::vector<Expr>{p[0] * (feed - y[0])}; };
    };
    const auto halving = [](const auto& y) {
      return std::vector<Dose>{{.amount = y[0] / 2, .when = y[0] > 1.8, .sets = true}};
    };
    return special::solve_ode(
        t, {.initial = {0}, .slopes = fed(2), .events = halving, .start_steady = fed(1)})[0];
  });
  const double first = std::log(5) / 0.7;
  EXPECT_THAT(culture.predict({kTimes}, {0.7}),
              near(at_times([&](double t) {
                     return t < first ? 2 - std::exp(-0.7 * t)
                                      : 2 - 1.1 * std::exp(-0.7 * (t - first));
                   }),
                   1e-7));
}

}  // namespace
}  // namespace superlin::test
