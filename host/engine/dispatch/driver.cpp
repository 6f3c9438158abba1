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
#include "engine/dispatch/runs/block_solver.hpp"

namespace superlin::detail {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kReportEvery = std::chrono::milliseconds(50);

/// A thread is started for so many deferred problems.
constexpr std::size_t kDeferredForAThread = 16;
/// What one thread recovers on a device at a time: in fits, and in numbers of all threads together.
constexpr std::size_t kFewestRecovered = Invitation::kFewestProblems,
                      kMostRecoveredNumbers = 1 << 24;

class Run {
 public:
  Run(const Batch& batch, Finisher& finisher, Client& client, std::size_t first, std::size_t end,
      const Solver& solver, std::size_t threads, bool has_recovered)
      : batch_(batch),
        finisher_(finisher),
        solver_(solver),
        threads_(threads),
        dispatcher_(batch, finisher, client, first, end, threads, [this] { return goes_on(); }),
        total_(end - first),
        has_recovered_(has_recovered) {}

  void prepare_cpu() const {
    batch_.mirrors.bring_all();
    require_memory(static_cast<double>(tiles()) * static_cast<double>(tile_bytes(batch_)),
                   "the working memory of the threads");
  }

  void on_cpu() { on_cpu(tiles()); }

  void on_both(const Context& context, Outcome& outcome) {
    Invitation invitation(context,
                          {[&](GpuModule& module, int device) {
                             return is_planned_to_recover_ ? prepare_recovery(module, device)
                                                           : module.prepare(batch_, device);
                           },
                           [&](GpuModule& module, int device) { return join(module, device); }},
                          outcome);
    invitation_ = &invitation;
    on_cpu();
    invitation_ = nullptr;
    invitation.close();
  }

  /// The problems that the GPU defers are recovered whenever many have gathered.
  void on_gpu(GpuModule& module, int device, Engine& engine) {
    dispatcher_.set_device_only(true);
    do {
      run_on_device(engine);
      if (!stopped_) dispatcher_.fetch_deferred();
      if (can_recover(module, device)) recover_on(module, device);
      if (const std::size_t deferred = dispatcher_.count_deferred(); deferred > 0 && !stopped_)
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
    outcome.has_recovered = has_recovered_;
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

  /// Fewer fits are not worth further kernels. A sampled start may need to be drawn again, and a
  /// trace to be kept in order, which only the queue does.
  bool can_recover(GpuModule& module, int device) {
    if (!batch_.spec.watches_conditioning || batch_.samples() || batch_.traced > 0 ||
        !is_needed() ||
        dispatcher_.count_deferred() <
            (has_recovered_ ? BlockSolver::kFewestInALaunch : kFewestRecovered))
      return false;
    const std::vector<const Batch*> batches = finisher_.second_batches();
    return module.prepare_blocks(*batches[0], device) && module.prepare_blocks(*batches[1], device);
  }

  GpuModule::Preparation prepare_recovery(GpuModule& module, int device) {
    std::vector<GpuModule::Preparation> all;
    for (const Batch* batch : finisher_.second_batches())
      all.push_back(module.prepare_blocks(*batch, device));
    std::erase(all, nullptr);
    return [all] {
      std::vector<std::shared_ptr<const void>> kernels;
      for (const GpuModule::Preparation& prepare : all) kernels.push_back(prepare());
      return std::make_shared<decltype(kernels)>(std::move(kernels));
    };
  }

  /// Each thread steers its share of the deferred fits, whose solves all go to the device. It
  /// begins with the last, as the CPU may be taking the first.
  void recover_on(GpuModule& module, int device) {
    has_recovered_ = true;
    const std::vector<std::size_t> deferred = dispatcher_.list_deferred();
    const std::size_t count = deferred.size(),
                      numbers = batch_.layout.cells +
                                batch_.most_observations * batch_.observations.columns.size(),
                      most = std::max(kMostRecoveredNumbers / threads_ / numbers, kFewestRecovered),
                      parts = std::max(std::min(threads_, count / kFewestRecovered),
                                       (count + most - 1) / most);
    const auto recover = [&](std::size_t part, std::size_t) {
      const std::size_t first = count * (parts - part - 1) / parts;
      const auto own = std::span(deferred).subspan(first, count * (parts - part) / parts - first);
      try {
        if (!is_needed()) return;
        dispatcher_.finish_deferred(
            own, finisher_.solve_anew(own, {module, device}, [this] { return goes_on(); }));
      } catch (const Interrupted&) {
        return;
      }
    };
    dispatcher_.pool().run(parts, recover, [this] {
      try {
        goes_on();
      } catch (...) {
        stopped_ = true;
        throw;
      }
    });
  }

  /// In the device's thread, beside the CPU's. Returns whether it needs the recovery's kernels.
  bool join(GpuModule& module, int device) try {
    std::unique_ptr<Engine> engine;
    for (;;) {
      if (can_recover(module, device)) {
        if (!std::exchange(is_planned_to_recover_, true)) return true;
        recover_on(module, device);
      }
      if (!is_needed() || !dispatcher_.has_rows_to_claim()) return false;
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
  Finisher& finisher_;
  const Solver& solver_;
  std::size_t threads_;
  Dispatcher dispatcher_;
  std::size_t total_;
  bool has_recovered_;
  Invitation* invitation_ = nullptr;
  /// Only the device's thread uses it.
  bool is_planned_to_recover_ = false;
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
  int device = 0;
  if (hardware == Hardware::gpu)
    open_gpu(batch, solver, context, outcome,
             [&](GpuModule& module, int chosen) { gpu = module.open(batch, device = chosen); });
  Run run(batch, finisher, client, first, end, solver,
          thread_count(batch, solver, context, end - first), context.has_recovered);
  if (!gpu) run.prepare_cpu();
  context.begin_work();
  if (!gpu) {
    hardware == Hardware::both ? run.on_both(context, outcome) : run.on_cpu();
  } else {
    try {
      run.on_gpu(context.module(), device, *gpu);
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
