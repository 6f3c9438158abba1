// Hands the runs of a posterior's chains to a device, as the Dispatcher does a batch's problems.
#pragma once

#include <atomic>

#include "engine/dispatch/device_thread.hpp"

namespace superlin::detail {

class ChainDispatcher {
 public:
  /// The batch's program gives the value alone, and `gaps` is as for open_target(). `outcome` is
  /// told of a device that fails. The arguments must outlive it.
  ChainDispatcher(const Batch& batch, std::shared_ptr<const Prepared> gaps, const Solver& solver,
                  const Context& context, std::size_t fits, Outcome& outcome);

  /// Whether a device is ready for runs. The CPU has begun on this share of the fits.
  bool has_device(double share_begun);
  /// Returns how many of the runs the device did. The caller does any that are left undone. It
  /// throws DeviceError only where a GPU was demanded.
  std::size_t run(std::span<ChainRun* const> runs, const std::function<bool()>& go_on);

 private:
  [[nodiscard]] DeviceWork work(std::function<void(ChainEngine&)> run);
  /// The device takes all runs at once, and the CPU one after another until the device has them.
  std::size_t race(std::span<ChainRun* const> runs, const std::function<bool()>& go_on);

  const Batch& batch_;
  std::shared_ptr<const Prepared> gaps_;
  const Solver& solver_;
  const Context& context_;
  Outcome& outcome_;
  std::size_t threads_;
  ThreadPool pool_;
  /// Set where the device works alone.
  std::unique_ptr<ChainEngine> device_;
  /// Otherwise, whether it has opened and not failed since.
  std::atomic<bool> has_joined_ = false;
  std::optional<Invitation> invitation_;
};

}  // namespace superlin::detail
