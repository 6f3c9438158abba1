// What the resident kernels promise beyond the right answers.
#include <regex>

#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"

namespace superlin::test {
namespace {

using emulated::Order;
using Resident = Emulated;

/// A thread's problem, a warp's, and one with bounds.
std::vector<Result> solve_each_kind(const Place& place, const Options& options = {}) {
  Options bounded = options;
  bounded.bounds = {-1.0, 0.8};
  return {place.minimize(Objective(kHimmelblau), {.count = 200, .box = {-5, 5}}, options),
          place.minimize(Objective(cluster_formula(4)), {.count = 3, .box = {-1, 1}}, options),
          place.minimize(Objective(rosenbrock_formula(3)), {.count = 70, .box = {-2, 2}}, bounded)};
}

void expect_same_bits(const std::vector<Result>& found, const std::vector<Result>& expected) {
  for (std::size_t k = 0; k < found.size(); ++k) {
    EXPECT_EQ(found[k].starts.x, expected[k].starts.x);
    EXPECT_EQ(found[k].starts.iterations, expected[k].starts.iterations);
    ASSERT_EQ(found[k].minima.size(), expected[k].minima.size());
    for (std::size_t m = 0; m < found[k].minima.size(); ++m) {
      EXPECT_EQ(found[k].minima[m].start, expected[k].minima[m].start);
      EXPECT_EQ(found[k].minima[m].hits, expected[k].minima[m].hits);
    }
  }
}

TEST_F(Resident, NoBitDependsOnTheOrderOfThreadsOrOnTheSlices) {
  const std::vector<Result> expected = solve_each_kind(kFused);
  Place place = kFused;
  for (const Order order : {Order::forward, Order::backward, Order::lockstep}) {
    place.order = order;
    expect_same_bits(solve_each_kind(place), expected);
  }
  SpyModule spy;
  spy.edit = [](gpu::Design& design) { design.rounds = 1; };
  place.module = &spy;
  expect_same_bits(solve_each_kind(place), expected);
}

TEST_F(Resident, TheClockEndsASliceThatItsRoundsWouldNot) {
  const std::vector<Result> expected = solve_each_kind(kFused);
  const int launches = std::exchange(device().lookups["solve"], 0);
  SpyModule spy;
  spy.edit = [](gpu::Design& design) { design.nanoseconds = 1; };
  Place place = kFused;
  place.module = &spy;
  expect_same_bits(solve_each_kind(place), expected);
  EXPECT_GT(device().lookups["solve"], 3 * launches);
}

TEST_F(Resident, ASecondCallAllocatesNothingUntilTheDeviceIsReleased) {
  const auto allocations = [] {
    device().calls.clear();
    run(kFused, 300);
    auto& calls = device().calls;
    return calls["cuMemAlloc"] + calls["cuMemAllocHost"] + calls["cuStreamCreate"] +
           calls["cuEventCreate"];
  };
  const int first = allocations();
  EXPECT_GT(first, 0);
  EXPECT_EQ(allocations(), 0);
  EXPECT_EQ(leaked_resources(), 0);
  EXPECT_EQ(allocations(), first);
}

TEST_F(Resident, NoContextIsCreatedOnAnotherGpu) {
  device().count = 2;
  superlin_gpu_module()->prove(1);
  superlin_gpu_module()->allocate(1, 10).reset();
  superlin_gpu_module()->release();
  EXPECT_EQ(device().contexts, std::set{1});
  EXPECT_EQ(emulated::Device::current, -1);
}

TEST_F(Resident, AParkedFitKeepsItsObservations) {
  const cli::Peaks spots(150, true);
  const auto fit_on = [&](const Place& place) {
    return place.fit(Model(spots.formula, spots.predictors),
                     {.x = {spots.u, spots.v}, .y = spots.y}, {.points = spots.starts});
  };
  SpyModule spy;
  spy.edit = [](gpu::Design& design) { design.rounds = 2; };
  Place sliced = kFused;
  sliced.module = &spy;
  const FitResult found = fit_on(sliced);
  EXPECT_EQ(found.covariance, fit_on(kFused).covariance);
  EXPECT_THAT(found.parameters, near(fit_on(kCpu).parameters, 1e-5));
}

TEST_F(Resident, ThreadsStageAndUnpackEveryFit) {
  // A line costs the interpreter little, and these are enough bytes for several threads each way.
  constexpr std::size_t kFits = 32'000;
  Vector y;
  for (std::size_t k = 0; k < 10 * kFits; ++k) y.push_back(std::sin(1.0 * k * k));
  const Model line("a + b*t", {"t"});
  const Data data{.x = {Vector{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}}, .y = y};
  const FitResult found = kFused.fit(line, data, {.points = {0, 0}}, {.solver = {.threads = 5}}),
                  expected = kCpu.fit(line, data, {.points = {0, 0}});
  EXPECT_EQ(found.device_share, 1);
  EXPECT_EQ(found.status, expected.status);
  EXPECT_EQ(found.dof, expected.dof);
  EXPECT_THAT(found.parameters, near(expected.parameters, 1e-6));
  EXPECT_THAT(found.covariance, near(expected.covariance, 1e-9));
}

TEST_F(Resident, AMissingBarrierIsCaught) {
  device().edit_ptx = [](std::string& text) {
    // The first few guard indices, without which the kernel fails in another way.
    std::size_t at = 0;
    for (int kept = 0; kept < 8; ++kept) at = text.find("bar.warp.sync", at) + 1;
    text = text.substr(0, at) +
           std::regex_replace(text.substr(at), std::regex("bar.warp.sync[^;]*;"), "");
  };
  EXPECT_DEATH(kFused.minimize(Objective(cluster_formula(4)), {.count = 3, .box = {-1, 1}}),
               "barrier");
}

TEST_F(Resident, SampledStartsCrossToTheDeviceInUnderAByteEach) {
  EXPECT_EQ(run(kFused, 8000, {.keep_starts = false}).minima.size(), 4U);
  EXPECT_LT(device().traffic.bytes_up + device().traffic.bytes_down, 8000U);
  EXPECT_LE(device().traffic.waits, device().lookups["draw"]);
}

TEST_F(Resident, CancellingKeepsWhatHasFinished) {
  SpyModule spy;
  spy.edit = [](gpu::Design& design) { design.rounds = 5; };
  Place place = kFused;
  place.module = &spy;
  Result result =
      run(place, 100'000,
          {.solver = {.progress = [](std::size_t done, std::size_t) { return done == 0; }}});
  EXPECT_GT(result.statuses[Status::converged], 0U);
  EXPECT_GT(result.statuses[Status::cancelled], 0U);
  EXPECT_EQ(result.statuses[Status::converged] + result.statuses[Status::cancelled], 100'000U);
  EXPECT_EQ(result.minima.size(), 4U);
}

TEST_F(Resident, AFitGuessesItsStartsAndKeepsTheBest) {
  Vector t, y;
  for (int k = 0; k < 20; ++k) t.push_back(k / 2.0), y.push_back(700 * std::exp(-k / 6.0) + 40);
  for (const Loss loss : {Loss::squares, Loss::poisson, Loss::huber}) {
    const FitResult result = kFused.fit(Model("a*exp(-t/tau)+c", {"t"}), {.x = {t}, .y = y}, {},
                                        {.bounds = {0.0, 1e4}, .loss = loss});
    EXPECT_THAT(result.parameters, near({700, 3, 40}, 1e-5));
  }
}

// (a^2 - 4)^2 + (a - 2)^2 / 100 is 0 at 2, and has a higher minimum beyond the hill near 0.
TEST_F(Resident, HitsAreTheStartsInTheBestBasin) {
  const FitResult result =
      kFused.fit(Model("if(t == 0, a^2, a/10)", {"t"}), {.x = {Vector{0, 1}}, .y = Vector{4, 0.2}},
                 {.count = 64, .box = {-3, 3}}, {.absolute_sigma = true});
  EXPECT_THAT(result.hits,
              testing::ElementsAre(testing::AllOf(testing::Ge(31U), testing::Le(33U))));
  ASSERT_EQ(result.start_costs.size(), 64U);
  EXPECT_NEAR(result.start_costs.back(), 0.16, 1e-3);
}

TEST_F(Resident, AWarpFitsTenParameters) {
  std::string formula = "0";
  Vector truth, t, y(60);
  for (int k = 1; k <= 10; ++k)
    formula += fmt::format("+a{0}*sin({0}*t)", k), truth.push_back(1.0 / k);
  for (int i = 0; i < 60; ++i) {
    t.push_back(std::numbers::pi * i / 30);
    for (int k = 1; k <= 10; ++k) y[i] += std::sin(k * t[i]) / k;
  }
  const FitResult result = kFused.fit(Model(formula, {"t"}), {.x = {t}, .y = y, .sigma = 2.0},
                                      {.points = Vector(10, 0)}, {.absolute_sigma = true});
  EXPECT_THAT(result.parameters, near(truth, 1e-9));
  // The sines are orthogonal, each with a squared norm of 30.
  EXPECT_THAT(result.standard_errors, near(Vector(10, 2 / std::sqrt(30)), 1e-9));
}

TEST_F(Resident, ArraysOnTheDeviceStayThere) {
  const cli::Peaks spots(200, true);
  const Model model(spots.formula, spots.predictors);
  const Starts start{.points = {500, 2, 2, 1, 10}};
  const FitResult expected = kFused.fit(model, {.x = {spots.u, spots.v}, .y = spots.y}, start);
  detail::GpuModule& module = *superlin_gpu_module();
  const auto y = module.allocate(0, spots.y.size());
  module.copy(0, y.get(), spots.y.data(), spots.y.size() * sizeof(double));
  reset_device();
  const FitResult found =
      kFused.fit(model, {.x = {spots.u, spots.v}, .y = Numbers::on_device(y.get(), spots.y.size())},
                 start, {.results_on_device = true});
  EXPECT_LT(device().traffic.bytes_up + device().traffic.bytes_down, 200 * 30U);
  EXPECT_GT(device().calls["cuStreamSynchronize(legacy)"], 0);
  Vector parameters(expected.parameters.size());
  module.copy(0, parameters.data(), found.on_device.parameters.get(),
              parameters.size() * sizeof(double));
  EXPECT_EQ(parameters, expected.parameters);
  EXPECT_THAT(refusal([&] {
                kFused.fit(model,
                           {.x = {spots.u, spots.v}, .y = Numbers::on_device(spots.y.data(), 25)},
                           start);
              }),
              HasSubstr("not in a GPU's memory"));
}

TEST_F(Resident, TheCallersDeviceIsRestored) {
  device().count = 2;
  emulated::Device::current = 1;
  run(kFused, 3);
  EXPECT_EQ(emulated::Device::current, 1);
}

}  // namespace
}  // namespace superlin::test
