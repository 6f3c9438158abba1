// The steps around a batch's first solve, on a device: recoveries, guesses and draws.
#include <boost/math/distributions/gamma.hpp>
#include <numeric>
#include <thread>

#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"
#include "engine/dispatch/device_thread.hpp"

namespace superlin::test {
namespace {

/// Counts the engines that resume blocks, by the variant of their program.
class BlockCounter final : public Forwarder {
 public:
  std::map<detail::Variant, std::atomic<int>> opened;

  BlockCounter() {
    using enum detail::Variant;
    for (const detail::Variant variant : {plain, smoothed, orthogonal, barrier}) opened[variant];
  }
  std::unique_ptr<detail::Engine> open_blocks(const detail::Batch& batch, int device) override {
    auto engine = Forwarder::open_blocks(batch, device);
    if (engine && batch.spec.resumed) ++opened.at(batch.recipe.variant);
    return engine;
  }
};

constexpr std::size_t kFits = 280;

Vector noisy(std::size_t fits, const Vector& x, double noise, const auto& curve) {
  std::mt19937 random(1);
  Vector y;
  for (std::size_t fit = 0; fit < fits; ++fit) {
    for (const double at : x)
      y.push_back(curve(static_cast<double>(fit) / static_cast<double>(fits), at) +
                  std::normal_distribution(0.0, noise)(random));
  }
  return y;
}

class Steps : public Backend {
 protected:
  /// The fit on the device, where nearly all of it must have stayed.
  FitResult on_device(const Model& model, const Data& data, const Starts& starts,
                      const FitOptions& options, std::optional<detail::Variant> variant = {}) {
    Place place = GetParam();
    if (place.kind == Place::emulated) place.module = &counter;
    FitResult found = place.fit(model, data, starts, options);
    EXPECT_EQ(found.device_error, "");
    EXPECT_GT(found.device_share, 0.95);
    if (variant && place.kind == Place::emulated) {
      EXPECT_GT(counter.opened.at(*variant), 0);
    }
    return found;
  }

  static void expect_as_on_cpu(const FitResult& found, const FitResult& expected, double share) {
    EXPECT_EQ(found.status, expected.status);
    for (std::size_t at = 0; at < found.parameters.size(); ++at) {
      ASSERT_NEAR(found.parameters[at], expected.parameters[at],
                  share * expected.standard_errors[at])
          << at;
      ASSERT_NEAR(found.standard_errors[at] / expected.standard_errors[at], 1, share) << at;
    }
  }

