#include "engine/dispatch/driver.hpp"

#include <chrono>
#include <future>
#include <thread>

#include "base/machine.hpp"
#include "cpu/tile.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/dispatcher.hpp"
#include "engine/dispatch/failure.hpp"
#include "engine/dispatch/module.hpp"

namespace superlin::detail {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kReportEvery = std::chrono::milliseconds(50);

class Run {
 public:
  Run(const Batch& batch, Finisher& finisher, Client& client, std::size_t first, std::size_t end,
      const Solver& solver)
      : batch_(batch),
        solver_(solver),
        dispatcher_(batch, finisher, client, first, end, [this] { return goes_on(); }),
        total_(end - first) {}

  /// A thread without a block would have nothing to do.
  [[nodiscard]] std::size_t tiles(std::size_t threads) const {
    return std::min(threads, dispatcher_.blocks());
  }

  void prepare_cpu(std::size_t threads) const {
    batch_.mirrors.bring_all();
    require_memory(static_cast<double>(tiles(threads)) * static_cast<double>(tile_bytes(batch_)),
                   "the working memory of the threads");
  }

  /// The caller's thread works too, and it alone reports progress.
  void on_cpu(std::size_t threads) {
    std::vector<std::future<void>> helpers;
    // Declared after the helpers, so that an exception stops them before it waits for them.
    std::unique_ptr<Run, void (*)(Run*)> stop_on_throw(this,
                                                       [](Run* run) { run->stopped_ = true; });
    const std::size_t each = threads / std::max<std::size_t>(tiles(threads), 1);
    for (std::size_t i = 1; i < tiles(threads); ++i)
      helpers.push_back(std::async(std::launch::async, [this, each] { help(each); }));
    lead(*make_cpu_engine(batch_.problems, each));
    for (auto& helper : helpers) {
      while (helper.wait_for(kReportEvery) != std::future_status::ready) report();
      helper.get();
    }
    static_cast<void>(stop_on_throw.release());
  }

  /// The CPU takes over the problems that the GPU defers, whenever many have gathered.
  void on_gpu(Engine& engine, std::size_t threads) {
    do {
      lead(engine);
      if (!stopped_ && dispatcher_.offer_deferred()) on_cpu(threads);
    } while (!stopped_ && dispatcher_.has_ranges());
  }

  /// Gives the CPU all that a device left when it failed.
  Outcome after_failure(const DeviceError& error, std::size_t threads) {
    if (solver_.device == Device::cuda) return {Device::cuda, error.what()};
    try {
      prepare_cpu(threads);
    } catch (const DeviceError&) {
      // The data were on the device, and are lost with it.
      return {Device::cuda, error.what()};
    }
    dispatcher_.reclaim();
    const Device device = dispatcher_.done() > 0 ? Device::cuda : Device::cpu;
    if (!stopped_) on_cpu(threads);
    return {device, survived(error)};
  }

  void end() {
    dispatcher_.abandon();
    if (solver_.progress && dispatcher_.done() == total_)
      solver_.progress(total_ / batch_.group(), total_ / batch_.group());
  }

 private:
  void lead(Engine& engine) {
    engine.run({batch_, dispatcher_, [&] { return report(); }, &dispatcher_});
  }

  void help(std::size_t threads) {
    try {
      make_cpu_engine(batch_.problems, threads)->run({batch_, dispatcher_, [&] {
                                                        return !stopped_.load(
                                                            std::memory_order_relaxed);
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

GpuModule& Context::module() const { return gpu != nullptr ? *gpu : load_gpu_module(); }

Numbers Context::mirror(const Numbers& numbers, Mirrors& mirrors, bool has_row_each) const {
  Numbers::Raw array = numbers.raw();
  if (!array.is_on_device) return Numbers::borrow(array);
  const std::size_t bytes = array.size * column_of(array).element_bytes();
  array.data = mirrors.add(module(), {static_cast<const char*>(array.data), bytes});
  array.is_on_device = false;
  if (!has_row_each) mirrors.bring(array.data, bytes);
  return Numbers::borrow(array);
}

Outcome drive(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
              std::size_t end, const Solver& solver, const Context& context) {
  const std::size_t threads = thread_count(batch, solver, context, end - first);
  Outcome outcome;
  auto gpu = open_gpu(batch, solver, context, end - first, threads, outcome);
  Run run(batch, finisher, client, first, end, solver);
  if (!gpu) run.prepare_cpu(threads);
  context.begin_work();
  if (!gpu) {
    run.on_cpu(threads);
  } else {
    try {
      run.on_gpu(*gpu, threads);
      outcome.device = Device::cuda;
    } catch (const DeviceError& error) {
      // Its queued work must end before the CPU writes the same results.
      gpu.reset();
      outcome = run.after_failure(error, threads);
    }
  }
  run.end();
  return outcome;
}

}  // namespace superlin::detail
