// Work that a device takes many runs of at once, from the last, while the CPU takes one run after
// another, from the first. Whichever claims a run first has it.
#pragma once

#include <atomic>

#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

class Race {
 public:
  struct Work {
    /// Where there are few, no device is invited. A device has a thread for each.
    std::size_t device_threads;
    std::function<GpuModule::Preparation(GpuModule&, int device)> plan;
    /// It should give up once `is_wanted()` is false. The pool has the host's threads.
    std::function<void(GpuModule&, int device, ThreadPool&, const std::function<bool()>& is_wanted)>
        on_device;
    /// Each of the CPU's threads makes a worker, and calls that for each run that it claims.
    std::function<std::function<void(std::size_t run)>()> make_worker;
  };

  explicit Race(std::size_t runs) : is_taken_(runs) {}

  /// `outcome` is told of a device that fails. It throws DeviceError only where a GPU was demanded.
  /// Runs are left undone once `go_on()` is false, which only the calling thread asks. The CPU
  /// takes as many threads as the pool has, which itself serves the device.
  void run(const Work& work, const Batch& batch, ThreadPool& pool, const Solver& solver,
           const Context& context, Outcome& outcome, const std::function<bool()>& go_on);

  /// A device claims a run once it has the result.
  bool claim_for_device(std::size_t run);
  /// The CPU has begun on all runs before this one.
  [[nodiscard]] std::size_t front() const { return std::min(next_.load(), is_taken_.size()); }
  [[nodiscard]] std::size_t runs_on_device() const { return on_device_; }

 private:
  void on_cpu(const Work& work, std::size_t threads, const std::function<bool()>& look_up);

  std::vector<std::atomic<bool>> is_taken_;
  std::atomic<std::size_t> next_ = 0, on_device_ = 0;
};

}  // namespace superlin::detail
