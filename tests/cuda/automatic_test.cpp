// Device::automatic, beside a device that is fast, slow, late or failing. Gates decide which side
// is ahead, so that no test depends on the clock.
#include <future>
#include <thread>

#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"
#include "engine/dispatch/device_thread.hpp"
#include "minimize/family.hpp"
#include "superlin/fits/population.hpp"

namespace superlin::test {
namespace {

using namespace std::chrono_literals;
using testing::EndsWith;

class Automatic : public Emulated {
 protected:
  void SetUp() override { renew_device(); }
  void TearDown() override {
    thread.reset();
    Emulated::TearDown();
  }

  /// The device is then invited to every batch.
  void renew_device() {
    thread.emplace(0.0);
    reset_device();
    device().multiprocessors = 64;
  }
  void await_device() {
    while (thread->is_busy()) std::this_thread::sleep_for(1ms);
  }

  detail::Context prepare(Solver& solver) {
    solver.threads = threads;
    solver.progress = [this](std::size_t done, std::size_t) {
      return reported = done, hold_cpu(), true;
    };
    return {.gpu = module, .device_thread = &*thread};
  }
  Result minimize(const Starts& starts, Options options = {}) {
    const detail::Context context = prepare(options.solver);
    return detail::run_minimize(detail::FunctionAccess::of(Objective(kHimmelblau)), starts, options,
                                context);
  }
  FitResult fit(const Model& model, const Data& data, const Starts& starts,
                FitOptions options = {}) {
    const detail::Context context = prepare(options.solver);
    return detail::run_fit(detail::FunctionAccess::of(model), data, starts, options, context);
  }

  /// Work between batches reports its progress only every 50 ms, and this outlasts that.
  void hold_cpu_at_every_batch() {
    hold_cpu = [this] { await_device(), std::this_thread::sleep_for(51ms); };
  }

  /// Solves once to count the calls, and then with the first, a middle and the last one failing.
  void fail_each(const char* call, std::size_t memory, const auto& solve) {
    renew_device();
    device().memory = memory;
    EXPECT_EQ(solve(), "");
    await_device();
    const int count = device().calls[call];
    for (const int after : {0, count / 2, count - 1}) {
      SCOPED_TRACE(fmt::format("{} after {} of {}", call, after, count));
      renew_device();
      device().memory = memory;
      device().failing_call = call;
      device().failing_after = after;
      EXPECT_THAT(solve(), testing::AllOf(HasSubstr(call), EndsWith("the CPU took over")));
    }
  }

  static void expect_each_start_once(const Result& result, const Result& expected) {
    EXPECT_EQ(result.statuses, expected.statuses);
    EXPECT_THAT(result.starts.x, near(expected.starts.x, 1e-6));
    EXPECT_EQ(result.traces.size(), expected.traces.size());
    std::size_t hits = 0;
    for (const auto& minimum : result.minima) hits += minimum.hits;
    EXPECT_EQ(hits, expected.starts.status.size());
  }

