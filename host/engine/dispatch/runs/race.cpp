#include "engine/dispatch/runs/race.hpp"

#include "base/parallel.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/device_thread.hpp"

namespace superlin::detail {

void Race::run(const Work& work, const Batch& batch, ThreadPool& pool, const Solver& solver,
               const Context& context, Outcome& outcome, const std::function<bool()>& go_on) {
  const std::size_t runs = is_taken_.size(), threads = pool.size();
  if (runs == 0) return;
  const auto on_device = [&](GpuModule& module, int device,
                             const std::function<bool()>& is_wanted) {
    work.on_device(module, device, pool, is_wanted);
    return false;
  };
  const Hardware hardware = hardware_for(batch, solver, work.device_threads);
  if (hardware == Hardware::gpu)
    open_gpu(batch, solver, context, outcome,
             [&](GpuModule& module, int device) { on_device(module, device, go_on); });
  if (hardware != Hardware::both) {
    if (on_device_ < runs) on_cpu(work, threads, go_on);
    return;
  }
  Invitation invitation(context,
                        {work.plan,
                         [&](GpuModule& module, int device) {
                           return on_device(module, device, [&] { return next_ < runs; });
                         }},
                        outcome);
  on_cpu(work, threads, [&] {
    if (invitation.is_due())
      invitation.consider(static_cast<double>(front() - 1) / static_cast<double>(runs));
    return go_on();
  });
  invitation.close();
}

bool Race::claim_for_device(std::size_t run) {
  if (is_taken_[run].exchange(true)) return false;
  ++on_device_;
  return true;
}

void Race::on_cpu(const Work& work, std::size_t threads, const std::function<bool()>& look_up) {
  const std::size_t runs = is_taken_.size();
  threads = std::min(threads, runs);
  in_parallel(threads, threads, 1, [&](std::size_t thread, std::size_t) {
    // An exception must stop the other threads, and the device before it is waited for.
    const std::shared_ptr<void> stop(nullptr, [&](void*) { next_ = runs; });
    const auto worker = work.make_worker();
    for (std::size_t k = 0; (k = next_++) < runs;) {
      if (thread == 0 && !look_up()) return;
      if (!is_taken_[k].exchange(true)) worker(k);
    }
  });
}

}  // namespace superlin::detail
