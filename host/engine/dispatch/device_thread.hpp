// How a GPU joins the work under Device::automatic. It opens and compiles in a thread of its own,
// which no batch waits for. docs/gpu.md states what that promises.
#pragma once

#include <chrono>
#include <deque>
#include <future>

#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

/// What a batch asks of a device. Both are called in the device's thread.
struct DeviceWork {
  /// It must be quick, as the batch cannot end meanwhile.
  std::function<GpuModule::Preparation(GpuModule&, int device)> plan;
  /// It must return soon after the batch has no more need of it. It returns true to be planned and
  /// run again, with further kernels.
  std::function<bool(GpuModule&, int device)> run;
};

/// It outlasts the batches of one calling thread, so that the blocks of a stream count as one run.
class DeviceThread {
 public:
  using Clock = std::chrono::steady_clock;

  /// A device is opened for a run that lasts so many seconds. Without them, $SUPERLIN_GPU_AFTER or
  /// the number of cores decides.
  explicit DeviceThread(std::optional<double> least_seconds = {}) : least_seconds_(least_seconds) {}
  DeviceThread(const DeviceThread&) = delete;
  DeviceThread& operator=(const DeviceThread&) = delete;
  /// Waits for a compilation that is under way.
  ~DeviceThread();
  /// The calling thread's own.
  static DeviceThread& current();
  /// The context's, or else the calling thread's.
  static DeviceThread& of(const Context& context) {
    return context.device_thread != nullptr ? *context.device_thread : current();
  }

  /// Whether this thread or one of its helpers is still working on a device.
  [[nodiscard]] bool is_busy() const;
  /// For so many threads that work for this one's caller, and may end before a compilation does.
  std::vector<DeviceThread*> helpers(std::size_t count);

 private:
  friend class Invitation;
  struct Visit;

  /// A forked child has the last visit without its thread, and CUDA does not outlive a fork.
  void forget_parent();
  /// Learns from the last visit, which has ended. Returns its error, unless that has been told.
  std::string review();
  /// A device that has cost a run some time stays away for a multiple of that.
  void rest_after(Clock::duration lost);

  std::optional<double> least_seconds_;
  /// How long the present run of batches has been, and when the last one ended.
  Clock::duration run_time_{};
  Clock::time_point idle_since_, rests_until_;
  bool has_no_gpu_ = false;
  std::shared_ptr<Visit> visit_;
  std::future<void> visiting_;
  int process_ = 0;
  /// The last few batches' kernels, as a stream may make its model anew for each block.
  std::deque<std::shared_ptr<const void>> kernels_;
  std::vector<std::unique_ptr<DeviceThread>> helpers_;

  [[nodiscard]] bool is_visiting() const;
};

/// One batch's offer of work to a device. Only the batch's calling thread uses it.
class Invitation {
 public:
  /// Fewer problems would leave nearly all of a GPU idle.
  static constexpr std::size_t kFewestProblems = 256;

  /// `outcome` is told of a device that fails.
  Invitation(const Context& context, DeviceWork work, Outcome& outcome);
  Invitation(const Invitation&) = delete;
  Invitation& operator=(const Invitation&) = delete;
  ~Invitation();

  /// Whether consider() is due. It is cheap enough to ask in every round.
  [[nodiscard]] bool is_due() const { return !visit_ && Clock::now() >= next_look_; }
  /// Invites the device if the run is long enough, going by the share of this batch that the CPU
  /// has begun on.
  void consider(double share_begun);
  /// Invites it, unless it is resting or is still compiling for an earlier batch.
  void send();
  /// Returns once the device has left the batch. It throws what the work threw, but for a
  /// DeviceError.
  void close();

 private:
  using Clock = DeviceThread::Clock;

  /// Returns what the work threw.
  std::exception_ptr withdraw();

  const Context& context_;
  DeviceThread& thread_;
  DeviceWork work_;
  Outcome& outcome_;
  Clock::time_point begun_ = Clock::now(), next_look_ = begun_;
  std::shared_ptr<DeviceThread::Visit> visit_;
  bool is_closed_ = false;
};

}  // namespace superlin::detail
