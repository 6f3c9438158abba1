#include "engine/dispatch/driver.hpp"

#include <chrono>
#include <future>
#include <thread>

#include "base/machine.hpp"
#include "cpu/tile.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/device_thread.hpp"
#include "engine/dispatch/dispatcher.hpp"
#include "engine/dispatch/module.hpp"

namespace superlin::detail {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kReportEvery = std::chrono::milliseconds(50);

/// A thread is started for so many deferred problems.
constexpr std::size_t kDeferredForAThread = 16;

class Run {
 public:
  Run(const Batch& batch, Finisher& finisher, Client& client, std::size_t first, std::size_t end,
      const Solver& solver, std::size_t threads)
      : batch_(batch),
        solver_(solver),
        threads_(threads),
        dispatcher_(batch, finisher, client, first, end, threads, [this] { return goes_on(); }),
        total_(end - first) {}

  void prepare_cpu() const {
    batch_.mirrors.bring_all();
    require_memory(static_cast<double>(tiles()) * static_cast<double>(tile_bytes(batch_)),
                   "the working memory of the threads");
  }

  void on_cpu() { on_cpu(tiles()); }

  void on_both(const Context& context, Outcome& outcome) {
    Invitation invitation(
        context,
        {[&](GpuModule& module, int device) { return module.prepare(batch_, device); },
         [&](GpuModule& module, int device) { join(module, device); }},
        outcome);
    invitation_ = &invitation;
    on_cpu();
    invitation_ = nullptr;
    invitation.close();
  }

  /// The CPU takes over the problems that the GPU defers, whenever many have gathered.
  void on_gpu(Engine& engine) {
    dispatcher_.set_device_only(true);
    do {
      run_on_device(engine);
      if (const std::size_t deferred = stopped_ ? 0 : dispatcher_.fetch_deferred(); deferred > 0)
        on_cpu(std::min(tiles(), deferred / kDeferredForAThread + 1));
    } while (!stopped_ && dispatcher_.has_rows_to_claim());
  }

  /// Gives the CPU all that a device left when it failed. Returns the run's `device_error`.
  std::string after_failure(const DeviceError& error) {
    dispatcher_.forget_progress();
    if (solver_.device == Device::cuda) return error.what();
    try {
      prepare_cpu();
    } catch (const DeviceError&) {
      // The data were on the device, and are lost with it.
      return error.what();
    }
    dispatcher_.set_device_only(false);
    if (!stopped_) on_cpu();
    return survived(error);
  }

  void end(Outcome& outcome) {
    dispatcher_.abandon();
    outcome.problems = static_cast<double>(total_);
    outcome.on_device = static_cast<double>(dispatcher_.done_on_device());
    if (outcome.on_device > 0 || is_fatal(outcome.device_error)) outcome.device = Device::cuda;
    if (solver_.progress && !stopped_ && dispatcher_.is_complete())
      solver_.progress(total_ / batch_.group(), total_ / batch_.group());
  }

 private:
  /// A thread without a block would have nothing to do.
  [[nodiscard]] std::size_t tiles() const { return std::min(threads_, dispatcher_.blocks()); }

  /// The caller's thread works too, and it alone reports progress.
  void on_cpu(std::size_t workers) {
    std::vector<std::future<void>> helpers;
    // Declared after the helpers, so that an exception stops them before it waits for them.
    std::unique_ptr<Run, void (*)(Run*)> stop_on_throw(this,
                                                       [](Run* run) { run->stopped_ = true; });
    for (std::size_t i = 1; i < workers; ++i)
      helpers.push_back(
          std::async(std::launch::async, [this] { work([this] { return is_needed(); }); }));
    work([this] { return report(); });
    for (auto& helper : helpers) {
      while (helper.wait_for(kReportEvery) != std::future_status::ready) report();
      helper.get();
    }
    static_cast<void>(stop_on_throw.release());
  }

  void work(const std::function<bool()>& go_on) try {
    const std::size_t count = std::max<std::size_t>(tiles(), 1);
    const auto engine = make_cpu_engine(
        batch_.spec.sloppy ? (total_ + count - 1) / count : batch_.problems, threads_ / count);
    engine->run({batch_, dispatcher_, go_on});
    while (dispatcher_.may_get_work() && go_on()) {
      if (dispatcher_.await_work(kReportEvery)) engine->run({batch_, dispatcher_, go_on});
    }
  } catch (...) {
    stopped_ = true;
    throw;
  }

  void run_on_device(Engine& engine) {
    engine.run({batch_, dispatcher_.device_feed(), [this] { return goes_on(); }, &dispatcher_});
  }

  /// In the device's thread, beside the CPU's.
  void join(GpuModule& module, int device) try {
    std::unique_ptr<Engine> engine;
    while (is_needed() && dispatcher_.has_rows_to_claim()) {
      // It gets no rows while the CPU is far behind with those that it has deferred.
      if (engine) std::this_thread::sleep_for(kReportEvery);
      if (!engine) engine = module.open(batch_, device);
      run_on_device(*engine);
    }
  } catch (const DeviceError&) {
    dispatcher_.forget_progress();
    throw;
  } catch (...) {
    stopped_ = true;
    throw;
  }

  [[nodiscard]] bool is_needed() const {
    return !stopped_.load(std::memory_order_relaxed) && !dispatcher_.is_complete();
  }

  bool goes_on() { return std::this_thread::get_id() == leader_ ? report() : is_needed(); }

  bool report() {
    if (invitation_ != nullptr && invitation_->is_due())
      invitation_->consider(dispatcher_.share_begun());
    if (solver_.progress && !stopped_ && Clock::now() >= next_report_) {
      if (!solver_.progress(dispatcher_.done() / batch_.group(), total_ / batch_.group()))
        stopped_ = true;
      next_report_ = Clock::now() + kReportEvery;
    }
    return is_needed();
  }

  const Batch& batch_;
  const Solver& solver_;
  std::size_t threads_;
  Dispatcher dispatcher_;
  std::size_t total_;
  Invitation* invitation_ = nullptr;
  std::atomic<bool> stopped_ = false;
  Clock::time_point next_report_;
  std::thread::id leader_ = std::this_thread::get_id();
};

}  // namespace

void Outcome::add(const Outcome& other) {
  if (other.device == Device::cuda) device = Device::cuda;
  if (device_error.empty() || (is_fatal(other.device_error) && !is_fatal(device_error)))
    device_error = other.device_error;
  problems += other.problems;
  on_device += other.on_device;
}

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
  const Hardware hardware = hardware_for(batch, solver, end - first);
  Outcome outcome;
  std::unique_ptr<Engine> gpu;
  if (hardware == Hardware::gpu)
    open_gpu(batch, solver, context, outcome,
             [&](GpuModule& module, int device) { gpu = module.open(batch, device); });
  Run run(batch, finisher, client, first, end, solver,
          thread_count(batch, solver, context, end - first));
  if (!gpu) run.prepare_cpu();
  context.begin_work();
  if (!gpu) {
    hardware == Hardware::both ? run.on_both(context, outcome) : run.on_cpu();
  } else {
    try {
      run.on_gpu(*gpu);
      outcome.device = Device::cuda;
    } catch (const DeviceError& error) {
      // Its queued work must end before the CPU writes the same results.
      gpu.reset();
      outcome.device_error = run.after_failure(error);
    }
  }
  run.end(outcome);
  return outcome;
}

}  // namespace superlin::detail
