// A device's limits of time and memory, and what Device::automatic does when the device fails.
#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"

namespace superlin::test {
namespace {

using testing::EndsWith;

class Automatic : public Emulated {
 protected:
  /// A device that every path is thought to gain by.
  static void renew_device() {
    reset_device();
    device().multiprocessors = 64;
    device().double_penalty = 1;
  }
  void SetUp() override { renew_device(); }

  /// As a part of a vast run, a small batch goes to the GPU too.
  static detail::Context context() { return {.gpu = superlin_gpu_module(), .share_of_run = 1e-9}; }
  static Result minimize(const Starts& starts, Options options) {
    options.solver.threads = 1;
    return detail::run_minimize(detail::FunctionAccess::of(Objective(kHimmelblau)), starts, options,
                                context());
  }
  static FitResult fit(const Model& model, const Data& data, const Starts& starts,
                       FitOptions options = {}) {
    options.solver.threads = 1;
    return detail::run_fit(detail::FunctionAccess::of(model), data, starts, options, context());
  }

  /// Solves once to count the calls, and then with the first, a middle and the last one failing.
  static void fail_each(const char* call, std::size_t memory, const auto& solve) {
    renew_device();
    device().memory = memory;
    EXPECT_EQ(solve(), "");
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
};

TEST_F(Automatic, TheCpuFinishesTheStartsThatADeviceLost) {
  const Starts starts{.count = 600, .box = {-5, 5}};
  const Result expected = kCpu.minimize(Objective(kHimmelblau), starts, {.traces = 5});
  for (const GpuStep step : {GpuStep::fused, GpuStep::library}) {
    for (const char* call : {"cuLaunchKernel", "cuMemcpyAsync"}) {
      // The memory holds a part of the batch, so that some chunks have finished and some not begun.
      fail_each(call, step == GpuStep::fused ? 200'000 : (4 << 20) + 100'000, [&] {
        std::size_t reported = 0;
        const auto progress = [&](std::size_t done, std::size_t) { return reported = done, true; };
        const Result result =
            minimize(starts, {.traces = 5, .solver = {.gpu_step = step, .progress = progress}});
        EXPECT_EQ(result.statuses, expected.statuses);
        EXPECT_THAT(result.starts.x, near(expected.starts.x, 1e-6));
        EXPECT_EQ(result.traces.size(), expected.traces.size());
        std::size_t hits = 0;
        for (const auto& minimum : result.minima) hits += minimum.hits;
        EXPECT_EQ(hits, 600U);
        EXPECT_EQ(reported, 600U);
        return result.device_error;
      });
    }
  }
}

TEST_F(Automatic, TheCpuFinishesASearchOfManyBatches) {
  fail_each("cuLaunchKernel", 1 << 30, [] {
    const Result result =
        minimize({.box = {-5, 5}}, {.search = {.strategy = Strategy::hop, .budget = 300}});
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
  detail::GpuModule& module = *superlin_gpu_module();
  const auto y = module.allocate(0, spots.y.size());
  module.copy(0, y.get(), spots.y.data(), spots.y.size() * sizeof(double));
  const Data data{.x = {spots.u, spots.v}, .y = Numbers::on_device(y.get(), spots.y.size())};
  const auto solve = [&] {
    const FitResult result =
        fit(model, data, {.points = spots.starts}, {.results_on_device = true});
    Vector parameters(expected.parameters.size());
    module.copy(0, parameters.data(), result.on_device.parameters.get(),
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

TEST_F(Automatic, TheCpuFinishesTheChains) {
  fail_each("cuLaunchKernel", 1 << 30, [] {
    const FitResult found =
        fit(Model("y ~ poisson(mean + 0*t)", {"t"}), {.x = {Vector{0, 1, 2, 3}}, .y = {1, 0, 4, 2}},
            {.points = {1}}, {.bounds = {0, HUGE_VAL}, .intervals = Intervals::posterior});
    EXPECT_EQ(found.draws.ok.at(0), 1);
    EXPECT_NEAR(found.draws.mean.at(0), 8.0 / 4, 0.07);
    return found.device_error;
  });
}

TEST_F(Automatic, AModelPastALimitRunsOnTheCpu) {
  const Model wide("y = cumsum(sum(j = 1..25, a[j]*cos(j*t)))", {"t"});
  Vector t, y;
  for (int k = 0; k < 60; ++k) t.push_back(k / 19.0), y.push_back(std::sin(k * k));
  const FitResult found = fit(wide, {.x = {t}, .y = y}, {.points = Vector(25, 1)});
  EXPECT_EQ(found.device, Device::cpu);
  EXPECT_EQ(found.status[0], Status::converged);
  EXPECT_THAT(found.device_error, HasSubstr("may have 24 parameters"));
}

TEST_F(Automatic, AMachineWithNoGpuHasNoError) {
  device().count = 0;
  EXPECT_EQ(minimize({.count = 9, .box = {-5, 5}}, {}).device_error, "");
}

TEST_F(Emulated, TheThreadsStacksAreCountedAndGivenBack) {
  constexpr std::size_t kStack = 12'592,
                        kReserved = (kStack - emulated::kFirstStack) * emulated::kResidentThreads;
  for (const Place& place : {kFused, kLibrary}) {
    reset_device();
    device().kernel_stack = kStack;
    // Chunks that took their memory first would leave the launch no room.
    device().memory = kReserved + (place.step == GpuStep::fused ? 100'000 : (4 << 20) + 100'000);
    EXPECT_EQ(run(place, 1000).statuses[Status::converged], 1000U);
    EXPECT_EQ(device().stack, emulated::kFirstStack);
    device().memory = kReserved / 2;
    EXPECT_THAT([&] { run(place, 3); },
                testing::ThrowsMessage<DeviceError>(HasSubstr("needs 11 MiB for its threads'")));
  }
}

TEST_F(Emulated, TheClockEndsALaunchOfChains) {
  const auto draw = [] {
    device().lookups.clear();
    return kFused
        .fit(Model("y ~ poisson(mean + 0*t)", {"t"}),
             {.x = {Vector{0, 1, 2, 3}}, .y = {1, 0, 4, 2}}, {.points = {1}},
             {.bounds = {0, HUGE_VAL}, .intervals = Intervals::posterior})
        .draws.mean;
  };
  const Vector expected = draw();
  const int launches = device().lookups["sample"];
  const ScopedVariable brief("SUPERLIN_GPU_SLICE", "1");
  EXPECT_EQ(draw(), expected);
  EXPECT_GT(device().lookups["sample"], 2 * launches);
}

TEST_F(Emulated, TheClockCutsTheLibraryPathsLaunches) {
  const auto solve = [](const char* microseconds) {
    const ScopedVariable slice("SUPERLIN_GPU_SLICE", microseconds);
    device().lookups.clear();
    return run(kLibrary, 1000).starts.x;
  };
  const Vector expected = solve("1000000");
  const int launches = device().lookups["evaluate"];
  EXPECT_EQ(solve("1"), expected);
  EXPECT_GT(device().lookups["evaluate"], 2 * launches);
}

TEST_F(Emulated, APacerTakesEachProblemOnceAndStopsWhenCancelled) {
  const gpu::DeviceScope scope(0);
  const gpu::Stream stream;
  std::vector<int> visits(1000);
  const auto visit = [&](int first, int count) {
    for (int k = first; k < first + count; ++k) ++visits.at(k);
  };
  EXPECT_TRUE(gpu::Pacer(7).run(
      1000, stream, [] { return true; }, visit));
  EXPECT_THAT(visits, testing::Each(1));
  EXPECT_FALSE(gpu::Pacer(7).run(
      1000, stream, [] { return false; }, visit));
  EXPECT_EQ(std::ranges::count(visits, 2), 7);
}

TEST_F(Emulated, ASlicesRoundsCountAConvolutionTermByTerm) {
  constexpr int kRows = 256, kParameters = 2;
  Vector t, response;
  for (int k = 0; k < kRows; ++k) t.push_back(k / 20.0), response.push_back(std::exp(-k / 3.0));
  device().double_penalty = 2;
  SpyModule spy;
  Place place = kFused;
  place.module = &spy;
  place.fit(Model("y = conv(irf, a/(1 + t/b))", {"t", "irf"}), {.x = {t, response}, .y = response},
            {.points = {1, 1}}, {.solver = {.max_iterations = 0}});
  // A slice has 4e6 operations, and the value and each derivative cost the square of the rows.
  EXPECT_LE(spy.design.rounds, 4e6 / (kRows * kRows * (kParameters + 1)));
}

TEST_F(Emulated, TheDriverAndTheGpusDecideWhichCudaServes) {
  device().driver_version = 12'040;
  EXPECT_EQ(gpu::usable_cuda(), 12);
  EXPECT_EQ(superlin_gpu_module()->devices().size(), 1U);
  if (CUDA_VERSION >= 13'000) {
    EXPECT_THAT([] { run(kLibrary, 3); },
                testing::ThrowsMessage<DeviceError>(HasSubstr("only CUDA 12")));
  }
  device().driver_version = 13'000;
  EXPECT_EQ(gpu::usable_cuda(), 13);
  device().architecture = 70;
  EXPECT_EQ(gpu::usable_cuda(), 12);
  device().driver_version = 11'080;
  EXPECT_THROW(superlin_gpu_module()->devices(), DeviceError);
}

}  // namespace
}  // namespace superlin::test
