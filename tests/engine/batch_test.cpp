// Starts, threads, callbacks and bad options.
#include <atomic>
#include <set>
#include <thread>

#include "support.hpp"

namespace superlin::test {
namespace {

Vector sampled(const Starts& starts) {
  return minimize(Objective("x + y"), starts, {.solver = {.max_iterations = 0}}).starts.x;
}

TEST(Starts, SobolAndLatinHypercubePutOneInEachStratum) {
  for (const auto& [sampler, count] : {std::pair{Sampler::sobol, 256U}, {Sampler::lhs, 301U}}) {
    const Vector x = sampled({.count = count, .box = {0.0, 1}, .sampler = sampler, .seed = 4});
    std::set<int> strata[2];
    for (std::size_t k = 0; k < x.size(); ++k) strata[k % 2].insert(static_cast<int>(x[k] * count));
    EXPECT_EQ(strata[0].size() + strata[1].size(), 2 * count);
  }
}

TEST(Starts, DependOnlyOnTheSeedAndTheirNumber) {
  for (const Sampler sampler : {Sampler::sobol, Sampler::uniform}) {
    Vector many = sampled({.count = 5000, .box = {0.0, 1}, .sampler = sampler});
    many.resize(200);
    EXPECT_EQ(sampled({.count = 100, .box = {0.0, 1}, .sampler = sampler}), many);
    EXPECT_NE(sampled({.count = 100, .box = {0.0, 1}, .sampler = sampler, .seed = 1}), many);
  }
}

TEST(Starts, OnALogScaleFillEachDecade) {
  const Vector x = sampled({.count = 64, .box = {1e-4, 1e4}, .log_scale = {0, 1}});
  EXPECT_EQ(std::ranges::count_if(x, [](double value) { return value < 1e-3; }), 16);
}

TEST(Threads, AndNeighboursChangeNoBit) {
  const Objective objective(std::string(kWood) + " + sin(3*a)*exp(-b^2)");
  for (const Method method : kSafeguarded) {
    const auto run = [&](const Starts& starts, std::size_t threads) {
      return minimize(objective, starts,
                      {.bounds = {-2, 2},
                       .traces = 40,
                       .solver = {.method = method, .max_iterations = 80, .threads = threads}});
    };
    const Result one = run({.count = 300}, 1), two = run({.count = 300}, 2);
    EXPECT_EQ(one.starts.x, two.starts.x);
    ASSERT_EQ(one.minima.size(), two.minima.size());
    for (std::size_t k = 0; k < one.minima.size(); ++k)
      EXPECT_EQ(one.minima[k].start, two.minima[k].start);
    for (const Iterate& first : one.traces) {
      if (first.iteration > 0) continue;
      EXPECT_THAT(run({.points = first.x}, 1).starts.x,
                  testing::ElementsAreArray(&one.starts.x[4 * first.start], 4))
          << name(method);
    }
  }
}

TEST(Threads, MayShareAnObjective) {
  const Objective objective(kHimmelblau);
  std::vector<std::jthread> threads(4);
  for (auto& thread : threads)
    thread = std::jthread([&] {
      EXPECT_EQ(minimize(objective, {.count = 200, .box = {-5, 5}}).minima.size(), 4U);
    });
}

TEST(Threads, StopWhenCancelledAndKeepWhatFinished) {
  const Options options{.keep_starts = false,
                        .solver = {.threads = 2, .progress = [](std::size_t done, std::size_t) {
                                     return done == 0;
                                   }}};
  Result result =
      minimize(Objective(kHimmelblau), {.count = 1'000'000'000, .box = {-5, 5}}, options);
  EXPECT_EQ(result.minima.size(), 4U);
  EXPECT_GT(result.statuses[Status::cancelled], 0U);
  EXPECT_EQ(result.statuses[Status::cancelled] + result.statuses[Status::converged],
            1'000'000'000U);
}

double rosenbrock(std::span<const double> x, std::span<double> gradient) {
  const double valley = x[1] - x[0] * x[0];
  gradient[0] = -400 * x[0] * valley - 2 * (1 - x[0]);
  gradient[1] = 200 * valley;
  return 100 * valley * valley + (1 - x[0]) * (1 - x[0]);
}

TEST(Threads, CallACallbackOnlyWhenAllowed) {
  std::size_t calls = 0;
  Callback callback{2, [&, caller = std::this_thread::get_id()](auto x, auto gradient) {
                      EXPECT_EQ(std::this_thread::get_id(), caller);
                      ++calls;
                      return rosenbrock(x, gradient);
                    }};
  const Result result =
      minimize(Objective(callback), {.count = 20, .box = {-2, 2}}, {.solver = {.threads = 2}});
  EXPECT_EQ(result.method, Method::ocp3);
  EXPECT_EQ(result.work.gradients, calls);
  EXPECT_THAT(result.starts.x, near(Vector(40, 1), 1e-7));
  callback.hessian = [](auto x, auto h) {
    std::ranges::copy(Vector{1200 * x[0] * x[0] - 400 * x[1] + 2, -400 * x[0], -400 * x[0], 200},
                      h.begin());
  };
  const Result with_hessian = minimize(Objective(callback), {.points = {-1.2, 1}});
  EXPECT_EQ(with_hessian.method, Method::ocp1);
  EXPECT_THAT(with_hessian.starts.x, near({1, 1}, 1e-8));
}

TEST(Threads, PassACallbacksExceptionToTheCaller) {
  std::atomic<int> calls = 0;
  const auto failing = [&](auto x, auto gradient) {
    return ++calls == 5000 ? throw std::domain_error("solver broke") : rosenbrock(x, gradient);
  };
  const Objective objective(Callback{.variables = 2, .evaluate = failing, .thread_safe = true});
  EXPECT_THROW(minimize(objective, {.count = 5000, .box = {-2, 2}}, {.solver = {.threads = 2}}),
               std::domain_error);
}

TEST(BadOptions, NameTheOptionTheValueAndTheRule) {
  const auto error = [](const Starts& starts, const Options& options = {}) {
    return refusal([&] { minimize(Objective("x^2 + y^2"), starts, options); });
  };
  const Starts one{.points = {1, 1}};
  EXPECT_THAT(error({}), HasSubstr("starts = 0"));
  EXPECT_THAT(error({.count = 5}), HasSubstr("finite box"));
  EXPECT_THAT(error({.points = {1, 2, 3}}), HasSubstr("whole rows of 2"));
  EXPECT_THAT(error({.count = 5, .box = {-1, 1}, .log_scale = {1}}), HasSubstr("log scale of y"));
  EXPECT_THAT(error({.count = 900'000'000'000, .box = {-1, 1}}), HasSubstr("memory"));
  EXPECT_THAT(error(one, {.bounds = {{0, 2}, {1, 1}}}), HasSubstr("bounds of y = 2:1"));
  EXPECT_THAT(error({.count = 3}, {.bounds = {{0, 0, 0, 0}, 1}}), HasSubstr("3 rows"));
  EXPECT_THAT(error(one, {.solver = {.tolerance = -1}}), HasSubstr("tolerance = -1"));
  EXPECT_THAT(error(one, {.solver = {.weight = 1}}), HasSubstr("exact"));
  for (const Vector& weight : {Vector{-1}, Vector{1, 0}, Vector{1, 2, 2, 1}}) {
    EXPECT_THAT(error(one, {.solver = {.exact = true, .weight = weight}}),
                HasSubstr("positive definite"));
  }
}

}  // namespace
}  // namespace superlin::test
