#include "engine/dispatch/interior/dispatcher.hpp"

#include <atomic>
#include <cmath>

#include "base/machine.hpp"
#include "base/parallel.hpp"
#include "cpu/interior/tile.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/device_thread.hpp"

namespace superlin::detail {
namespace {

/// A solve takes about so many rounds. A tile's lanes take them together.
constexpr double kRoundsOfASolve = 20;
constexpr std::size_t kLanesOfATile = 8;

class InteriorRun {
 public:
  InteriorRun(const InteriorBatch& batch, const Solver& solver, const Context& context,
              const std::function<bool()>& go_on)
      : batch_(batch), solver_(solver), context_(context), go_on_(go_on) {}

  Outcome run() {
    outcome_.problems = static_cast<double>(batch_.count);
    if (batch_.observed > 0) on_cpu(batch_.observed, 1);
    const int holder = batch_.mirrors == nullptr ? -1 : batch_.mirrors->device();
    if (solver_.device == Device::cuda || (solver_.device == Device::automatic && holder >= 0)) {
      on_gpu(holder);
    } else if (solver_.device == Device::automatic && batch_.count >= Invitation::kFewestProblems) {
      on_both();
    }
    // The CPU takes whatever a device has left.
    const bool is_left_to_cpu = solver_.device != Device::cuda && !batch_.writes_to_device;
    next_ = 0;
    if (is_left_to_cpu && !is_stopped_ && open_among({0, batch_.count}) > 0) {
      if (holder >= 0) batch_.mirrors->bring_all();
      on_cpu(batch_.count, threads());
    }
    if (outcome_.on_device > 0 || solver_.device == Device::cuda) outcome_.device = Device::cuda;
    return outcome_;
  }

 private:
  [[nodiscard]] std::size_t threads() const {
    const std::size_t tiles = (batch_.count + kLanesOfATile - 1) / kLanesOfATile;
    const double operations =
        kRoundsOfASolve * batch_.plan.round_operations() * static_cast<double>(batch_.count);
    return std::min(threads_for(operations, solver_, context_), tiles);
  }

  [[nodiscard]] std::size_t open_among(RowRange range) const {
    std::size_t open = 0;
    for (std::size_t k = range.first; k < range.end; ++k) open += batch_.is_open(k) ? 1 : 0;
    return open;
  }

  RowRange take(std::size_t most, std::size_t end) {
    std::size_t first = next_;
    while (first < end && !next_.compare_exchange_weak(first, std::min(first + most, end)))
      continue;
    return {std::min(first, end), std::min(first + most, end)};
  }

  /// Only the calling thread may ask this.
  bool leader_goes_on() {
    if (invitation_ != nullptr && invitation_->is_due())
      invitation_->consider(static_cast<double>(next_) / static_cast<double>(batch_.count));
    if (!is_stopped_ && !go_on_()) is_stopped_ = true;
    return !is_stopped_;
  }

  void on_cpu(std::size_t end, std::size_t threads) {
    const std::size_t each = (end + threads - 1) / threads;
    require_memory(static_cast<double>(threads) * interior_tile_bytes(batch_, each),
                   "the working memory of the threads");
    in_parallel(threads, threads, 1, [&](std::size_t thread, std::size_t) {
      try {
        make_interior_tile(batch_, each)
            ->run([&](std::size_t most) { return take(std::min(most, each), end); },
                  [&] { return thread == 0 ? leader_goes_on() : !is_stopped_; });
      } catch (...) {
        is_stopped_ = true;
        throw;
      }
    });
  }

  /// The device takes at most one part in `parts` of what is left at a time.
  void on_device(GpuModule& module, int device, std::size_t parts,
                 const std::function<bool()>& go_on) {
    RowRange claim;
    const auto count_claim = [&] {
      outcome_.on_device += static_cast<double>(claim.size() - open_among(claim));
    };
    const auto take_claim = [&](std::size_t most) {
      count_claim();
      const std::size_t share = (batch_.count - next_ + parts - 1) / parts;
      return claim =
                 take(std::min(most, std::max(share, Invitation::kFewestProblems)), batch_.count);
    };
    ThreadPool pool(threads_for(HUGE_VAL, solver_, context_));
    module.open_interior(batch_, pool, device)->run(take_claim, go_on);
    count_claim();
  }

  void on_gpu(int holder) try {
    GpuModule& module = context_.module();
    const auto devices = static_cast<int>(module.devices().size());
    const int rank = context_.communicator != nullptr ? context_.communicator->local_rank : 0;
    on_device(module, holder >= 0 ? holder : rank % devices, 1, [&] { return leader_goes_on(); });
  } catch (const DeviceError& error) {
    const bool is_demanded = solver_.device == Device::cuda;
    if (is_demanded && open_among({0, batch_.count}) == batch_.count) throw;
    outcome_.device_error = is_demanded ? error.what() : survived(error);
  }

  /// The device gives up its claim once the CPU has nothing else to do.
  void on_both() {
    constexpr std::size_t kClaims = 3;
    std::atomic<bool> is_cpu_done = false;
    Invitation invitation(
        context_,
        {[&](GpuModule& module, int device) { return module.prepare_interior(batch_, device); },
         [&](GpuModule& module, int device) {
           on_device(module, device, kClaims, [&] { return !is_cpu_done && !is_stopped_; });
           return false;
         }},
        outcome_);
    invitation_ = &invitation;
    on_cpu(batch_.count, threads());
    is_cpu_done = true;
    invitation_ = nullptr;
    invitation.close();
  }

  const InteriorBatch& batch_;
  const Solver& solver_;
  const Context& context_;
  const std::function<bool()>& go_on_;
  Outcome outcome_;
  Invitation* invitation_ = nullptr;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<bool> is_stopped_ = false;
};

}  // namespace

Outcome drive_interior(const InteriorBatch& batch, const Solver& solver, const Context& context,
                       const std::function<bool()>& go_on) {
  return InteriorRun(batch, solver, context, go_on).run();
}

}  // namespace superlin::detail