  BlockCounter counter;
};

TEST_P(Steps, IllConditionedLinesHaveTheirClosedForm) {
  constexpr double kOrigin = 1.7e9;
  Vector x;
  for (int k = -2; k <= 2; ++k) x.push_back(kOrigin + k);
  Vector y =
      noisy(2 * kFits, x, 0.1, [](double own, double at) { return 3 + own * (at - kOrigin); });
  y[7] = NAN;
  const FitResult found =
      on_device(Model("a*x + b", {"x"}), {.x = {x}, .y = y}, {.points = {0.0, 1.0}},
                {.solver = {.threads = 2}}, detail::Variant::orthogonal);
  EXPECT_EQ(found.statuses.at(Status::converged), 2 * kFits);
  EXPECT_EQ(found.dropped_points, 1U);
  for (std::size_t fit = 2; fit < 2 * kFits; ++fit) {
    const double* own = &y[5 * fit];
    const double slope = (2 * (own[4] - own[0]) + own[3] - own[1]) / 10;
    ASSERT_NEAR(found.parameters[2 * fit], slope, 1e-4) << fit;
    ASSERT_NEAR(found.standard_errors[2 * fit], std::sqrt(found.rss[fit] / 3 / 10), 1e-5) << fit;
  }
}

TEST_P(Steps, FitsThatSlideEndOnTheirAsymptote) {
  // These bend upward, so the best saturation is a line through the origin.
  const Vector x = {1, 2, 3, 4};
  const Vector y =
      noisy(kFits, x, 0.002, [](double own, double at) { return (1 + own) * at + 0.05 * at * at; });
  const FitResult found =
      on_device(Model("top*x/(half + x)", {"x"}), {.x = {x}, .y = y}, {.points = {10, 5}},
                {.bounds = {0, HUGE_VAL}}, detail::Variant::plain);
  for (std::size_t fit = 0; fit < kFits; ++fit) {
    const double along = std::inner_product(x.begin(), x.end(), &y[4 * fit], 0.0),
                 rss = std::inner_product(&y[4 * fit], &y[4 * fit] + 4, &y[4 * fit], 0.0) -
                       along * along / 30;
    ASSERT_EQ(found.status[fit], Status::singular) << fit;
    ASSERT_NEAR(found.rss[fit] / rss, 1, 0.01) << fit;
  }
}

TEST_P(Steps, FitsOnAKinkAreSmoothed) {
  // The data fall, and the slope is never below 0.
  const Vector x = {-1, 0, 1};
  const Vector y = noisy(kFits, x, 0.01, [](double own, double at) { return own - at; });
  const FitResult found = on_device(Model("abs(a)*x + b", {"x"}), {.x = {x}, .y = y},
                                    {.points = {1, 1}}, {}, detail::Variant::smoothed);
  for (std::size_t fit = 0; fit < kFits; ++fit) {
    ASSERT_NEAR(found.parameters[2 * fit], 0, 1e-6) << fit;
    ASSERT_NEAR(found.parameters[2 * fit + 1], (y[3 * fit] + y[3 * fit + 1] + y[3 * fit + 2]) / 3,
                1e-6);
  }
}

TEST_P(Steps, GuessesAreScreenedWithinEachFitsBounds) {
  constexpr std::size_t kCurves = 40;
  Vector x, lower, upper;
  for (int k = 0; k < 12; ++k) x.push_back(300.0 * k);
  const Vector y = noisy(kCurves, x, 0.01, [](double own, double at) {
    return 5 * std::exp(-at / (400 + 600 * own)) + 1;
  });
  for (std::size_t fit = 0; fit < kCurves; ++fit) {
    lower.insert(lower.end(), {0, 0, fit % 3 == 0 ? 1.05 : -HUGE_VAL});
    upper.insert(upper.end(), {HUGE_VAL, HUGE_VAL, HUGE_VAL});
  }
  for (const char* formula : {"a*exp(-t/tau) + c", "exp(a - t/tau) + exp(c - 1)"}) {
    const Model model(formula, {"t"});
    FitOptions options{.bounds = {lower, upper}};
    const FitResult expected = kCpu.fit(model, {.x = {x}, .y = y}, {}, options);
    emulated::device().lookups.clear();
    const FitResult found = GetParam().fit(model, {.x = {x}, .y = y}, {}, options);
    expect_as_on_cpu(found, expected, 1e-3);
    EXPECT_NEAR(found.parameters[4], 415, 5);
    // With no iterations, the answer is the candidate that was ranked best.
    options.solver.max_iterations = 0;
    const Data three{.x = {x}, .y = std::span(y).first(3 * x.size())};
    options.bounds = {std::span(lower).first(9), std::span(upper).first(9)};
    EXPECT_THAT(GetParam().fit(model, three, {}, options).parameters,
                near(kCpu.fit(model, three, {}, options).parameters, 1e-7));
    if (GetParam().kind == Place::emulated) {
      EXPECT_GT(emulated::device().lookups["keep_lowest"], 1);
    }
  }
}

TEST_P(Steps, OnlyAPosteriorsSummariesComeDownUnlessItsDrawsAreKept) {
  const Model model("y ~ poisson((1 - t)*early + t*late)", {"t"});
  const Vector t = {0, 0, 1, 1}, y = {1, 0, 4, 9, 30, 20, 0, 1};
  FitOptions options{.bounds = {0, HUGE_VAL}, .intervals = Intervals::posterior};
  const FitResult found = on_device(model, {.x = {t}, .y = y}, {.points = {1, 1}}, options);
  if (GetParam().kind == Place::emulated) {
    EXPECT_LT(emulated::device().traffic.bytes_down, 8000U);
  }
  for (std::size_t at = 0; at < 4; ++at) {
    const boost::math::gamma_distribution<> exact(y[2 * at] + y[2 * at + 1] + 1, 0.5);
    const double sd = standard_deviation(exact);
    EXPECT_EQ(found.draws.ok[at / 2], 1);
    EXPECT_GE(found.draws.ess[at], 1000);
    EXPECT_NEAR(found.draws.mean[at], mean(exact), 0.12 * sd);
    EXPECT_NEAR(found.draws.sd[at], sd, 0.12 * sd);
    EXPECT_NEAR(cdf(exact, found.draws.median[at]), 0.5, 0.05);
    EXPECT_NEAR(cdf(exact, found.intervals[2 * at]), 0.025, 0.015);
    EXPECT_NEAR(cdf(exact, found.intervals[2 * at + 1]), 0.975, 0.015);
  }
  options.keep_draws = true;
  const FitResult kept = on_device(model, {.x = {t}, .y = y}, {.points = {1, 1}}, options);
  EXPECT_EQ(kept.intervals, found.intervals);
  for (std::size_t at = 0; at < 4; ++at) {
    double sum = 0;
    for (std::size_t k = 0; k < options.draws; ++k)
      sum += kept.draws.kept[(at / 2 * options.draws + k) * 2 + at % 2];
    EXPECT_NEAR(sum / static_cast<double>(options.draws), kept.draws.mean[at],
                0.15 * kept.draws.sd[at]);
  }
  // The chains' random numbers are the CPU's, so they are steered and judged alike.
  const FitResult expected = kCpu.fit(model, {.x = {t}, .y = y}, {.points = {1, 1}}, options);
  EXPECT_THAT(kept.intervals, near(expected.intervals, 1e-4));
  EXPECT_THAT(kept.draws.ess, near(expected.draws.ess, 5));
  EXPECT_THAT(kept.draws.rhat, near(expected.draws.rhat, 1e-4));
}

TEST_P(Steps, SinglePrecisionKeepsItsPromiseForStagesAndLikelihoods) {
  constexpr std::size_t kCurves = 24;
  const auto expect_promise = [&](const Model& model, const Data& data, const Starts& starts,
                                  FitOptions options = {}) {
    const FitResult expected = kCpu.fit(model, data, starts, options);
    const auto doubles = [&](Precision precision) {
      options.solver.precision = precision;
      emulated::device().traffic = {};
      const FitResult found = on_device(model, data, starts, options);
      expect_as_on_cpu(found, expected, 0.01);
      EXPECT_EQ(found.precision, precision);
      for (std::size_t k = 0; k < kCurves; ++k)
        EXPECT_NEAR(found.rss[k] / expected.rss[k], 1, 1e-3);
      return static_cast<double>(emulated::device().traffic.doubles);
    };
    const double in_single = doubles(Precision::single_precision),
                 in_double = doubles(Precision::double_precision);
    if (GetParam().kind == Place::emulated) {
      EXPECT_LT(in_single, 0.5 * in_double);
    }
  };
  for (const cli::StagedCurves& curves :
       {cli::StagedCurves::lifetimes(kCurves), cli::StagedCurves::drug(kCurves)})
    expect_promise(Model(curves.formula, curves.predictors),
                   {.x = {curves.x.begin(), curves.x.end()}, .y = curves.y},
                   {.points = curves.starts});
  Vector t, counts;
  std::mt19937 random(1);
  for (int k = 0; k < 100; ++k) t.push_back(k / 30.0);
  for (std::size_t k = 0; k < kCurves * t.size(); ++k)
    counts.push_back(
        std::negative_binomial_distribution(8, 8 / (8 + 60 * std::exp(-t[k % t.size()])))(random));
  // The bound holds about half of these.
  expect_promise(Model("y ~ negbinomial(a*exp(-k*t), size)", {"t"}), {.x = {t}, .y = counts},
                 {.points = {40, 0.8, 5}}, {.bounds = {{0, 0, 0}, {HUGE_VAL, 1, HUGE_VAL}}});
  const Vector doses = noisy(kCurves, t, 0.02, [](double own, double at) {
    return (1 + own) * (std::exp(-at) + (at >= 1.05 ? std::exp(1.05 - at) : 0));
  });
  expect_promise(Model("A' = -k*A; A(0) = d; dose A = d, at = 1.05; y = A", {"t"}),
                 {.x = {t}, .y = doses}, {.points = {1.3, 1.3}});
}

TEST_P(Steps, WhatFloatCannotResolveIsSolvedInDouble) {
  const auto expect_as_in_double = [&](const char* formula, const Vector& t, const Vector& y,
                                       const Vector& start) {
    const Model model(formula, {"t"});
    const FitResult found = GetParam().fit(model, {.x = {t}, .y = y}, {.points = start},
                                           {.solver = {.precision = Precision::single_precision}});
    expect_as_on_cpu(found, kCpu.fit(model, {.x = {t}, .y = y}, {.points = start}), 0.01);
    EXPECT_EQ(found.statuses.at(Status::converged), 3U) << formula;
  };
  Vector t;
  for (int k = 0; k < 12; ++k) t.push_back(k / 4.0);
  const auto decay = [](double own, double at) { return (1 + own) * std::exp(-at); };
  // Next to no noise, numbers past float's range, a stiff system and times that float cannot tell
  // apart.
  expect_as_in_double("y ~ normal(a*exp(-k*t), s)", t, noisy(3, t, 1e-8, decay), {1, 1.2, 0.1});
  Vector tiny = noisy(3, t, 0.01, decay);
  for (double& y : tiny) y *= 1e-50;
  expect_as_in_double("A' = -k*A; A(0) = a; y = A", t, tiny, {1.2, 1e-50});
  expect_as_in_double("A' = -k*A; B' = 1e5*(A - B); A(0) = a; y = B + A", t,
                      noisy(3, t, 0.01, decay), {1.2, 1});
  const Vector y = noisy(3, t, 0.01, decay);
  for (double& time : t) time += 1.7e9;
  expect_as_in_double("y ~ student(4, a*exp(-k*(t - 1.7e9)), 0.01)", t, y, {1.3, 1.1});
}

TEST_P(Steps, AMeanCountOfZeroHasTheSameErrorHoweverTheFitGotThere) {
  constexpr std::size_t kPixels = 60, kChannels = 32;
  Vector t, irf, y;
  for (std::size_t k = 0; k < kChannels; ++k)
    t.push_back(0.25 * k), irf.push_back(std::exp(-std::pow((t[k] - 1) / 0.3, 2)));
  std::mt19937 random(1);
  for (std::size_t pixel = 0; pixel < kPixels; ++pixel) {
    double light = 0;
    for (const double pulse : irf)
      y.push_back(std::poisson_distribution(
          0.1 + (light = light * std::exp(-0.25 / 1.5) + 30 * pulse))(random));
  }
  for (const char* formula : {"y ~ poisson(conv(irf, a*exp(-t/tau)) + bg)",
                              "y ~ poisson(a*exp(-t/tau)/(1 + exp(10 - 10*t)) + bg + 0*irf)"}) {
    const Model model(formula, {"t", "irf"});
    const Data data{.x = {t, irf}, .y = y};
    const Starts start{.points = {40, 1.5, 0.5}};
    const FitResult expected = kCpu.fit(model, data, start);
    EXPECT_GT(std::ranges::count(expected.kink, 1), 2) << formula;
    // A few channels before the pulse see the background alone, and cannot bound it below this.
    for (std::size_t k = 0; k < kPixels; ++k)
      ASSERT_GT(expected.standard_errors[3 * k + 2], 0.03) << formula;
    for (const Place& place : {kCpu, GetParam()})
      expect_as_on_cpu(
          place.fit(model, data, start, {.solver = {.precision = Precision::single_precision}}),
          expected, 0.01);
  }
}

INSTANTIATE_TEST_SUITE_P(On, Steps,
                         testing::Values(kFused, Place{"real_fused", Place::real, GpuStep::fused}),
                         testing::PrintToStringParamName());

/// Lines at a far origin, each of which needs a recovery.
class Recovering : public Emulated {
 protected:
  FitResult fit(const FitOptions& options, const detail::Context& context) {
    return detail::run_fit(detail::FunctionAccess::of(Model("a*x + b", {"x"})), {.x = {x}, .y = y},
                           {.points = {0.0, 1.0}}, options, context);
  }
  void expect_slopes(const FitResult& found) {
    for (std::size_t fit = 0; fit < found.status.size(); ++fit) {
      ASSERT_EQ(found.status[fit], Status::converged) << fit;
      ASSERT_NEAR(found.parameters[2 * fit], (y[3 * fit + 2] - y[3 * fit]) / 2, 1e-4) << fit;
    }
  }

