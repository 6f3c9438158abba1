#include <algorithm>
#include <numeric>

#include "cli/commands.hpp"
#include "cli/hardware.hpp"
#include "cli/settings.hpp"
#include "cli/workloads.hpp"
#include "io/report/page.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

struct Case {
  std::string name;
  Method method;
  std::vector<std::size_t> batches;
  /// Returns the seconds, and whether the answers were right.
  std::function<std::pair<double, bool>(std::size_t batch, const Solver&)> run;
  /// Stages and chains run in resident kernels alone.
  bool has_library_path = true;
};

struct Measurement {
  std::string name, place;
  Method method;
  std::size_t batch;
  double seconds;
  bool correct;
};

struct Benchmark {
  Hardware hardware;
  std::vector<Measurement> runs;
  /// For each case, the smallest batch at which a GPU was faster than the CPU.
  std::map<std::string, std::size_t> overtakes;
};

/// No start may end below the known minimum, most must converge, and enough of them must find it.
Case minimising(const std::string& name, const std::string& formula, double box, double minimum,
                Method method, std::vector<std::size_t> batches) {
  return {name, method, std::move(batches),
          [=, objective = Objective(formula)](std::size_t batch, const Solver& solver) {
            Result result =
                minimize(objective, {.count = batch, .box = {-box, box}},
                         {.distinct = Distinct::value, .keep_starts = false, .solver = solver});
            const double excess = result.best ? result.best->value - minimum : HUGE_VAL;
            return std::pair(result.seconds,
                             result.device_error.empty() && excess > -1e-6 &&
                                 (batch < 500 || excess < 1e-6) &&
                                 10 * result.statuses[Status::converged] >= 9 * batch);
          }};
}

/// The residuals must be as large as the noise that was put in.
std::pair<double, bool> fit_spots(std::size_t batch, const Solver& solver) {
  const Peaks spots(batch, true);
  FitResult result =
      fit(Model(spots.formula, spots.predictors), {.x = {spots.u, spots.v}, .y = spots.y},
          {.points = spots.starts}, {.solver = solver});
  const double dof = 20 * static_cast<double>(batch),
               variance = std::reduce(result.rss.begin(), result.rss.end()) / dof;
  return {result.seconds,
          result.device_error.empty() && result.statuses[Status::converged] == batch &&
              std::abs(variance / (Peaks::kNoise * Peaks::kNoise) - 1) < 5 * std::sqrt(2 / dof)};
}

/// Noisy copies of one curve over t, whose closed form is `truth`. The model's second parameter is
/// 0.5, and its 95% intervals must cover that as often as they claim.
Case covering(const std::string& name, const std::string& formula, double (*truth)(double),
              Intervals intervals, std::vector<std::size_t> batches) {
  const auto run = [=, model = Model(formula, {"t"})](std::size_t batch, const Solver& solver) {
    constexpr std::size_t kPoints = 32;
    std::vector<double> t(kPoints), y(batch * kPoints);
    for (std::size_t k = 0; k < kPoints; ++k) t[k] = 0.25 * static_cast<double>(k);
    std::mt19937_64 random(1);
    std::normal_distribution<double> noise(0, 0.02);
    for (std::size_t k = 0; k < y.size(); ++k) y[k] = truth(t[k % kPoints]) + noise(random);
    FitResult result = fit(model, {.x = {t}, .y = y}, {.points = {1.5, 0.7}},
                           {.solver = solver, .intervals = intervals});
    double misses = 0;
    for (std::size_t k = 0; k < batch; ++k)
      misses += result.intervals[4 * k + 2] < 0.5 && 0.5 < result.intervals[4 * k + 3] ? 0 : 1;
    const double expected = 0.05 * static_cast<double>(batch);
    return std::pair(result.seconds, result.statuses[Status::converged] == batch &&
                                         std::abs(misses - expected) < 1 + 5 * std::sqrt(expected));
  };
  return {name, Method::ocp1, std::move(batches), run, false};
}

