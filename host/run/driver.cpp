#include "run/driver.hpp"

#include <chrono>
#include <future>
#include <thread>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "cpu/tile.hpp"
#include "run/dispatcher.hpp"
#include "run/module.hpp"

namespace superlin::detail {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kReportEvery = std::chrono::milliseconds(50);

/// Arithmetic operations in a typical solve, to an order of magnitude.
double estimated_work(const Batch& batch, std::size_t problems) {
  double per_round =
      200 + static_cast<double>(batch.spec.entries) * batch.spec.entries / batch.spec.n;
  for (const Loop& loop : batch.program().loops) {
    per_round += static_cast<double>(loop.body.size() *
                                     (loop.rows > 0 ? loop.rows : batch.most_observations));
  }
  return 30 * per_round * static_cast<double>(problems);
}

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems) {
  if (batch.callback != nullptr && !batch.callback->thread_safe) return 1;
  if (solver.threads > 0) return solver.threads;
  // Starting a thread takes as long as this much work.
  if (batch.callback == nullptr && estimated_work(batch, problems) < 2e6) return 1;
  if (context.team == nullptr) return available_cores();
  const std::size_t fair = std::thread::hardware_concurrency() / context.team->local_size;
  return std::clamp<std::size_t>(fair, 1, available_cores());
}

/// Null where the CPU is to be used.
std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads) {
  // About two seconds of one core: what loading the libraries and compiling the kernels may take.
  constexpr double kStartUpWork = 2e10;
  constexpr std::size_t kFewestProblems = 2000;
  const bool demanded = solver.device == Device::cuda;
  if (demanded && batch.callback != nullptr)
    refuse("device = cuda: a callback runs on the CPU only");
  const bool repays = batch.callback == nullptr && problems >= kFewestProblems &&
                      estimated_work(batch, problems) > kStartUpWork * static_cast<double>(threads);
  if (!demanded && (solver.device == Device::cpu || !repays)) return nullptr;
  try {
    GpuModule& module = context.gpu != nullptr ? *context.gpu : load_gpu_module();
    const int devices = static_cast<int>(module.devices().size());
    return module.open(batch, context.team != nullptr ? context.team->local_rank % devices : 0);
  } catch (const DeviceError&) {
    if (demanded) throw;
    return nullptr;
  }
}

class Run {
 public:
  Run(const Batch& batch, Client& client, std::size_t first, std::size_t end, const Solver& solver)
      : batch_(batch),
        solver_(solver),
        dispatcher_(batch, client, first, end, [this] { return goes_on(); }),
        total_(end - first) {}

  /// A thread without a block would have nothing to do.
  [[nodiscard]] std::size_t tiles(std::size_t threads) const {
    return std::min(threads, dispatcher_.blocks());
  }

  /// The caller's thread works too, and it alone reports progress.
  void on_cpu(std::size_t threads) {
    std::vector<std::future<void>> helpers;
    // Declared after the helpers, so that an exception stops them before it waits for them.
    const std::unique_ptr<Run, void (*)(Run*)> stop_on_exit(this,
                                                            [](Run* run) { run->stopped_ = true; });
    for (std::size_t i = 1; i < tiles(threads); ++i)
      helpers.push_back(std::async(std::launch::async, [&] { help(); }));
    lead(*make_cpu_engine(batch_.problems));
    for (auto& helper : helpers) {
      while (helper.wait_for(kReportEvery) != std::future_status::ready) report();
      helper.get();
    }
  }

  void lead(Engine& engine) {
    engine.run({batch_, dispatcher_, [&] { return report(); }});
  }

  void end() {
    dispatcher_.abandon();
    if (solver_.progress && dispatcher_.done() == total_)
      solver_.progress(total_ / batch_.group(), total_ / batch_.group());
  }

 private:
  void help() {
    try {
      make_cpu_engine(batch_.problems)->run({batch_, dispatcher_, [&] {
                                               return !stopped_.load(std::memory_order_relaxed);
                                             }});
    } catch (...) {
      stopped_ = true;
      throw;
    }
  }

  bool goes_on() {
    return std::this_thread::get_id() == leader_ ? report()
                                                 : !stopped_.load(std::memory_order_relaxed);
  }

  bool report() {
    if (solver_.progress && !stopped_ && Clock::now() >= next_report_) {
      if (!solver_.progress(dispatcher_.done() / batch_.group(), total_ / batch_.group()))
        stopped_ = true;
      next_report_ = Clock::now() + kReportEvery;
    }
    return !stopped_.load(std::memory_order_relaxed);
  }

  const Batch& batch_;
  const Solver& solver_;
  Dispatcher dispatcher_;
  std::size_t total_;
  std::atomic<bool> stopped_ = false;
  Clock::time_point next_report_;
  std::thread::id leader_ = std::this_thread::get_id();
};

}  // namespace

Outcome drive(const Batch& batch, Client& client, std::size_t first, std::size_t end,
              const Solver& solver, const Context& context) {
  const std::size_t threads = thread_count(batch, solver, context, end - first);
  const auto gpu = open_gpu(batch, solver, context, end - first, threads);
  Run run(batch, client, first, end, solver);
  if (!gpu) {
    require_memory(static_cast<double>(run.tiles(threads)) * static_cast<double>(tile_bytes(batch)),
                   "the working memory of the threads");
  }
  context.begin_work();
  Outcome outcome{gpu ? Device::cuda : Device::cpu, {}};
  if (gpu) {
    try {
      run.lead(*gpu);
    } catch (const DeviceError& error) {
      outcome.device_error = error.what();
    }
  } else {
    run.on_cpu(threads);
  }
  run.end();
  return outcome;
}

}  // namespace superlin::detail
