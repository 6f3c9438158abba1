// What each problem costs on the GPU's paths, counted on the emulated device, which runs the PTX
// that NVRTC makes. docs/gpu.md explains the keys. An argument scales the batches.
#include <malloc.h>

#include <ctime>
#include <numeric>

#include "cli/workloads.hpp"
#include "cuda/spy.hpp"
#include "emulated/device.hpp"
#include "report/json.hpp"
#include "run/entry.hpp"

namespace superlin::bench {
namespace {

using namespace detail;

struct Tally {
  std::size_t converged = 0, rounds = 0;
};
using Solve = std::function<Tally(std::size_t count, const Solver&, const Context&)>;

double cpu_seconds(const std::function<void()>& work) {
  const std::clock_t begin = std::clock();
  work();
  return static_cast<double>(std::clock() - begin) / CLOCKS_PER_SEC;
}

void measure(Json& json, const char* title, std::size_t count, const Solve& solve) {
  Tally on_cpu, on_gpu;
  double core = HUGE_VAL;
  for (int lap = 0; lap < 5; ++lap) {
    core = std::min(core, cpu_seconds([&] {
                      on_cpu = solve(count, {.device = Device::cpu, .threads = 1}, {});
                    }));
  }
  test::SpyModule spy;
  const Solver solver{.device = Device::cuda, .threads = 1};
  solve(2, solver, {.gpu = &spy});  // Compiles and loads the kernels.
  emulated::device() = {};
  const double seconds = cpu_seconds([&] { on_gpu = solve(count, solver, {.gpu = &spy}); });
  if (100 * on_gpu.converged < 99 * on_cpu.converged)
    throw std::runtime_error(fmt::format("{}: {} converged, and {} on the CPU", title,
                                         on_gpu.converged, on_cpu.converged));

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
  json.field("host_share", (seconds - traffic.seconds) / core);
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
  json.field("compile_seconds", compile_seconds).close();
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

Solve fits_of(const cli::Peaks& spots, Precision precision) {
  return [&spots, precision, model = Model(spots.formula, spots.predictors)](
             std::size_t count, Solver solver, const Context& context) {
    solver.precision = precision;
    const Data data{.x = {spots.u, spots.v}, .y = std::span(spots.y).first(count * spots.points)};
    FitResult result = run_fit(FunctionAccess::of(model), data, {.points = {500, 2, 2, 1, 10}},
                               {.solver = solver}, context);
    // The start and the check take a round each.
    return Tally{result.statuses[Status::converged],
                 std::accumulate(result.iterations.begin(), result.iterations.end(), 2 * count)};
  };
}

}  // namespace
}  // namespace superlin::bench

int main(int count, char** arguments) try {
  using namespace superlin;
  // Freed results stay in the heap, so that later ones land on pages that have been touched.
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
  setenv("SUPERLIN_CACHE_DIR", "", 1);
  const auto scaled = [&](double problems) {
    return static_cast<std::size_t>(problems * (count > 1 ? std::stod(arguments[1]) : 1));
  };
  detail::Output out;
  detail::Json json(out);
  const cli::Peaks spots(scaled(100'000), true);
  bench::measure(json.open('{'), "spot", scaled(100'000),
                 bench::fits_of(spots, Precision::double_precision));
  bench::measure(json, "spot_single", scaled(100'000),
                 bench::fits_of(spots, Precision::single_precision));
  bench::measure(json, "rosenbrock2", scaled(500'000),
                 bench::starts_of(cli::rosenbrock_formula(2), 3, Distinct::point));
  bench::measure(json, "lj13", scaled(1000),
                 bench::starts_of(cli::cluster_formula(13), 1.3, Distinct::value));
  json.close();
  out.commit();
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