  const Starts starts{.count = 600, .box = {-5, 5}};
  std::optional<detail::DeviceThread> thread;
  detail::GpuModule* module = superlin_gpu_module();
  std::size_t threads = 1, reported = 0;
  /// It runs whenever the CPU reports. By default the device does all that it can meanwhile.
  std::function<void()> hold_cpu = [this] { await_device(); };
};

TEST_F(Automatic, AFastDeviceTakesAllButTheCpusFirstBlock) {
  const Result expected = kCpu.minimize(Objective(kHimmelblau), starts, {.traces = 600});
  for (const GpuStep step : {GpuStep::fused, GpuStep::library}) {
    renew_device();
    const Result result = minimize(starts, {.traces = 600, .solver = {.gpu_step = step}});
    expect_each_start_once(result, expected);
    EXPECT_EQ(result.device, Device::cuda);
    EXPECT_EQ(result.device_error, "");
    EXPECT_THAT(result.device_share, testing::AllOf(testing::Gt(0.9), testing::Lt(1)));
    EXPECT_EQ(reported, 600U);
  }
}

TEST_F(Automatic, AFamilyIsSharedAndOutlivesAFailingDevice) {
  std::vector<double> squares;
  for (int k = 1; k <= 5000; ++k) squares.push_back(k * k);
  hold_cpu_at_every_batch();
  for (const bool fails : {false, true}) {
    renew_device();
    if (fails) device().failing_call = "cuLaunchKernel", device().failing_after = 1;
    const Objective root("-x; subject to x^2 <= c", {"c"});
    SolveOptions options;
    const Solutions found = detail::run_family(detail::FunctionAccess::of(root), squares,
                                               {.points = 0.5}, options, prepare(options.solver));
    await_device();
    EXPECT_EQ(found.device_error.empty(), !fails);
    EXPECT_TRUE(fails || found.device_share > 0);
    for (int k = 1; k <= 5000; ++k) ASSERT_NEAR(found.x[k - 1], k, 1e-8 * k);
  }
}

TEST_F(Automatic, TheCpuDoesNotWaitForADeviceThatNeverFinishes) {
  const Result expected = kCpu.minimize(Objective(kHimmelblau), starts);
  for (const std::size_t count : {1, 3}) {
    renew_device();
    threads = count;
    std::atomic<bool> has_claimed = false;
    device().stand_in = [&](const std::string& kernel, const void*) {
      return kernel == "solve" && (has_claimed = true);
    };
    // With more threads, the others may finish before the device has come.
    hold_cpu = [&] {
      while (!has_claimed && thread->is_busy()) std::this_thread::sleep_for(1ms);
    };
    const Result result = minimize(starts);
    await_device();
    EXPECT_TRUE(has_claimed || count > 1);
    expect_each_start_once(result, expected);
    EXPECT_EQ(result.starts.x, expected.starts.x);
    EXPECT_EQ(result.device, Device::cpu);
    EXPECT_EQ(result.device_share, 0);
  }
}

TEST_F(Automatic, EachFitCountsOnceWhicheverSideIsAhead) {
  cli::Peaks spots(400, true);
  for (std::size_t k = 3; k < spots.y.size(); k += 70) spots.y[k] = NAN;
  // Flat spots need the CPU's recovery.
  for (std::size_t fit = 5; fit < 400; fit += 37) std::fill_n(&spots.y[fit * 25], 25, 7.0);
  const Model model(spots.formula, spots.predictors);
  const Data data{.x = {spots.u, spots.v}, .y = spots.y};
  const Starts three{.points = spots.starts,
                     .count = 2,
                     .box = {{400, 1.5, 1.5, 0.8, 5}, {600, 2.5, 2.5, 1.2, 15}}};
  const FitResult expected = kCpu.fit(model, data, three);
  for (const GpuStep step : {GpuStep::fused, GpuStep::library}) {
    for (const int launches : {1, 2, 5, 9, 14, 1000}) {
      SCOPED_TRACE(launches);
      thread.emplace(0.0);
      std::atomic<int> seen = 0;
      device().stand_in = [&](const std::string&, const void*) { return ++seen, false; };
      hold_cpu = [&] {
        while (seen < launches && thread->is_busy()) std::this_thread::sleep_for(1ms);
      };
      const FitResult found = fit(model, data, three, {.solver = {.gpu_step = step}});
      await_device();
      EXPECT_EQ(found.device_error, "");
      EXPECT_EQ(found.dropped_points, expected.dropped_points);
      EXPECT_EQ(found.dof, expected.dof);
      EXPECT_THAT(found.rss, near(expected.rss, 1e-5));
      for (std::size_t k = 0; k < 400; ++k) {
        if (k % 37 == 5) continue;
        EXPECT_EQ(found.hits[k], expected.hits[k]);
        EXPECT_NEAR(found.standard_errors[5 * k], expected.standard_errors[5 * k], 1e-4);
      }
    }
  }
}

TEST_F(Automatic, ALateDeviceDelaysNoBatchAndJoinsALaterOne) {
  struct Late : SpyModule {
    Preparation prepare(const detail::Batch& batch, int device) override {
      has_begun = true;
      return
          [this, compile = SpyModule::prepare(batch, device)] { return may_end.wait(), compile(); };
    }
    std::atomic<bool> has_begun = false;
    std::promise<void> end;
    std::shared_future<void> may_end = end.get_future();
  } late;
  module = &late;
  hold_cpu = [&] {
    while (!late.has_begun) std::this_thread::sleep_for(1ms);
  };
  const Result expected = kCpu.minimize(Objective(kHimmelblau), starts);
  for (int block = 0; block < 3; ++block) {
    const Result result = minimize(starts);
    EXPECT_TRUE(thread->is_busy());
    EXPECT_EQ(result.starts.x, expected.starts.x);
    EXPECT_EQ(result.device, Device::cpu);
  }
  late.end.set_value();
  await_device();
  // Each call has made its objective anew, and the one that was compiled for is gone.
  hold_cpu = [this] { await_device(); };
  EXPECT_GT(minimize(starts).device_share, 0.9);
  EXPECT_EQ(device().calls["cuLibraryLoadData"], 1);
  thread.reset();
}

TEST_F(Automatic, OnlyALongRunOpensTheDevice) {
  thread.emplace(1e4);
  minimize(starts);
  thread.emplace(0.0);
  minimize({.count = detail::Invitation::kFewestProblems - 1, .box = {-5, 5}});
  EXPECT_TRUE(device().calls.empty());

  // The blocks of a stream add up. Each of these takes a small share of that time.
  thread.emplace(0.05);
  int blocks = 0;
  while (blocks < 20'000 && minimize(starts).device == Device::cpu) ++blocks;
  EXPECT_LT(blocks, 20'000);
}

TEST_F(Automatic, ADeviceThatHeldUpABatchSitsOutTheNext) {
  std::atomic<bool> has_claimed = false;
  device().stand_in = [&](const std::string& kernel, const void*) {
    if (kernel == "solve" && !has_claimed.exchange(true)) std::this_thread::sleep_for(1s);
    return false;
  };
  hold_cpu = [&] {
    while (!has_claimed) std::this_thread::sleep_for(1ms);
  };
  minimize(starts);
  await_device();
  device().calls.clear();
  EXPECT_EQ(minimize(starts).statuses.at(Status::converged), 600U);
  await_device();
  EXPECT_TRUE(device().calls.empty());
}

TEST_F(Automatic, CancellingStopsBothSidesAndCountsNoStartTwice) {
  std::atomic<bool> has_claimed = false;
  device().stand_in = [&](const std::string& kernel, const void*) {
    return kernel == "solve" && (has_claimed = true);
  };
  Options options;
  const detail::Context context = prepare(options.solver);
  options.solver.progress = [&](std::size_t done, std::size_t) {
    while (!has_claimed) std::this_thread::sleep_for(1ms);
    return done == 0;
  };
  Result result = detail::run_minimize(detail::FunctionAccess::of(Objective(kHimmelblau)),
                                       {.count = 4'000'000, .box = {-5, 5}}, options, context);
  EXPECT_GT(result.statuses[Status::cancelled], 0U);
  EXPECT_EQ(std::ranges::count(result.starts.status, Status::converged),
            result.statuses[Status::converged]);
}

TEST_F(Automatic, TheCpuFinishesTheStartsThatADeviceLost) {
  const Result expected = kCpu.minimize(Objective(kHimmelblau), starts, {.traces = 600});
  for (const GpuStep step : {GpuStep::fused, GpuStep::library}) {
    for (const char* call : {"cuLaunchKernel", "cuMemcpyAsync"}) {
      // The memory holds a part of the batch, so that some chunks have finished and some not begun.
      fail_each(call, step == GpuStep::fused ? 600'000 : (4 << 20) + 200'000, [&] {
        const Result result = minimize(starts, {.traces = 600, .solver = {.gpu_step = step}});
        expect_each_start_once(result, expected);
        EXPECT_EQ(reported, 600U);
        return result.device_error;
      });
    }
  }
}

TEST_F(Automatic, TheCpuFinishesASearchOfManyBatches) {
  hold_cpu_at_every_batch();
  fail_each("cuLaunchKernel", 1 << 30, [&] {
    const Result result = minimize({.count = 256, .box = {-5, 5}},
                                   {.search = {.strategy = Strategy::hop, .budget = 512}});
    EXPECT_EQ(result.stopped_by, Stop::budget);
    EXPECT_FALSE(result.statuses.contains(Status::cancelled));
    return result.device_error;
  });
}

TEST_F(Automatic, TheCpuFinishesFitsWhoseDataAndResultsAreOnTheDevice) {
  const cli::Peaks spots(120, true);
  const Model model(spots.formula, spots.predictors);
  const FitResult expected =
      kCpu.fit(model, {.x = {spots.u, spots.v}, .y = spots.y}, {.points = spots.starts});
  const auto y = module->allocate(0, spots.y.size());
  module->copy(0, y.get(), spots.y.data(), spots.y.size() * sizeof(double));
  const Data data{.x = {spots.u, spots.v}, .y = Numbers::on_device(y.get(), spots.y.size())};
  const auto solve = [&] {
    const FitResult result =
        fit(model, data, {.points = spots.starts}, {.results_on_device = true});
    Vector parameters(expected.parameters.size());
    module->copy(0, parameters.data(), result.on_device.parameters.get(),
                 parameters.size() * sizeof(double));
    EXPECT_EQ(result.statuses, expected.statuses);
    EXPECT_THAT(parameters, near(expected.parameters, 1e-4));
    return result.device_error;
  };
  fail_each("cuLaunchKernel", 160'000, solve);

  renew_device();
  device().kernel_stack = 100'000;
  EXPECT_THAT(solve(), testing::AllOf(HasSubstr("stacks"), EndsWith("the CPU took over")));
}

TEST_F(Automatic, TheChainsAreSharedAndOutliveTheDevice) {
  constexpr std::size_t kFits = 20;
  const Model model("y ~ poisson(mean + 0*t)", {"t"});
  Vector y;
  for (std::size_t fit = 0; fit < kFits; ++fit) y.insert(y.end(), {1, 0, 4, 1.0 * fit});
  const auto solve = [&] {
    const FitResult found = fit(model, {.x = {Vector{0, 1, 2, 3}}, .y = y}, {.points = {1}},
                                {.bounds = {0, HUGE_VAL}, .intervals = Intervals::posterior});
    // The posterior is a gamma distribution.
    for (std::size_t fit = 0; fit < kFits; ++fit) {
      EXPECT_EQ(found.draws.ok.at(fit), 1);
      EXPECT_NEAR(found.draws.mean.at(fit), (6.0 + fit) / 4, 0.15 * std::sqrt(6.0 + fit) / 4);
    }
    EXPECT_TRUE(found.device_share > 0 || !found.device_error.empty());
    return found.device_error;
  };
  hold_cpu_at_every_batch();
  EXPECT_EQ(solve(), "");
  renew_device();
  device().failing_call = "cuLaunchKernel";
  device().failing_after = 1;
  EXPECT_THAT(solve(), EndsWith("the CPU took over"));
}

TEST_F(Automatic, APopulationsIntegralsAreSharedAndOutliveTheDevice) {
  // The subjects' means are 4 and 10 by turns, and each point is 1 from its mean.
  Vector y;
  for (int k = 0; k < 150; ++k) y.insert(y.end(), {3, 5, 9, 11});
  const auto solve = [&] {
    const FitResult found = fit(Model("mean + 0*t", {"t"}).with_random({"mean"}),
                                {.x = {Vector{0, 1}}, .y = y}, {.points = {7, 1.4, 2.8}});
    EXPECT_THAT(found.population->values.parameters,
                near({7, std::sqrt(2.0), std::sqrt(8.0)}, 0.002));
    EXPECT_TRUE(found.device_share > 0 || !found.device_error.empty());
    return found.device_error;
  };
  // The fit has hundreds of batches, and a device that has joined goes on by itself.
  hold_cpu = [this] {
    await_device();
    if (device().lookups["sum_nodes"] < 2) std::this_thread::sleep_for(51ms);
  };
  EXPECT_EQ(solve(), "");
  renew_device();
  device().failing_call = "cuLaunchKernel";
  device().failing_after = 1;
  EXPECT_THAT(solve(), EndsWith("the CPU took over"));
}

TEST_F(Automatic, AModelPastALimitRunsOnTheCpu) {
  const Model wide("y = cumsum(sum(j = 1..25, a[j]*cos(j*t)))", {"t"});
  Vector t, y;
  for (int k = 0; k < 60; ++k) t.push_back(k / 19.0);
  for (int k = 0; k < 60 * 256; ++k) y.push_back(std::sin(1.0 * k * k));
  const FitResult found = fit(wide, {.x = {t}, .y = y}, {.points = Vector(25, 1)});
  EXPECT_EQ(found.device, Device::cpu);
  EXPECT_EQ(found.statuses.at(Status::converged), 256U);
  EXPECT_THAT(found.device_error, HasSubstr("may have 24 parameters"));
}

TEST_F(Automatic, AMachineWithNoGpuHasNoErrorAndIsAskedOnce) {
  device().count = 0;
  for (int call = 0; call < 2; ++call) EXPECT_EQ(minimize(starts).device_error, "");
  EXPECT_EQ(device().calls["cuInit"], 1);
}

}  // namespace
}  // namespace superlin::test
