// Work that a device takes all at once, while the CPU takes one run after another. Whichever
// claims a run first has it.
#pragma once

#include <atomic>

#include "base/parallel.hpp"
#include "engine/dispatch/device_thread.hpp"

namespace superlin::detail {

class Race {
 public:
  explicit Race(std::size_t runs) : is_taken_(runs) {}

  /// Whether the CPU has runs left to begin. A device should give up once it has none.
  [[nodiscard]] bool is_open() const { return next_ < is_taken_.size(); }
  /// A device claims a run once it has the result, and the CPU before it begins.
  bool claim(std::size_t run) { return !is_taken_[run].exchange(true); }

  /// Each thread calls `make_worker()`, and then the worker for each run that it claims. Between
  /// runs the calling thread calls `look_up(the share begun)`, which returns false to end early.
  void run(Invitation& invitation, std::size_t threads, const auto& look_up,
           const auto& make_worker) {
    const std::size_t runs = is_taken_.size();
    // An exception must stop the device before the invitation waits for it.
    const std::shared_ptr<void> stop(nullptr, [&](void*) { next_ = runs; });
    in_parallel(threads, threads, 1, [&](std::size_t thread, std::size_t) {
      auto worker = make_worker();
      for (std::size_t k = 0; (k = next_++) < runs;) {
        if (thread == 0 && !look_up(static_cast<double>(k) / static_cast<double>(runs)))
          next_ = runs;
        if (claim(k)) worker(k);
      }
    });
    invitation.close();
  }

 private:
  std::vector<std::atomic<bool>> is_taken_;
  std::atomic<std::size_t> next_ = 0;
};

}  // namespace superlin::detail
