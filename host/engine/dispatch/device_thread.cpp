#include "engine/dispatch/device_thread.hpp"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <mutex>
#include <tuple>
#include <utility>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/failure.hpp"

namespace superlin::detail {
namespace {

using Seconds = std::chrono::duration<double>;

/// Opening a device and compiling take one core for some seconds. They are begun for a run of this
/// much time on all cores together, and of this much by the clock.
constexpr double kLeastCoreSeconds = 16, kLeastSeconds = 1;
/// The pace of a batch says little before this, as its first rounds compile the CPU's code.
constexpr Seconds kPaceKnownAfter(0.02), kLookEvery(0.001);
/// A pause of this length ends a run, unless the run has been longer.
constexpr Seconds kLongPause(1);
constexpr int kRestPerLoss = 10;
constexpr std::size_t kKernelsKept = 12;

double default_least_seconds() {
  const char* given = secure_getenv("SUPERLIN_GPU_AFTER");
  if (given == nullptr)
    return std::max(kLeastSeconds, kLeastCoreSeconds / static_cast<double>(available_cores()));
  char* end = nullptr;
  const double seconds = std::strtod(given, &end);
  if (end == given || *end != '\0' || !(seconds >= 0))
    refuse("SUPERLIN_GPU_AFTER = {}: it must be a number of seconds, from 0", printable(given));
  return seconds;
}

}  // namespace

/// What the two threads share. The device's holds the lock for as long as it uses the batch.
struct DeviceThread::Visit {
  std::mutex mutex;
  /// Null once the batch has ended.
  const DeviceWork* work = nullptr;
  std::string error;
  std::exception_ptr thrown;
  /// The rest is read only after the visit.
  bool found_gpu = false;
  Clock::duration lost{};
  std::vector<std::shared_ptr<const void>> kernels;

  void pay(GpuModule* given, int local_rank) {
    const Clock::time_point begun = Clock::now();
    std::unique_lock lock(mutex, std::defer_lock);
    try {
      GpuModule& module = Context{.gpu = given}.module();
      const int device = local_rank % static_cast<int>(module.devices().size());
      found_gpu = true;
      lock.lock();
      do {
        if (work == nullptr) return;
        const GpuModule::Preparation prepare = work->plan(module, device);
        lock.unlock();
        kernels.push_back(prepare());
        lock.lock();
      } while (work != nullptr && work->run(module, device));
    } catch (const DeviceError& failure) {
      if (!lock) lock.lock();
      // That a machine has no GPU is no news to its user.
      if (found_gpu) error = survived(failure);
      lost = Clock::now() - begun;
    } catch (...) {
      if (!lock) lock.lock();
      thrown = std::current_exception();
    }
  }
};

DeviceThread::~DeviceThread() {
  forget_parent();
  if (visiting_.valid()) visiting_.wait();
}

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks)
void DeviceThread::forget_parent() {
  if (process_ == 0 || process_ == getpid()) return;
  // Their destructors would join that thread, and call the driver.
  new std::tuple(std::move(visiting_), std::move(visit_), std::move(kernels_));
  process_ = 0;
  has_no_gpu_ = true;
}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

DeviceThread& DeviceThread::current() {
  // It ends before any static object does, which a compilation might still be using.
  static thread_local DeviceThread own;
  return own;
}

bool DeviceThread::is_visiting() const {
  return visiting_.valid() && visiting_.wait_for(Seconds(0)) != std::future_status::ready;
}

bool DeviceThread::is_busy() const {
  return is_visiting() || std::ranges::any_of(helpers_, &DeviceThread::is_visiting);
}

std::vector<DeviceThread*> DeviceThread::helpers(std::size_t count) {
  forget_parent();
  for (const auto& helper : helpers_) {
    helper->forget_parent();
    has_no_gpu_ = has_no_gpu_ || helper->has_no_gpu_;
  }
  while (helpers_.size() < count)
    helpers_.push_back(std::make_unique<DeviceThread>(least_seconds_));
  std::vector<DeviceThread*> chosen;
  for (std::size_t k = 0; k < count; ++k)
    chosen.emplace_back(helpers_[k].get())->has_no_gpu_ = has_no_gpu_;
  return chosen;
}

void DeviceThread::rest_after(Clock::duration lost) {
  rests_until_ = std::max(rests_until_, Clock::now() + kRestPerLoss * lost);
}

std::string DeviceThread::review() {
  if (!visit_) return {};
  visiting_.get();
  const std::shared_ptr<Visit> last = std::exchange(visit_, nullptr);
  has_no_gpu_ = !last->found_gpu;
  if (last->lost.count() > 0) rest_after(last->lost);
  for (const auto& kernels : last->kernels) {
    std::erase(kernels_, kernels);
    kernels_.push_back(kernels);
  }
  while (kernels_.size() > kKernelsKept) kernels_.pop_front();
  return last->error;
}

Invitation::Invitation(const Context& context, DeviceWork work, Outcome& outcome)
    : context_(context),
      thread_(DeviceThread::of(context)),
      work_(std::move(work)),
      outcome_(outcome) {
  if (!thread_.least_seconds_) thread_.least_seconds_ = default_least_seconds();
  if (begun_ - thread_.idle_since_ > std::max<Seconds>(kLongPause, thread_.run_time_))
    thread_.run_time_ = {};
}

Invitation::~Invitation() { withdraw(); }

void Invitation::consider(double share_begun) {
  const Clock::time_point now = Clock::now();
  next_look_ = now + std::chrono::duration_cast<Clock::duration>(kLookEvery);
  const Seconds elapsed = now - begun_;
  const bool knows_pace = elapsed >= kPaceKnownAfter && share_begun > 0;
  const Seconds batch = knows_pace ? elapsed / share_begun : elapsed,
                run = std::max<Seconds>(thread_.run_time_ + batch,
                                        batch / (knows_pace ? context_.share_of_run : 1));
  if (share_begun < 1 && run.count() >= thread_.least_seconds_) send();
}

void Invitation::send() {
  thread_.forget_parent();
  if (visit_ || thread_.is_visiting()) return;
  if (std::string error = thread_.review(); !error.empty()) outcome_.device_error = error;
  if (thread_.has_no_gpu_ || Clock::now() < thread_.rests_until_) return;
  const auto visit = std::make_shared<DeviceThread::Visit>();
  visit->work = &work_;
  const int local_rank = context_.communicator != nullptr ? context_.communicator->local_rank : 0;
  thread_.visiting_ =
      std::async(std::launch::async, &DeviceThread::Visit::pay, visit, context_.gpu, local_rank);
  thread_.process_ = getpid();
  thread_.visit_ = visit_ = visit;
}

std::exception_ptr Invitation::withdraw() {
  if (std::exchange(is_closed_, true)) return nullptr;
  const Clock::time_point ended = thread_.idle_since_ = Clock::now();
  thread_.run_time_ += ended - begun_;
  if (!visit_) return nullptr;
  const std::scoped_lock lock(visit_->mutex);
  visit_->work = nullptr;
  thread_.rest_after(Clock::now() - ended);
  if (!visit_->error.empty()) outcome_.device_error = std::exchange(visit_->error, {});
  return visit_->thrown;
}

void Invitation::close() {
  if (const std::exception_ptr thrown = withdraw()) std::rethrow_exception(thrown);
}

}  // namespace superlin::detail
