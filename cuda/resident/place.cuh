// The core's Supply on a device: a place takes a problem from the counter, solves it, writes its
// record and takes the next, until the slice's rounds are spent.
#pragma once

#include "core/round.hpp"
#include "core/trace.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

struct Place : PlaceHead {
  double cells[kLayout.cells];
};

using PlacedProblem = core::Problem<FixedSpec, double>;

SUPERLIN_SMALL unsigned nanoseconds_now() {
  unsigned now = 0;
  asm volatile("mov.u32 %0, %%globaltimer_lo;" : "=r"(now));
  return now;
}

template <class Team>
class Occupant {
 public:
  SUPERLIN_SMALL Occupant(const Arguments& a, Place& place, unsigned number)
      : a_(a), place_(place), number_(number), rounds_(a.rounds), begun_(nanoseconds_now()) {}

  /// Takes up the problem that the last slice parked here, if any.
  SUPERLIN_SMALL void arrive() {
    Team::each(kLayout.cells, [&](int cell) { place_.cells[cell] = 0; });
    Team::once([&] {
      static_cast<PlaceHead&>(place_) = {};
      if (a_.is_parked[number_] == 0) {
        // Slices that find nothing left must not run the counter over.
        if (*static_cast<volatile unsigned*>(&a_.control->next) >= a_.problems) rounds_ = 0;
        return;
      }
      a_.is_parked[number_] = 0;
      copy_lasting(place_, parking());
      if (Fixed::stages_own) data().take_in();
    });
  }

  SUPERLIN_SMALL bool follow(const PlacedProblem& p) {
    Team::once([&] { place_.goes_on = exchange(p); });
    return place_.goes_on;
  }

  SUPERLIN_SMALL void leave() {
    Team::once([&] {
      if (finished_ > 0) atomicAdd(&a_.control->finished, finished_);
      if (place_.ticket == 0) return;
      a_.is_parked[number_] = 1;
      copy_lasting(parking(), place_);
    });
  }

  SUPERLIN_SMALL void observe(const PlacedProblem& p) const {
    if (!is_traced() || !p.state.moved) return;
    const Size row = atomicAdd(&a_.control->trace_rows, 1U);
    core::write_trace_row(p, static_cast<double>(problem_of(a_, index())),
                          a_.trace + row * (core::kTraceFields + Fixed::n),
                          [](double number) { return number; });
  }

  SUPERLIN_SMALL FitData data() const { return {a_, Fixed::fit ? row_of(a_, index()) : 0}; }

 private:
  SUPERLIN_SMALL unsigned index() const { return place_.ticket - 1; }
  SUPERLIN_SMALL Place& parking() const { return reinterpret_cast<Place*>(a_.parked)[number_]; }
  SUPERLIN_SMALL bool is_traced() const {
    return Fixed::traces && problem_of(a_, index()) < a_.traced;
  }

  static SUPERLIN_SMALL void copy_lasting(Place& to, const Place& from) {
    constexpr core::Layout at = kLayout;
    to.state = from.state;
    to.ticket = from.ticket;
    if (Fixed::samples) to.attempt = from.attempt;
    if (Fixed::fit) to.usable_observations = from.usable_observations;
    SUPERLIN_UNROLL
    for (int cell = 0; cell < at.cells; ++cell) {
      if (!at.is_scratch(cell)) to.cells[cell] = from.cells[cell];
    }
  }

  /// Returns whether a round follows.
  SUPERLIN_SMALL bool exchange(const PlacedProblem& p) {
    // Every slice has one round, or a run might never end.
    if (rounds_ < a_.rounds && nanoseconds_now() - begun_ > a_.nanoseconds) rounds_ = 0;
    if (p.in(core::Mode::done)) {
      if (place_.ticket == 0 || !redraw(p)) {
        if (place_.ticket != 0) retire(p);
        if (rounds_ <= 0 || !take()) return false;
      }
      load(p);
    }
    if (is_traced() && *static_cast<volatile unsigned*>(&a_.control->trace_rows) >= a_.trace_limit)
      return false;
    return rounds_-- > 0;
  }

  SUPERLIN_SMALL bool redraw(const PlacedProblem& p) {
    if (!Fixed::samples || !core::began_badly(p.state) ||
        place_.attempt == core::StartPlan::kMostRedraws ||
        !a_.plan.is_sampled(problem_of(a_, index())))
      return false;
    draw_one(a_, index(), ++place_.attempt);
    return true;
  }

  SUPERLIN_SMALL void retire(const PlacedProblem& p) {
    core::Record& record = record_in(a_.records, index());
    record.verdict = p.state;
    record.count = place_.usable_observations;
    SUPERLIN_UNROLL
    for (int cell = 0; cell < kResultCells; ++cell) record.cells()[cell] = place_.cells[cell];
    a_.finished[index()] = 1;
    ++finished_;
    place_.ticket = 0;
  }

  SUPERLIN_SMALL bool take() {
    const unsigned next = atomicAdd(&a_.control->next, 1U);
    if (next >= a_.problems) return false;
    place_.ticket = next + 1;
    place_.attempt = 0;
    if (Fixed::fit) place_.usable_observations = data().take_in();
    return true;
  }

  SUPERLIN_SMALL void load(const PlacedProblem& p) {
    const Size row = row_of(a_, index());
    core::load_start(p.spec, p.at, a_.starts + Size{index()} * Fixed::n, a_.plan.box.lower[row],
                     a_.plan.box.upper[row], a_.constants[row], Fixed::constants,
                     p.cells + p.at.fresh);
    if (Fixed::single) p.cells[p.at.observations] = place_.usable_observations;
    core::admit(p);
  }

  const Arguments& a_;
  Place& place_;
  unsigned number_;
  int rounds_;
  unsigned begun_;
  unsigned finished_ = 0;
};

/// `evaluate(occupant, p)` is the core's Evaluator::evaluate.
template <class Algebra, class Evaluate>
SUPERLIN_SMALL void solve_slice(const Arguments& a, Place& place, unsigned number,
                                Evaluate evaluate) {
  struct Adapter {
    Occupant<Algebra> occupant;
    Evaluate evaluate_at;

    SUPERLIN_SMALL void evaluate(const PlacedProblem& p) { evaluate_at(occupant.data(), p); }
    SUPERLIN_SMALL void observe(const PlacedProblem& p) { occupant.observe(p); }
    SUPERLIN_SMALL bool follow(const PlacedProblem& p) {
      Algebra::forget_scratch(p);
      return occupant.follow(p);
    }
  } adapter{{a, place, number}, evaluate};
  constexpr core::Layout layout = kLayout;
  const FixedSpec spec{{}, a.settings};
  adapter.occupant.arrive();
  core::solve<Algebra>(PlacedProblem{spec, layout, place.state, place.cells}, adapter, adapter);
  adapter.occupant.leave();
}

}  // namespace superlin::gpu
