// An integrator's step needs all of a thread's registers. So what outlasts an evaluation waits on a
// shelf in shared memory meanwhile, and is not spilled around each of the integrator's branches.
#pragma once

#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

__shared__ double shelf_memory[Fixed::shelves ? kShelfBytes * kSolvingThreads / sizeof(double) : 1];

/// Puts numbers away, or fetches them in the same order. Those that it has no room for, or is not
/// given, stay where they are.
template <bool kPutsAway>
class Shelf {
 public:
  template <class... Numbers>
  SUPERLIN_SMALL void move(Numbers&... numbers) {
    (move_one(numbers), ...);
  }

  /// All that a fit's rules read again.
  SUPERLIN_SMALL void move_state(core::State<Real>& s) {
    move(s.value, s.magnitude, s.gradient_norm, s.status.code, s.iterations, s.on_kink,
         s.ill_conditioned, s.mode.code, s.pending_status.code, s.trial_is_ready, s.moved,
         s.differencing, s.noise);
    move(s.progress.next_review, s.progress.value, s.progress.fall, s.damping.lambda,
         s.damping.growth, s.damping.depth);
    auto& step = s.step;
    move(step.depth, step.factorises, step.recurs, step.solved, step.damped_share, step.slope,
         step.predicted, step.scaled, step.norm, step.is_small, step.is_near, step.is_short,
         step.lands);
    auto& check = s.check;
    move(check.last_decrement, check.rung, check.next_review, check.is_review, check.leaps,
         check.done, check.patient, check.drifted, check.pinned);
    auto& probe = s.probe;
    move(probe.radius, probe.lambda, probe.extent, probe.direction, probe.trend, probe.rises,
         probe.negative, probe.walled);
  }

 private:
  /// The threads' copies of a number lie side by side. A flag takes a word, as a bank does.
  template <class Number>
  SUPERLIN_SMALL void move_one(Number& number) {
    using T = decltype(+number);
    if (used_ + sizeof(T) > kShelfBytes) return;
    volatile T& there = reinterpret_cast<volatile T*>(reinterpret_cast<char*>(shelf_memory) +
                                                      used_ * kSolvingThreads)[threadIdx.x];
    used_ += sizeof(T);
    if constexpr (kPutsAway) {
      there = number;
    } else {
      number = there;
    }
  }

  Size used_ = 0;
};

}  // namespace superlin::gpu
