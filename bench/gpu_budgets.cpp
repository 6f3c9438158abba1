// What each problem costs on the GPU's paths, counted on the emulated device, which runs the PTX
// that NVRTC makes. docs/gpu-budgets.md explains the keys. The first argument scales the batches,
// and any further ones name the workloads.
#include <fstream>
#include <set>

#include "cli/workloads.hpp"
#include "control/solve.hpp"
#include "engine/dispatch/entry.hpp"
#include "gpu_replay.hpp"
#include "io/report/json.hpp"
#include "minimize/family.hpp"

namespace superlin::bench {
namespace {

using namespace detail;

/// Lockstep is slow to emulate, so it gets one problem in so many.
constexpr std::size_t kLockstepShare = 4;

struct Tally {
  std::size_t converged = 0, rounds = 0;
  /// Of the results' values, to tell whether two calls gave the same.
  double sum = 0;
  double device_share = 0;
};
/// It makes the call. What it returns keeps the results, and tallies them.
using Solve =
    std::function<std::function<Tally()>(std::size_t count, const Solver&, const Context&)>;

int allocations() {
  auto& calls = emulated::device().calls;
  return calls["cuMemAlloc"] + calls["cuMemAllocHost"] + calls["cuStreamCreate"] +
         calls["cuEventCreate"];
}

void require_as_on_cpu(const char* title, const Tally& on_gpu, const Tally& on_cpu) {
  if (100 * on_gpu.converged < 99 * on_cpu.converged)
    throw std::runtime_error(fmt::format("{}: {} converged, and {} on the CPU", title,
                                         on_gpu.converged, on_cpu.converged));
}

/// Later calls on a large device that takes no time, beside the same call on one CPU thread.
void measure_host(Json& json, const char* title, std::size_t count, const Solve& solve) {
  constexpr int kLaps = 3, kMultiprocessors = 128, kThreads = 16;
  Recorder recorder;
  superlin_gpu_module()->release();
  emulated::device() = {};
  emulated::device().memory = std::size_t{16} << 30;
  emulated::device().multiprocessors = kMultiprocessors;
  recorder.record();
  const Solver solver{.device = Device::cuda, .threads = kThreads};
  const Tally recorded = solve(count, solver, {.gpu = &recorder.stand_ins})();
  const int first_allocations = allocations();
  double path = HUGE_VAL, core = HUGE_VAL, caller = 0, others = 0;
  for (int lap = 0; lap < kLaps; ++lap) {
    recorder.replay();
    double all = -seconds_of(CLOCK_PROCESS_CPUTIME_ID), own = -seconds_of(CLOCK_THREAD_CPUTIME_ID);
    auto tally = solve(count, solver, {.gpu = superlin_gpu_module()});
    own += seconds_of(CLOCK_THREAD_CPUTIME_ID), all += seconds_of(CLOCK_PROCESS_CPUTIME_ID);
    if (tally().sum != recorded.sum || tally().converged != recorded.converged)
      throw std::runtime_error(fmt::format("{}: the replay gave other results", title));
    const double in_caller = own - recorder.callers_copying,
                 in_others = std::max(all - own - recorder.others_copying, 0.0);
    if (const double seconds = in_caller + in_others / (kThreads - 1); seconds < path)
      path = seconds, caller = in_caller, others = in_others;

    tally = nullptr;
    const double begun = seconds_of(CLOCK_PROCESS_CPUTIME_ID);
    tally = solve(count, {.device = Device::cpu, .threads = 1}, {});
    core = std::min(core, seconds_of(CLOCK_PROCESS_CPUTIME_ID) - begun);
    require_as_on_cpu(title, recorded, tally());
  }
  json.field("host_path", path / core).field("host_problems", count);
  json.field("caller_seconds", caller).field("others_seconds", others).field("core_seconds", core);
  json.field("device_share", recorded.device_share);
  json.field("allocations", allocations() - first_allocations);
  superlin_gpu_module()->release();
  emulated::device() = {};
}

/// Each lane gets many problems, as in a batch that is large beside its device.
double lane_use(std::size_t count, const Solve& solve) {
  constexpr double kLanes = 32;
  emulated::device() = {};
  emulated::device().order = emulated::Order::lockstep;
  solve(count, {.device = Device::cuda, .threads = 1}, {.gpu = superlin_gpu_module()});
  const emulated::Traffic& traffic = emulated::device().traffic;
  return static_cast<double>(traffic.used_lanes) / static_cast<double>(traffic.issued) / kLanes;
}

void count_kernels(Json& json, const char* title, std::size_t count, const Solve& solve) {
  const Tally on_cpu = solve(count, {.device = Device::cpu, .threads = 1}, {})();
  emulated::device() = {};
  test::SpyModule spy;
  const Solver solver{.device = Device::cuda, .threads = 1};
  solve(2, solver, {.gpu = &spy});  // Compiles and loads the kernels.
  const bool is_interior = std::exchange(spy.interior_batches, 0) > 0;
  emulated::device() = {};
  const Tally on_gpu = solve(count, solver, {.gpu = &spy})();
  require_as_on_cpu(title, on_gpu, on_cpu);
  if (20 * spy.deferred > count)
    throw std::runtime_error(fmt::format("{}: {} were left to the CPU", title, spy.deferred));

  const emulated::Traffic traffic = emulated::device().traffic;
  const auto each = [&](std::size_t total) {
    return std::round(1000 * static_cast<double>(total) / static_cast<double>(count)) / 1000;
  };
  // One launch of `draw` proves the device, and each other begins a chunk.
  const int chunks = is_interior ? spy.interior_batches : emulated::device().lookups["draw"] - 1;
  const Stopwatch stopwatch;
  const test::Resources resources(gpu::compile(spy.source, 80).log,
                                  is_interior ? "interior" : "solve");
  const double compile_seconds = stopwatch.seconds();
  json.field("problems", count);
  json.field("bytes_up", each(traffic.bytes_up)).field("bytes_down", each(traffic.bytes_down));
  // The interpreter cannot see ptxas's spills, so each round is taken to write and read them all.
  // The check of an ODE, or of a solve in float, is one more.
  const std::size_t rounds =
      on_gpu.rounds + (emulated::device().lookups["confirm"] > 0 || spy.design.rough ? count : 0);
  const std::size_t spilled = rounds * (resources.spill_bytes + resources.spill_load_bytes);
  json.field("global_bytes", each(traffic.global_bytes + spilled));
  if (!spy.design.by_warps)
    json.field("instructions", each(traffic.instructions))
        .field("moves", each(traffic.moves))
        .field("double_instructions", each(traffic.doubles));
  json.field("waits", static_cast<double>(traffic.waits) / chunks);
  json.field("registers", resources.registers).field("spill_bytes", resources.spill_bytes);
  json.field("compile_seconds", compile_seconds)
      .field("lane_use", lane_use(count / kLockstepShare + 1, solve));
}

Solve starts_of(const std::string& formula, double box, Distinct distinct) {
  return [=, objective = Objective(formula)](std::size_t count, const Solver& solver,
                                             const Context& context) {
    return [count, result = run_minimize(
                       FunctionAccess::of(objective), {.count = count, .box = {-box, box}},
                       {.distinct = distinct, .keep_starts = false, .solver = solver}, context)] {
      return Tally{result.statuses.at(Status::converged), result.work.factorisations + count,
                   result.best.value().value, result.device_share};
    };
  };
}

std::function<Tally()> fit_and_keep(const Model& model, const Data& data, const Starts& starts,
                                    const FitOptions& options, const Context& context) {
  return [result = run_fit(FunctionAccess::of(model), data, starts, options, context)] {
    // The start and the verdict take a round each.
    Tally tally{result.statuses.at(Status::converged),
                std::accumulate(result.iterations.begin(), result.iterations.end(),
                                2 * result.status.size()),
                0, result.device_share};
    for (const auto* values : {&result.rss, &result.draws.mean}) {
      for (const double value : *values) tally.sum += std::isfinite(value) ? value : 0;
    }
    return tally;
  };
}

/// `y` stands for the spots' own responses.
template <class T>
Solve fits_of(const cli::Peaks& spots, const std::vector<T>& y, Precision precision,
              bool keeps_covariance) {
  return [=, &spots, &y, model = Model(spots.formula, spots.predictors)](
             std::size_t count, Solver solver, const Context& context) {
    solver.precision = precision;
    return fit_and_keep(model,
                        {.x = {spots.u, spots.v}, .y = std::span(y).first(count * spots.points)},
                        {.points = {500, 2, 2, 1, 10}},
                        {.keep_covariance = keeps_covariance, .solver = solver}, context);
  };
}

Solve fits_of(const cli::StagedCurves& curves, Precision precision) {
  return [&curves, precision, model = Model(curves.formula, curves.predictors)](
             std::size_t count, Solver solver, const Context& context) {
    solver.precision = precision;
    return fit_and_keep(
        model,
        {.x = {curves.x.begin(), curves.x.end()},
         .y = std::span(curves.y).first(count * curves.points())},
        {.points = std::span(curves.starts).first(count * model.parameters().size())},
        {.solver = solver}, context);
  };
}

/// The posteriors of bench/posterior.py: two exponentials in 64 points, with a known noise.
Solve posteriors(std::size_t most) {
  constexpr double kNoise = 0.02;
  constexpr int kPoints = 64;
  std::vector<double> t, y;
  for (int k = 0; k < kPoints; ++k) t.push_back(10.0 * k / (kPoints - 1));
  std::mt19937_64 random(1);
  std::normal_distribution<double> noise(0, kNoise);
  for (std::size_t k = 0; k < most * kPoints; ++k)
    y.push_back(2 * std::exp(-t[k % kPoints] / 0.4) + std::exp(-t[k % kPoints] / 3) +
                noise(random));
  return [=, model = Model("a*exp(-t/fast) + b*exp(-t/slow)", {"t"})](
             std::size_t count, const Solver& solver, const Context& context) {
    return fit_and_keep(model,
                        {.x = {t}, .y = std::span(y).first(count * kPoints), .sigma = kNoise},
                        {.points = {2, 0.4, 1, 3}},
                        {.bounds = {{0, 0.01, 0, 1}, {10, 1, 10, 20}},
                         .absolute_sigma = true,
                         .solver = solver,
                         .intervals = Intervals::posterior},
                        context);
  };
}

/// The curves of a real drug screen, over and over, with no start. Its table has the columns plate,
/// drug, dose and viability, and each curve's rows together.
Solve screen(std::istream& table, std::size_t count) {
  std::vector<double> doses, shares;
  std::vector<std::size_t> offsets;
  std::string line, last;
  for (std::getline(table, line); std::getline(table, line);) {
    const std::size_t share = line.rfind(','), dose = line.rfind(',', share - 1);
    if (line.substr(0, dose) != last) offsets.push_back(doses.size());
    last = line.substr(0, dose);
    doses.push_back(std::stod(line.substr(dose + 1)));
    shares.push_back(std::stod(line.substr(share + 1)));
  }
  const std::size_t curves = offsets.size();
  offsets.push_back(doses.size());
  for (std::size_t k = curves; k < count; ++k) {
    for (std::size_t row = offsets[k - curves]; row < offsets[k - curves + 1]; ++row)
      doses.push_back(doses[row]), shares.push_back(shares[row]);
    offsets.push_back(doses.size());
  }
  offsets.resize(count + 1), doses.resize(offsets.back()), shares.resize(offsets.back());
  return [=, model = Model("bottom + (top - bottom)/(1 + (x/IC50)^h)", {"x"})](
             std::size_t, const Solver& solver, const Context& context) {
    return fit_and_keep(model, {.x = {doses}, .y = shares, .offsets = offsets}, {},
                        {.solver = solver}, context);
  };
}

/// The subjects of a trial, over and over. Its table has the columns subject, weight, dose, time
/// and concentration, and as many rows for each subject.
Solve population(std::istream& table, std::size_t count) {
  constexpr std::size_t kRowsEach = 11;
  std::array<std::vector<double>, 5> columns;
  std::string cell;
  std::getline(table, cell);
  for (std::size_t k = 0; std::getline(table, cell, k % 5 == 4 ? '\n' : ','); ++k)
    columns.at(k % 5).push_back(std::stod(cell));
  for (std::vector<double>& column : columns) {
    for (std::size_t row = 0; column.size() < count * kRowsEach; ++row)
      column.push_back(column[row]);
    column.resize(count * kRowsEach);
  }
  const Model model = Model(
                          "ka = exp(lka); k = exp(lCL - lV); "
                          "y ~ normal(dose*ka/(exp(lV)*(ka - k))*(exp(-k*t) - exp(-ka*t)), s)",
                          {"dose", "t"})
                          .with_random({"lka", "lCL", "lV"});
  return [=](std::size_t, const Solver& solver, const Context& context) {
    return fit_and_keep(model,
                        {.x = {columns[2], columns[3]}, .y = columns[4], .points = kRowsEach},
                        {.points = {0, -3, -1, 1, 0.5, 0.5, 0.5}}, {.solver = solver}, context);
  };
}

std::function<Tally()> tally_of(Solutions found) {
  return [found = std::move(found)] {
    return Tally{found.statuses.at(Status::converged), found.work.factorisations,
                 std::accumulate(found.value.begin(), found.value.end(), 0.0), found.device_share};
  };
}

/// An arm of three links reaches each of many targets, from as near to its rest as it can.
Solve arms(std::size_t most) {
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> first(-1.5, 1.5), second(0.1, 1.7), third(0, 2);
  std::vector<double> targets;
  for (std::size_t k = 0; k < most; ++k) {
    const double a = first(random), b = a + second(random), c = b + third(random);
    targets.push_back(std::cos(a) + 0.8 * std::cos(b) + 0.6 * std::cos(c));
    targets.push_back(std::sin(a) + 0.8 * std::sin(b) + 0.6 * std::sin(c));
  }
  const Objective arm(R"((a - 0.3)^2 + (b - 0.8)^2 + (c - 0.8)^2
      subject to cos(a) + 0.8*cos(a + b) + 0.6*cos(a + b + c) == px
      subject to sin(a) + 0.8*sin(a + b) + 0.6*sin(a + b + c) == py)",
                      {"px", "py"});
  return [=](std::size_t count, const Solver& solver, const Context& context) {
    return tally_of(run_family(
        FunctionAccess::of(arm), std::span(targets).first(2 * count), {.points = {0.3, 0.8, 0.8}},
        {.bounds = {{-1.5, 0.1, 0}, {1.5, 1.7, 2}}, .solver = solver}, context));
  };
}

/// The swing-ups of bench/control.py.
Solve pendulums(std::size_t most) {
  std::mt19937_64 random(1);
  std::vector<double> states(2 * most);
  for (double& state : states) state = std::uniform_real_distribution<double>(-1, 1)(random);
  const ControlProblem pendulum(R"(T = 2.5; control u, over = T, count = 50
      a' = w; w' = -9.81*sin(a) - 0.1*w + u; a(0) = a0; w(0) = w0
      integral((a - pi)^2 + 0.1*w^2 + 0.05*u^2) + 50*(a(T) - pi)^2 + 5*w(T)^2)",
                                {"a0", "w0"});
  return [=](std::size_t count, const Solver& solver, const Context& context) {
    return tally_of(run_control(ControlAccess::of(pendulum), std::span(states).first(2 * count), {},
                                {.bounds = {-6, 6}, .solver = solver}, {}, context));
  };
}

