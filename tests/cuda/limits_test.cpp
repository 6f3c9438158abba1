// A device's limits of time and memory.
#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"

namespace superlin::test {
namespace {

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