  const Vector x = {1.7e9 - 1, 1.7e9, 1.7e9 + 1};
  const Vector y =
      noisy(2 * kFits, x, 0.1, [](double own, double at) { return own * (at - 1.7e9); });
};

TEST_F(Recovering, ADeviceThatJoinsRecoversTooAndTheCpuOutlivesIt) {
  int launches = 0;
  for (const bool fails : {false, true}) {
    reset_device();
    device().multiprocessors = 64;
    if (fails) device().failing_call = "cuLaunchKernel", device().failing_after = launches - 1;
    detail::DeviceThread thread(0.0);
    FitOptions options{.solver = {.threads = 1}};
    options.solver.progress = [&](std::size_t, std::size_t) {
      while (thread.is_busy()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
      return true;
    };
    const FitResult found = fit(options, {.gpu = superlin_gpu_module(), .device_thread = &thread});
    expect_slopes(found);
    launches = device().calls["cuLaunchKernel"];
    EXPECT_EQ(found.device_error.empty(), !fails);
    EXPECT_EQ(found.device_share > 0.8, !fails);
  }
}

TEST_F(Recovering, UnderADemandAFailureLeavesNoFitHalfRecovered) {
  const FitOptions options{.solver = {.device = Device::cuda, .threads = 1}};
  expect_slopes(fit(options, {.gpu = superlin_gpu_module()}));
  const int launches = device().calls["cuLaunchKernel"];
  reset_device();
  device().failing_call = "cuLaunchKernel", device().failing_after = launches - 1;
  const FitResult found = fit(options, {.gpu = superlin_gpu_module()});
  EXPECT_THAT(found.device_error, HasSubstr("cuLaunchKernel"));
  EXPECT_EQ(found.statuses.at(Status::cancelled), 2 * kFits);
}

}  // namespace
}  // namespace superlin::test