void measure_all(double scale, const std::set<std::string>& chosen) {
  const auto scaled = [&](double problems) {
    return std::max<std::size_t>(static_cast<std::size_t>(problems * scale), 2);
  };
  Output out;
  Json json(out);
  json.open('{');
  // The host is timed on `problems`, and the kernels are counted on `counted` of them.
  const auto measure = [&](const char* title, std::size_t problems, std::size_t counted,
                           const Solve& solve) {
    if (!chosen.empty() && !chosen.contains(title)) return;
    json.key(title).open('{');
    if (counted > 0) count_kernels(json, title, counted, solve);
    if (problems > 0) measure_host(json, title, problems, solve);
    json.close();
  };
  const std::size_t million = scaled(1'000'000), fits = scaled(100'000), curves = scaled(100'000);
  const cli::Peaks spots(million, true);
  std::vector<std::uint16_t> counts;
  for (const double y : spots.y)
    counts.push_back(static_cast<std::uint16_t>(std::lround(std::max(y, 0.0))));
  constexpr auto kSingle = Precision::single_precision, kDouble = Precision::double_precision;
  measure("spot", million, fits, fits_of(spots, spots.y, kDouble, true));
  measure("spot_single", million, fits, fits_of(spots, spots.y, kSingle, true));
  measure("camera", million, fits, fits_of(spots, counts, kSingle, false));
  measure("rosenbrock2", million, scaled(500'000),
          starts_of(cli::rosenbrock_formula(2), 3, Distinct::point));
  measure("lj13", scaled(100'000), scaled(1000),
          starts_of(cli::cluster_formula(13), 1.3, Distinct::value));
  const auto lifetimes = cli::StagedCurves::lifetimes(curves),
             drug = cli::StagedCurves::drug(curves);
  measure("lifetimes", curves, scaled(8000), fits_of(lifetimes, kDouble));
  measure("lifetimes_single", 0, scaled(8000), fits_of(lifetimes, kSingle));
  measure("drug", curves, scaled(8000), fits_of(drug, kDouble));
  measure("drug_single", 0, scaled(8000), fits_of(drug, kSingle));
  measure("arm", scaled(100'000), scaled(2000), arms(scaled(100'000)));
  measure("pendulum", scaled(10'000), scaled(64), pendulums(scaled(10'000)));
  if (std::ifstream table("../shared/data/hts007/viability.csv"); table) {
    measure("screen", scaled(43'200), 0, screen(table, scaled(43'200)));
  } else {
    std::fputs("screen is left out, as it needs ../shared/data/hts007\n", stderr);
  }
  measure("posterior", scaled(2000), 0, posteriors(scaled(2000)));
  if (std::ifstream table("../shared/cases/populations/theoph1000.csv"); table) {
    measure("population", scaled(10'000), 0, population(table, scaled(10'000)));
  } else {
    std::fputs("population is left out, as it needs ../shared/cases/populations\n", stderr);
  }
  json.close();
  out.commit();
}

}  // namespace
}  // namespace superlin::bench

int main(int count, char** arguments) try {
  setenv("SUPERLIN_CACHE_DIR", "", 1);
  superlin::bench::measure_all(count > 1 ? std::stod(arguments[1]) : 1,
                               {arguments + std::min(count, 2), arguments + count});
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
