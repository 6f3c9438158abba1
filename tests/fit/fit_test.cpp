#include "support.hpp"

namespace superlin::test {
namespace {

Vector ramp(std::size_t count, double step) {
  Vector x(count);
  for (std::size_t k = 0; k < count; ++k) x[k] = step * static_cast<double>(k);
  return x;
}

template <class F>
Vector curve(const Vector& x, F f, double noise = 0) {
  Vector y;
  for (const double at : x) y.push_back(f(at) + noise * std::sin(1000 * at * at + 1));
  return y;
}

double gaussian(double x) { return 3 * std::exp(-(x - 4) * (x - 4) / 2); }
const char* const kGaussian = "a*exp(-(x-m)^2/(2*s^2))";

TEST(Fit, ALineHasItsClosedFormErrors) {
  const Model line(2, [](auto x, auto p) { return p[0] + p[1] * x; });
  const Data data{.x = {ramp(5, 1)}, .y = {1, 3, 5, 7, 9}, .sigma = 1};
  const FitResult result = fit(line, data, {.points = {0, 0}}, {.absolute_sigma = true});
  EXPECT_EQ(result.status[0], Status::converged);
  EXPECT_THAT(result.parameters, near({1, 2}, 1e-12));
  EXPECT_THAT(result.standard_errors, near({std::sqrt(0.6), std::sqrt(0.1)}, 1e-12));
  EXPECT_THAT(result.covariance, near({0.6, -0.2, -0.2, 0.1}, 1e-12));

  const FitResult level = fit(line, {.x = {ramp(5, 1)}, .y = {1, 2, 0, 2, 1}}, {.points = {0, 0}});
  EXPECT_THAT(level.parameters, near({1.2, 0}, 1e-7));
  EXPECT_NEAR(level.standard_errors[1], std::sqrt(2.8 / 3 / 10), 1e-9);

  const FitResult fixed =
      fit(line, data, {.points = {0, 0}}, {.bounds = {{1, -9}, {1, 9}}, .absolute_sigma = true});
  EXPECT_EQ(fixed.dof[0], 4);
  EXPECT_THAT(fixed.standard_errors, near({0, std::sqrt(1.0 / 30)}, 1e-12));
}

TEST(Fit, TheScaleOfTheDataChangesNoShape) {
  const Vector x = ramp(40, 0.2);
  const auto shape = [&](double scale) {
    const FitResult result =
        fit(Model(kGaussian, {"x"}),
            {.x = {x},
             .y = curve(
                 x, [&](double at) { return scale * gaussian(at); }, scale / 20)},
            {.points = {scale, 3.5, 1.5}});
    EXPECT_EQ(result.status[0], Status::converged);
    return Vector{result.parameters[1], result.parameters[2], result.standard_errors[1]};
  };
  for (const double scale : {1e-9, 1e9}) EXPECT_THAT(shape(scale), near(shape(1), 1e-8));
}

TEST(Fit, WhatTheDataDoNotDetermineIsSingular) {
  const Vector x = ramp(40, 0.2), y = curve(x, gaussian, 0.05);
  const FitResult redundant =
      fit(Model("a + b + c*x", {"x"}), {.x = {x}, .y = y}, {.points = {1, 1, 1}});
  EXPECT_EQ(redundant.status[0], Status::singular);
  EXPECT_THAT(redundant.standard_errors,
              testing::ElementsAre(testing::IsNan(), testing::IsNan(), testing::Gt(0)));
  EXPECT_EQ(fit(Model("a + b", {}), {.y = y}, {.points = {1, 1}}).status[0], Status::singular);
  for (const double far : {100.0, 1000.0, 1e6}) {
    const FitResult blind =
        fit(Model(kGaussian, {"x"}), {.x = {x}, .y = y}, {.points = {1, far, 1}});
    EXPECT_EQ(blind.status[0], Status::singular) << far;
    EXPECT_THAT(blind.standard_errors, testing::Each(testing::IsNan())) << far;
  }
}

TEST(Fit, AnAngleWithoutEffectAtFirstIsFound) {
  const auto spot = [](auto x, auto p) {
    using std::cos, std::exp, std::sin;
    const auto u = (x[0] * cos(p[3]) + x[1] * sin(p[3])) / p[1],
               v = (x[1] * cos(p[3]) - x[0] * sin(p[3])) / p[2];
    return p[0] * exp(-(u * u + v * v) / 2);
  };
  Vector u, v, z;
  for (int k = 0; k < 81; ++k) {
    u.push_back(k % 9 - 4);
    v.push_back(std::floor(k / 9.0) - 4);
    z.push_back(spot(Vector{u.back(), v.back()}, Vector{10, 2, 1, 0.5}));
  }
  const FitResult result =
      fit(Model(4, 2, spot), {.x = {u, v}, .y = z}, {.points = {8, 1.5, 1.5, 0}});
  EXPECT_EQ(result.status[0], Status::converged);
  EXPECT_LT(result.rss[0], 1e-20);
}

TEST(Fit, DataMayIncludeZeroUnderAPower) {
  const Vector t = ramp(30, 0.25);
  const FitResult stretched =
      fit(Model("a*exp(-(t/b)^c)", {"t"}),
          {.x = {t}, .y = curve(t, [](double at) { return 5 * std::exp(-std::pow(at / 2, 0.7)); })},
          {.points = {1, 1, 1}});
  EXPECT_THAT(stretched.parameters, near({5, 2, 0.7}, 1e-9));
  const FitResult dose =
      fit(Model("a/(1 + (b/t)^c)", {"t"}),
          {.x = {t}, .y = curve(t, [](double at) { return 5 / (1 + std::pow(2 / at, 1.5)); })},
          {.points = {1, 1, 1}});
  EXPECT_THAT(dose.parameters, near({5, 2, 1.5}, 1e-9));
}

TEST(Fit, ZeroWinsOverInfinityInALongBatchAsInALoneFit) {
  const Vector t = ramp(40, 0.25);
  const Model model("a*sqrt(if(t > b, t - b, 0)) + c/(1 + exp(d*(t - 5)))", {"t"});
  const Model step("a*t + b + c/(1 + exp(d*(t - 5)))", {"t"});
  const auto expect_as_alone = [&](const Model& fitted, auto truth, const auto& start_of) {
    Vector y, starts;
    for (std::size_t k = 0; k < 2000; ++k) {
      std::ranges::copy(curve(t, truth, 1e-12 * static_cast<double>(k)), std::back_inserter(y));
      std::ranges::copy(start_of(k), std::back_inserter(starts));
    }
    const FitResult batch =
        fit(fitted, {.x = {t}, .y = y}, {.points = starts}, {.solver = {.threads = 1}});
    EXPECT_THAT(Vector(batch.parameters.end() - 4, batch.parameters.end()),
                near({2, 1.1, 3, 1.5}, 1e-6));
    for (std::size_t k = 1800; k < 2000; k += 20) {
      const FitResult alone = fit(fitted, {.x = {t}, .y = Vector(&y[40 * k], &y[40 * k] + 40)},
                                  {.points = start_of(k)});
      EXPECT_NE(batch.status[k], Status::non_finite);
      EXPECT_THAT(alone.parameters,
                  near({&batch.parameters[4 * k], &batch.parameters[4 * k] + 4}, 0));
    }
  };
  const auto falling = [](double at) { return 3 / (1 + std::exp(1.5 * (at - 5))); };
  // Every evaluation meets the root of 0, and only one start in a hundred overflows.
  expect_as_alone(
      model, [&](double at) { return 2 * std::sqrt(std::max(at - 1.1, 0.0)) + falling(at); },
      [](std::size_t) {
        return Vector{1.5, 1.15, 2, 1};
      });
  expect_as_alone(
      step, [&](double at) { return 2 * at + 1.1 + falling(at); },
      [](std::size_t k) {
        return Vector{1, 1, 2, k % 100 == 0 ? 160.0 : 1};
      });
}

TEST(Fit, LossesHaveTheirKnownEstimates) {
  const Model level("a", {});
  const FitResult counts =
      fit(level, {.y = {0, 3, 5, 0, 2}}, {.points = 1}, {.loss = Loss::poisson});
  EXPECT_NEAR(counts.parameters[0], 2, 1e-6);
  EXPECT_NEAR(counts.standard_errors[0], std::sqrt(2.0 / 5), 1e-6);
  const Data outlier{.y = {-0.2, 0.2, 0.1, -0.1, 100}};
  EXPECT_NEAR(fit(level, outlier, {.points = 1}, {.loss = Loss::huber}).parameters[0], 0.25, 1e-5);
  const double centre = fit(level, outlier, {.points = 1}, {.loss = Loss::cauchy}).parameters[0];
  double slope = 0;
  for (const double y : outlier.y.view()) slope += (centre - y) / (1 + (centre - y) * (centre - y));
  EXPECT_NEAR(slope, 0, 1e-5);
}

TEST(Fit, EachFitEqualsItselfAloneWhateverItsNeighbours) {
  std::vector<Vector> xs, ys;
  Data data{.offsets = {0}};
  Vector all_x, all_y;
  for (std::size_t k = 0; k < 40; ++k) {
    xs.push_back(ramp(k == 3 ? 2 : 20 + k * 7 % 23, 0.3));
    ys.push_back(curve(xs[k], gaussian, k == 5 ? 1e200 : 0.002 * static_cast<double>(k)));
    if (k % 10 == 7) ys[k][0] = NAN;
    all_x.insert(all_x.end(), xs[k].begin(), xs[k].end());
    all_y.insert(all_y.end(), ys[k].begin(), ys[k].end());
    data.offsets.push_back(all_y.size());
  }
  data.x = {all_x};
  data.y = all_y;
  const Model model(kGaussian, {"x"});
  for (const Starts& starts : {Starts{.points = {2, 3.5, 1.5}}, Starts{}}) {
    FitResult batch = fit(model, data, starts, {.solver = {.threads = 2}});
    EXPECT_EQ(batch.dropped_points, 4U);
    EXPECT_EQ(batch.status[3], Status::too_few_points);
    EXPECT_EQ(batch.status[5], Status::non_finite);
    EXPECT_EQ(batch.statuses[Status::converged], 38U);
    EXPECT_NEAR(batch.parameters[1], 4, 1e-9);
    for (std::size_t k = 0; k < 40; ++k) {
      EXPECT_THAT(fit(model, {.x = {xs[k]}, .y = ys[k]}, starts).parameters,
                  near({&batch.parameters[3 * k], &batch.parameters[3 * k] + 3}, 0));
    }
  }
}

TEST(Fit, ManyStartsKeepTheBest) {
  const Vector x = ramp(60, 0.2);
  const Data data{.x = {x}, .y = curve(x, [](double at) { return std::sin(5.3 * at); })};
  EXPECT_GT(fit(Model("sin(w*x)", {"x"}), data, {.points = 1}).rss[0], 1);
  EXPECT_THAT(fit(Model("sin(w*x)", {"x"}), data, {.count = 64, .box = {0.0, 10}}).parameters,
              near({5.3}, 1e-10));
}

TEST(Fit, SamplesVaryWhatHasABoxOrNoStart) {
  const auto best_start = [](const Starts& starts, const Limits& bounds = {}) {
    return fit(Model("a*x + b", {"x"}), {.x = {{-1, 0, 1}}, .y = {-1, 2, 5}}, starts,
               {.bounds = bounds, .solver = {.max_iterations = 0}})
        .parameters;
  };
  const Limits only_a{{0, -HUGE_VAL}, {4, HUGE_VAL}}, both{0.0, 4};
  EXPECT_THAT(best_start({.points = {9, 1}, .count = 256, .box = only_a}), near({3, 1}, 0.02));
  EXPECT_THAT(best_start({.points = {NAN, 1}, .count = 128}, both), near({3, 1}, 0.04));
  EXPECT_THAT(best_start({.points = {1, 1}, .count = 1024}, both), near({3, 2}, 0.2));
  EXPECT_THAT(best_start({.points = {1, 1}, .count = 1024, .box = only_a}, both),
              near({3, 2}, 0.2));
  EXPECT_EQ(best_start({.points = {3, 2}, .count = 16}), (Vector{3, 2}));
}

TEST(Fit, ErrorsDoNotDependOnTheFitsInvertedBeside) {
  const Vector x = ramp(25, 0.3);
  const Model model(kGaussian, {"x"});
  Vector y, starts;
  for (int k = 0; k < 3000; ++k) {
    const Vector one = curve(x, gaussian, 0.001 * (1 + k % 50));
    y.insert(y.end(), one.begin(), one.end());
    starts.insert(starts.end(), {2, k % 7 == 3 ? 1e4 : 3.5, 1.5});
  }
  const FitResult batch = fit(model, {.x = {x}, .y = y}, {.points = starts});
  for (std::size_t k = 0; k < 40; ++k) {
    const FitResult alone = fit(model, {.x = {x}, .y = std::span(y).subspan(25 * k, 25)},
                                {.points = std::span(starts).subspan(3 * k, 3)});
    EXPECT_EQ(batch.status[k], k % 7 == 3 ? Status::singular : Status::converged);
    EXPECT_THAT(alone.covariance,
                near({&batch.covariance[9 * k], &batch.covariance[9 * k] + 9}, 0));
  }
}

TEST(Fit, RefusesArraysThatDoNotMatch) {
  const Model model("a*x", {"x"});
  EXPECT_THAT(refusal([&] {
                fit(model, {.x = {{1, 2}}, .y = {1, 2, 3}});
              }),
              HasSubstr("whole fits of 2"));
  EXPECT_THAT(refusal([&] {
                fit(model, {.x = {{1, 2}}, .y = {1, 2, 3, 4}}, {.points = {1, 2, 3}});
              }),
              HasSubstr("starts has 3 rows"));
  EXPECT_THAT(refusal([] { Model("a*x", {"t"}); }), HasSubstr("'t' is not in the formula"));
}

}  // namespace
}  // namespace superlin::test