std::vector<Case> suite(bool quick) {
  const auto up_to = [&](std::size_t most) {
    std::vector<std::size_t> batches;
    for (std::size_t batch = 1; batch <= (quick ? most / 10 : most); batch *= 10)
      batches.push_back(batch);
    return batches;
  };
  std::vector<Case> cases{
      minimising("rosenbrock-2", rosenbrock_formula(2), 3, 0, Method::ocp1, up_to(1'000'000)),
      minimising("rosenbrock-10", rosenbrock_formula(10), 3, 0, Method::ocp1, up_to(100'000)),
      minimising("cluster-39", cluster_formula(13), 1.3, -44.326801, Method::ocp1, up_to(10'000)),
      {"spot-fits", Method::ocp1, up_to(1'000'000), fit_spots},
      covering(
          "convolution", "a*expconv(t, k)", [](double t) { return 4 * t + 8 * std::expm1(-t / 2); },
          Intervals::wald, up_to(100'000)),
      covering(
          "ode", "y(0) = a; y' = -k*y^2", [](double t) { return 2 / (1 + t); }, Intervals::wald,
          up_to(10'000)),
      covering(
          "posterior", "a*exp(-k*t)", [](double t) { return 2 * std::exp(-t / 2); },
          Intervals::posterior, up_to(1000))};
  for (const Method method :
       {Method::ocp1, Method::ocp2, Method::ocp3, Method::ocp4, Method::newton, Method::gradient}) {
    cases.push_back(minimising("himmelblau", "(x^2+y-11)^2 + (x+y^2-7)^2", 5, 0, method,
                               {quick ? 10'000U : 100'000U}));
  }
  return cases;
}

void measure(const Case& task, Solver solver, const std::vector<std::pair<Device, GpuStep>>& places,
             Benchmark& benchmark) {
  solver.method = task.method;
  for (const std::size_t batch : task.batches) {
    double on_cpu = 0;
    for (const auto& [device, step] : places) {
      if (step == GpuStep::library && !task.has_library_path) continue;
      solver.device = device;
      solver.gpu_step = step;
      // It compiles the kernels, and opens the device. A batch of one has a kernel of its own.
      task.run(device == Device::cpu ? 1 : batch, solver);
      const auto [seconds, correct] = task.run(batch, solver);
      benchmark.runs.push_back({task.name,
                                device == Device::cpu    ? "cpu"
                                : step == GpuStep::fused ? "cuda-fused"
                                                         : "cuda-library",
                                task.method, batch, seconds, correct});
      if (device == Device::cpu) on_cpu = seconds;
      if (seconds < on_cpu && task.batches.size() > 1)
        benchmark.overtakes.try_emplace(task.name, batch);
    }
  }
}

Grid grid_of(const Benchmark& benchmark) {
  Grid grid{{"case", "method", "device", "batch", "seconds", "problems/s", "answers"}};
  for (const Measurement& run : benchmark.runs) {
    grid.push_back({run.name, std::string(name(run.method)), run.place, std::to_string(run.batch),
                    show(run.seconds, 3),
                    fmt::format("{:.0f}", static_cast<double>(run.batch) / run.seconds),
                    run.correct ? "right" : "WRONG"});
  }
  return grid;
}

void write_report(Output& out, const Benchmark& benchmark) {
  const auto wrong = std::ranges::count(benchmark.runs, false, &Measurement::correct);
  begin_page(
      out, "bench", "A fixed suite, on every device",
      wrong == 0 ? "All answers were right." : fmt::format("{} runs gave WRONG answers.", wrong));
  std::vector<Chart> charts;
  for (const Measurement& run : benchmark.runs) {
    if (charts.empty() || charts.back().title != run.name)
      charts.push_back({.title = run.name,
                        .x_label = "batch",
                        .y_label = "problems a second",
                        .log_y = true,
                        .log_x = true});
    std::vector<Series>& series = charts.back().series;
    if (std::ranges::count(series, run.place, &Series::label) == 0)
      series.push_back({.colour = static_cast<int>(series.size()), .label = run.place});
    const auto batch = static_cast<double>(run.batch);
    std::ranges::find(series, run.place, &Series::label)
        ->points.emplace_back(batch, batch / run.seconds);
  }
  for (const Chart& chart : charts) {
    const auto& points = chart.series[0].points;
    if (points.front().first < points.back().first) out.write(chart.svg());
  }
  write_section(out, "Runs", grid_of(benchmark));
}

void write_text(Output& out, const Benchmark& benchmark) {
  write_text(out, benchmark.hardware);
  out.write("\n");
  write_grid(out, grid_of(benchmark));
  for (const auto& [task, batch] : benchmark.overtakes)
    out.print("{}: the GPU overtakes the CPU at a batch of {}\n", task, batch);
}

void write_json(Output& out, const Benchmark& benchmark) {
  Json json(out);
  write_fields(json.open('{'), benchmark.hardware);
  json.key("runs").open('[');
  for (const Measurement& run : benchmark.runs) {
    json.open('{')
        .field("case", run.name)
        .field("method", name(run.method))
        .field("device", run.place)
        .field("batch", run.batch);
    json.field("seconds", run.seconds).field("correct", run.correct).close();
  }
  json.close().key("gpu_overtakes_at").open('{');
  for (const auto& [task, batch] : benchmark.overtakes) json.field(task, batch);
  json.close().close();
}

}  // namespace

int bench_command(Arguments& arguments, Session& session) {
  Solver solver = read_solver(arguments, session);
  solver.progress = {};
  const auto out = session.create(arguments, "--out"),
             report = session.create(arguments, "--report");
  Benchmark benchmark{find_hardware(), {}, {}};
  std::vector<std::pair<Device, GpuStep>> places{{Device::cpu, GpuStep::automatic}};
  if (benchmark.hardware.gpus.empty()) {
    if (solver.device == Device::cuda) throw DeviceError(benchmark.hardware.why_no_gpu);
    session.note("no GPU, so the benchmark falls back to the CPU: " +
                 benchmark.hardware.why_no_gpu);
  } else if (solver.device != Device::cpu) {
    places.insert(places.end(), {{Device::cuda, GpuStep::fused}, {Device::cuda, GpuStep::library}});
  }
  for (const Case& task : suite(arguments.has("--quick"))) measure(task, solver, places, benchmark);
  deliver(out, [&](Output& file) { write_json(file, benchmark); });
  deliver(report, [&](Output& file) { write_report(file, benchmark); });
  print(arguments, session, benchmark);
  return std::ranges::all_of(benchmark.runs, &Measurement::correct) ? 0 : 1;
}

}  // namespace superlin::cli
