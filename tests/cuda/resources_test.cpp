// What only the emulated device can show: scarce memory, failing calls, budgets and the cache.
#include <filesystem>
#include <fstream>

#include "cuda/emulated.hpp"
#include "cuda/runtime/device.hpp"

namespace superlin::test {
namespace {

namespace fs = std::filesystem;

// The memory that Thrust is given, and room for some dozens of problems.
constexpr std::size_t kScarce = (4 << 20) + 60'000;

TEST_F(Emulated, OutOfMemoryRetriesWithSmallerChunks) {
  const Result whole = run(kLibrary, 300, {.traces = 300});
  const int allocations = device().calls["cuMemAlloc"];
  reset_device();
  device().memory = kScarce + 40'000;
  const Result chunked = run(kLibrary, 300, {.traces = 300});
  EXPECT_GT(device().calls["cuMemAlloc"], allocations);
  EXPECT_EQ(chunked.starts.x, whole.starts.x);
  EXPECT_EQ(chunked.traces.size(), whole.traces.size());
  device().memory = 1000;
  EXPECT_THROW(run(kLibrary, 300), DeviceError);
}

TEST_F(Emulated, FinishedChunksOutliveADeviceError) {
  device().memory = 100'000;
  device().failing_call = "cuLaunchKernel";
  device().failing_after = 20;
  Result result = run(kFused, 1000);
  EXPECT_EQ(result.device_error, "cuLaunchKernel returned CUDA_ERROR_LAUNCH_FAILED");
  EXPECT_GT(result.statuses[Status::converged], 0U);
  EXPECT_EQ(result.statuses[Status::converged] + result.statuses[Status::cancelled], 1000U);
  EXPECT_EQ(result.minima.size(), 4U);
}

TEST_F(Emulated, AFailureOfEachKindOfCallIsReportedByName) {
  std::set<std::string> injected;
  for (const auto& [place, options] :
       {std::pair(kFused, Options{}),
        {kLibrary, {.solver = {.method = Method::ocp2}}},
        {kLibrary, {.solver = {.exact = true, .max_iterations = 2}}}}) {
    reset_device();
    run(place, 3, options);
    for (const auto& [call, count] : std::map(device().calls)) {
      if (!injected.insert(call).second) continue;
      reset_device();
      device().failing_call = call;
      // The last waits are for streams that are given back, when no result is at stake.
      device().failing_after = call == "cuStreamSynchronize" ? 0 : (count - 1) / 2;
      std::string error;
      try {
        const Result result = run(place, 3, options);
        error = result.device_error;
        if (call.starts_with("cuMemAlloc") && error.empty() &&
            result.statuses.at(Status::converged) == 3)
          continue;
      } catch (const DeviceError& thrown) {
        error = thrown.what();
      }
      EXPECT_THAT(error, HasSubstr(call));
      EXPECT_EQ(leaked_resources(), 0) << call;
    }
  }
  EXPECT_GE(injected.size(), 30U);
}

TEST_F(Emulated, AnIterationAllocatesNothingAndWaitsOnce) {
  for (const Method method : kSafeguarded) {
    const auto measure = [&](std::size_t iterations) {
      reset_device();
      run(kLibrary, 9, {.traces = 9, .solver = {.method = method, .max_iterations = iterations}});
      return device().calls;
    };
    auto brief = measure(1), longer = measure(30);
    EXPECT_EQ(longer["cuMemAlloc"] + longer["cuMemAllocHost"],
              brief["cuMemAlloc"] + brief["cuMemAllocHost"]);
    EXPECT_GT(longer["Thrust"], brief["Thrust"]);
    EXPECT_EQ(longer["cuStreamSynchronize"] - brief["cuStreamSynchronize"],
              longer["Thrust"] - brief["Thrust"]);
  }
}

TEST_F(Emulated, TheLibraryPathRefillsAPlaceThatHasFinished) {
  device().memory = kScarce;
  const Result result = run(kLibrary, 600);
  const int rounds = device().calls["Thrust"];
  // Without refill, each chunk would last as long as its slowest member.
  reset_device();
  run(kLibrary, 600);
  EXPECT_GT(rounds, device().calls["Thrust"]);
  EXPECT_EQ(result.statuses.at(Status::converged), 600U);
}

TEST_F(Emulated, ABandedHessianTakesNoDenseMemory) {
  constexpr int kVariables = 2000;
  device().memory = kScarce + sizeof(double) * kVariables * kVariables / 4;
  const Objective chain(
      fmt::format("sum(i=1..{0}, cosh(x[i]-1)) + sum(i=2..{0}, (x[i]-x[i-1])^2)", kVariables));
  EXPECT_THAT(kLibrary.minimize(chain, {.count = 2, .box = {0, 2}}).best.value().x,
              near(Vector(kVariables, 1), 1e-8));
  EXPECT_EQ(device().calls["cusolverDnDpotrfBatched"], 0);
}

TEST_F(Emulated, EachMethodUsesItsLibrary) {
  run(kFused, 5, {.solver = {.method = Method::ocp2}});
  EXPECT_EQ(device().calls["cusolverDnCreate"], 0);
  run(kLibrary, 5);
  EXPECT_GT(device().calls["cusolverDnDpotrsBatched"], 0);
  EXPECT_EQ(device().calls["cublasDgemvStridedBatched"], 0);
  run(kLibrary, 5, {.solver = {.method = Method::ocp2}});
  EXPECT_GT(
      device().calls["cublasDgemvStridedBatched"] * device().calls["cublasDgemmStridedBatched"], 0);
}

TEST_F(Emulated, ADamagedOrUnwritableCacheCostsOnlyACompilation) {
  const fs::path cache = fs::temp_directory_path() / fmt::format("superlin-cache-{}", getpid());
  const ScopedVariable variable("SUPERLIN_CACHE_DIR", cache);
  const auto solves = [] { return run(kFused, 3).statuses.at(Status::converged) == 3; };
  ASSERT_TRUE(solves());
  const fs::path file = *fs::directory_iterator(cache);
  const auto was_rewritten = [&] {
    fs::last_write_time(file, {});
    EXPECT_TRUE(solves());
    return fs::last_write_time(file) != fs::file_time_type();
  };
  EXPECT_FALSE(was_rewritten());
  std::fstream(file).seekp(-100, std::ios::end) << "damage";
  EXPECT_TRUE(was_rewritten());
  EXPECT_FALSE(was_rewritten());
  const ScopedVariable unwritable("SUPERLIN_CACHE_DIR", file / "not a folder");
  EXPECT_TRUE(solves());
  fs::remove_all(cache);

  reset_device();
  const Objective objective(kHimmelblau);
  for (int call = 0; call < 2; ++call) kFused.minimize(objective, {.points = {1, 1}});
  EXPECT_EQ(device().calls["cuLibraryLoadData"], 1);
}

TEST_F(Emulated, TheHostCannotTouchDeviceMemoryNorAKernelOverrunIt) {
  const gpu::DeviceScope scope(0);
  void* memory = gpu::allocate_on_device(64);
  volatile char* bytes = static_cast<char*>(memory);
  EXPECT_DEATH(bytes[0] = 1, "");
  EXPECT_DEATH(
      {
        const emulated::Access access;
        bytes[64] = 1;
      },
      "");
  gpu::free_on_device(memory);
}

}  // namespace
}  // namespace superlin::test
