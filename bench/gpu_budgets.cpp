// What each problem costs on the GPU's paths, counted on the emulated device, which runs the PTX
// that NVRTC makes. docs/gpu-budgets.md explains the keys. An argument scales the batches.
#include <cstring>
#include <ctime>
#include <numeric>

#include "cli/workloads.hpp"
#include "cuda/resident/arguments.hpp"
#include "cuda/spy.hpp"
#include "emulated/device.hpp"
#include "engine/dispatch/entry.hpp"
#include "io/report/json.hpp"

namespace superlin::bench {
namespace {

using namespace detail;

/// Lockstep is slow to emulate, so it gets one problem in so many.
constexpr std::size_t kLockstepShare = 4;

struct Tally {
  std::size_t converged = 0, rounds = 0;
  /// Of the caller's inputs and of the results.
  std::size_t bytes = 0;
};
using Solve = std::function<Tally(std::size_t count, const Solver&, const Context&)>;

double cpu_seconds(const std::function<void()>& work) {
  const std::clock_t begin = std::clock();
  work();
  return static_cast<double>(std::clock() - begin) / CLOCKS_PER_SEC;
}

template <class... Arrays>
std::size_t bytes_of(const Arrays&... arrays) {
  return (std::span(arrays).size_bytes() + ...);
}

/// A second call, on a large device that does nothing.
void measure_host(Json& json, std::size_t count, const Solve& solve, double core_seconds) {
  constexpr int kLaps = 5, kMultiprocessors = 128;
  test::SpyModule spy;
  spy.release();
  emulated::device() = {};
  emulated::device().does_nothing = true;
  emulated::device().memory = std::size_t{8} << 30;
  emulated::device().multiprocessors = kMultiprocessors;
  emulated::device().answer = [](void* to, std::size_t size) {
    if (size == sizeof(gpu::Control)) static_cast<gpu::Control*>(to)->finished = ~0U;
  };
  const Solver solver{.device = Device::cuda};
  const std::vector<char> source(solve(count, solver, {.gpu = &spy}).bytes + 1, 1);
  auto& calls = emulated::device().calls;
  calls.clear();
  double host = HUGE_VAL, copy = HUGE_VAL;
  for (int lap = 0; lap < kLaps; ++lap) {
    host = std::min(host, cpu_seconds([&] { solve(count, solver, {.gpu = &spy}); }));
    copy = std::min(copy, cpu_seconds([&] {
                      const auto fresh = std::make_unique_for_overwrite<char[]>(source.size());
                      asm volatile(""
                                   :
                                   : "r"(std::memcpy(fresh.get(), source.data(), source.size()))
                                   : "memory");
                    }));
  }
  json.field("host_share", host / core_seconds);
  if (source.size() > 1) json.field("host_copies", host / copy);
  json.field("allocations", calls["cuMemAlloc"] + calls["cuMemAllocHost"] +
                                calls["cuStreamCreate"] + calls["cuEventCreate"]);
  spy.release();
}

/// Each lane gets many problems, as in a batch that is large beside its device.
double lane_use(std::size_t count, const Solve& solve) {
  constexpr double kLanes = 32;
  emulated::device() = {};
  emulated::device().order = emulated::Order::lockstep;
  solve(count, {.device = Device::cuda, .threads = 1}, {.gpu = superlin_gpu_module()});
  const emulated::Traffic& traffic = emulated::device().traffic;
  return static_cast<double>(traffic.instructions) / static_cast<double>(traffic.issued) / kLanes;
}

/// The host is timed on `problems`, and the kernels are counted on `count` of them.
void measure(Json& json, const char* title, std::size_t problems, std::size_t count,
             const Solve& solve) {
  Tally on_cpu, on_gpu;
  const double core =
      cpu_seconds([&] { on_cpu = solve(count, {.device = Device::cpu, .threads = 1}, {}); });
  emulated::device() = {};
  test::SpyModule spy;
  const Solver solver{.device = Device::cuda, .threads = 1};
  solve(2, solver, {.gpu = &spy});  // Compiles and loads the kernels.
  emulated::device() = {};
  on_gpu = solve(count, solver, {.gpu = &spy});
  if (100 * on_gpu.converged < 99 * on_cpu.converged || 20 * spy.deferred > count)
    throw std::runtime_error(fmt::format("{}: {} converged, and {} on the CPU; {} were left to it",
                                         title, on_gpu.converged, on_cpu.converged, spy.deferred));

  const emulated::Traffic traffic = emulated::device().traffic;
  const auto each = [&](std::size_t total) {
    return std::round(1000 * static_cast<double>(total) / static_cast<double>(count)) / 1000;
  };
  // One launch of `draw` proves the device, and each other begins a chunk.
  const int chunks = emulated::device().lookups["draw"] - 1;
  const Stopwatch stopwatch;
  const test::Resources resources(gpu::compile(spy.source, 80).log);
  const double compile_seconds = stopwatch.seconds();
  json.key(title).open('{').field("problems", count);
  json.field("bytes_up", each(traffic.bytes_up)).field("bytes_down", each(traffic.bytes_down));
  // The interpreter cannot see ptxas's spills, so each round is taken to write and read them all.
  const std::size_t spilled = on_gpu.rounds * (resources.spill_bytes + resources.spill_load_bytes);
  json.field("global_bytes", each(traffic.global_bytes + spilled));
  if (!spy.design.by_warps)
    json.field("instructions", each(traffic.instructions))
        .field("moves", each(traffic.moves))
        .field("double_instructions", each(traffic.doubles));
  json.field("waits", static_cast<double>(traffic.waits) / chunks);
  json.field("registers", resources.registers).field("spill_bytes", resources.spill_bytes);
  json.field("compile_seconds", compile_seconds)
      .field("lane_use", lane_use(count / kLockstepShare + 1, solve));
  measure_host(json, problems, solve,
               core * static_cast<double>(problems) / static_cast<double>(count));
  json.close();
}

Solve starts_of(const std::string& formula, double box, Distinct distinct) {
  return [=, objective = Objective(formula)](std::size_t count, const Solver& solver,
                                             const Context& context) {
    Result result =
        run_minimize(FunctionAccess::of(objective), {.count = count, .box = {-box, box}},
                     {.distinct = distinct, .keep_starts = false, .solver = solver}, context);
    return Tally{result.statuses[Status::converged], result.work.factorisations + count};
  };
}

/// `y` stands for the spots' own responses.
template <class T>
Solve fits_of(const cli::Peaks& spots, const std::vector<T>& y, Precision precision,
              bool keeps_covariance) {
  return [=, &spots, &y, model = Model(spots.formula, spots.predictors)](
             std::size_t count, Solver solver, const Context& context) {
    solver.precision = precision;
    const std::span responses = std::span(y).first(count * spots.points);
    FitResult result = run_fit(FunctionAccess::of(model), {.x = {spots.u, spots.v}, .y = responses},
                               {.points = {500, 2, 2, 1, 10}},
                               {.keep_covariance = keeps_covariance, .solver = solver}, context);
    // The start and the check take a round each.
    return Tally{
        result.statuses[Status::converged],
        std::accumulate(result.iterations.begin(), result.iterations.end(), 2 * count),
        bytes_of(responses, result.status, result.kink, result.parameters, result.standard_errors,
                 result.covariance, result.rss, result.dof, result.iterations)};
  };
}

Solve fits_of(const cli::StagedCurves& curves) {
  return [&curves, model = Model(curves.formula, curves.predictors)](
             std::size_t count, const Solver& solver, const Context& context) {
    const std::span responses = std::span(curves.y).first(count * curves.points());
    const std::span starts = std::span(curves.starts).first(count * model.parameters().size());
    FitResult result = run_fit(FunctionAccess::of(model),
                               {.x = {curves.x.begin(), curves.x.end()}, .y = responses},
                               {.points = starts}, {.solver = solver}, context);
    return Tally{
        result.statuses[Status::converged],
        std::accumulate(result.iterations.begin(), result.iterations.end(), 2 * count),
        bytes_of(responses, starts, result.parameters, result.standard_errors, result.covariance)};
  };
}

}  // namespace
}  // namespace superlin::bench

int main(int count, char** arguments) try {
  using namespace superlin;
  setenv("SUPERLIN_CACHE_DIR", "", 1);
  const auto scaled = [&](double problems) {
    return static_cast<std::size_t>(problems * (count > 1 ? std::stod(arguments[1]) : 1));
  };
  detail::Output out;
  detail::Json json(out);
  const std::size_t million = scaled(1'000'000), fits = scaled(100'000);
  const cli::Peaks spots(million, true);
  std::vector<std::uint16_t> counts;
  for (const double y : spots.y)
    counts.push_back(static_cast<std::uint16_t>(std::lround(std::max(y, 0.0))));
  constexpr auto kSingle = Precision::single_precision;
  bench::measure(json.open('{'), "spot", million, fits,
                 bench::fits_of(spots, spots.y, Precision::double_precision, true));
  bench::measure(json, "spot_single", million, fits, bench::fits_of(spots, spots.y, kSingle, true));
  bench::measure(json, "camera", million, fits, bench::fits_of(spots, counts, kSingle, false));
  bench::measure(json, "rosenbrock2", million, scaled(500'000),
                 bench::starts_of(cli::rosenbrock_formula(2), 3, Distinct::point));
  bench::measure(json, "lj13", scaled(100'000), scaled(1000),
                 bench::starts_of(cli::cluster_formula(13), 1.3, Distinct::value));
  const std::size_t curves = scaled(100'000);
  bench::measure(json, "lifetimes", curves, scaled(8000),
                 bench::fits_of(cli::StagedCurves::lifetimes(curves)));
  bench::measure(json, "drug", curves, scaled(8000),
                 bench::fits_of(cli::StagedCurves::drug(curves)));
  json.close();
  out.commit();
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
