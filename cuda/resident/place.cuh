// The core's Supply on a device: a place takes a problem from the counter, solves it, writes its
// record and takes the next, until the slice's rounds are spent.
#pragma once

#include "core/round.hpp"
#include "core/trace.hpp"
#include "cuda/resident/observations.cuh"
#include "cuda/resident/shelf.cuh"

namespace superlin::gpu {

using PlaceHead = PlaceHeadOf<Real>;

struct ParkedPlace : PlaceHead {
  Real cells[kLayout.cells];
};

template <class Team>
using PlacedProblem = core::Problem<FixedSpec, Real, Real*, Team>;

/// Every member of the team has one, and they all take the same branches. `Model` has:
///
///   take_in(row)      readies that row of the batch, and returns its usable observations
///   evaluate(row, p)  is the core's Evaluator::evaluate
///   forget_scratch(p) is called between rounds
///   has_given_up()    is whether the CPU must solve this problem
template <class Team, class Model>
class Occupant {
 public:
  using Problem = PlacedProblem<Team>;

  SUPERLIN_SMALL Occupant(const Arguments& a, Model& model, Real* cells, unsigned number)
      : a_(a),
        model_(model),
        cells_(cells),
        number_(number),
        rounds_(a.rounds),
        begun_(nanoseconds_now()) {}

  SUPERLIN_SMALL void solve_slice() {
    constexpr core::Layout layout = kLayout;
    const FixedSpec spec(a_.settings);
    arrive();
    core::solve<typename Model::Algebra>(Problem{spec, layout, head_.state, cells_}, *this, *this);
    leave();
  }

  SUPERLIN_SMALL void evaluate(const Problem& p) {
    const Size own = row();
    if constexpr (Fixed::shelves) move_shelved<true>();
    model_.evaluate(own, p);
    if constexpr (Fixed::shelves) move_shelved<false>();
  }

  SUPERLIN_SMALL void observe(const Problem& p) const {
    if (!is_traced() || !p.state.moved) return;
    Team::once([&] {
      const Size row = atomicAdd(&a_.control->trace_rows, 1U);
      core::write_trace_row(p, static_cast<double>(problem_of(a_, index())),
                            a_.trace + row * (core::kTraceFields + Fixed::n),
                            [](double number) { return number; });
    });
  }

  /// Returns whether a round follows.
  SUPERLIN_SMALL bool follow(const Problem& p) {
    model_.forget_scratch(p);
    if ((Fixed::has_systems || Fixed::is_rough) && a_.checks != nullptr && head_.ticket != 0)
      retire_checked(p);
    if (head_.ticket != 0 && model_.has_given_up()) {
      head_.usable_observations = kGivenUp;
      p.state.mode.set_if(true, core::Mode::done);
    }
    // Every slice has one round, or a run might never end.
    if (Team::some(rounds_ < a_.rounds && nanoseconds_now() - begun_ > a_.nanoseconds)) rounds_ = 0;
    if (p.in(core::Mode::done)) {
      if (head_.ticket == 0 || model_.has_given_up() || !redraw(p)) {
        if (head_.ticket != 0) retire(p);
        if (rounds_ <= 0 || !take()) return false;
      }
      load(p);
    }
    if (is_traced() && read_counter(a_.control->trace_rows) >= a_.trace_limit) return false;
    return rounds_-- > 0;
  }

 private:
  SUPERLIN_SMALL unsigned index() const { return head_.ticket - 1; }
  SUPERLIN_SMALL Size row() const { return row_of(a_, index()); }
  SUPERLIN_SMALL ParkedPlace& parking() const {
    return reinterpret_cast<ParkedPlace*>(a_.parked)[number_];
  }
  SUPERLIN_SMALL bool is_traced() const {
    return Fixed::traces && problem_of(a_, index()) < a_.traced;
  }
  /// Other places may be changing it.
  static SUPERLIN_SMALL unsigned read_counter(const volatile unsigned& counter) {
    return Team::leading(static_cast<unsigned>(counter));
  }

  static SUPERLIN_SMALL void copy_lasting(Real* to, const Real* from) {
    constexpr core::Layout at = kLayout;
    Team::each(at.cells, [&](int cell) {
      if (!at.is_scratch(cell)) to[cell] = from[cell];
    });
  }
  static SUPERLIN_SMALL void copy_lasting(PlaceHead& to, const PlaceHead& from) {
    to.state = from.state;
    to.ticket = from.ticket;
    if (Fixed::samples) to.attempt = from.attempt;
    if (Fixed::fit) to.usable_observations = from.usable_observations;
  }

  template <bool kPutsAway>
  SUPERLIN_SMALL void move_shelved() {
    constexpr core::Layout at = kLayout;
    Shelf<kPutsAway> shelf;
    shelf.move_state(head_.state);
    shelf.move(head_.ticket, head_.usable_observations, number_, rounds_, begun_, finished_);
#pragma unroll
    for (int cell = 0; cell < at.trial; ++cell) {
      if (!at.is_scratch(cell)) shelf.move(cells_[cell]);
    }
  }

  /// A warp reads the head once, a word in each lane, and its lanes then exchange the words.
  SUPERLIN_SMALL PlaceHead parked_head() const {
    constexpr int kWords = sizeof(PlaceHead) / sizeof(unsigned);
    struct Words {
      unsigned each[kWords];
    } words;
    unsigned own = 0;
#pragma unroll
    for (int k = 0; k < kWords; ++k) {
      if (k % kWarp == 0 && k + Warp::lane() < kWords)
        own = reinterpret_cast<const unsigned*>(&parking())[k + Warp::lane()];
      words.each[k] = __shfl_sync(~0U, own, k % kWarp);
    }
    return __builtin_bit_cast(PlaceHead, words);
  }

  /// Takes up the problem that the last slice parked here, if any.
  SUPERLIN_SMALL void arrive() {
    Team::each(kLayout.cells, [&](int cell) { cells_[cell] = 0; });
    if (a_.is_parked[number_] == 0) {
      // Slices that find nothing left must not run the counter over.
      if (read_counter(a_.control->next) >= a_.problems) rounds_ = 0;
      return;
    }
    if constexpr (Team::size == 1) {
      copy_lasting(head_, parking());
    } else {
      copy_lasting(head_, parked_head());
    }
    copy_lasting(cells_, parking().cells);
    Team::once([&] { a_.is_parked[number_] = 0; });
    if (Fixed::stages_own || Fixed::slot_columns > 0) model_.take_in(row());
  }

  SUPERLIN_SMALL void leave() {
    Team::once([&] {
      if (finished_ > 0) atomicAdd(&a_.control->finished, finished_);
      if (head_.ticket == 0) return;
      a_.is_parked[number_] = 1;
      copy_lasting(parking(), head_);
    });
    if (head_.ticket != 0) copy_lasting(parking().cells, cells_);
  }

  SUPERLIN_SMALL bool redraw(const Problem& p) {
    if (!Fixed::samples || !core::began_badly(p.state) ||
        head_.attempt == core::StartPlan::kMostRedraws ||
        !a_.plan.is_sampled(problem_of(a_, index())))
      return false;
    ++head_.attempt;
    Team::once([&] { draw_one(a_, index(), head_.attempt); });
    return true;
  }

  SUPERLIN_SMALL void retire(const Problem& p) {
    core::Record& record = record_in(a_.records, index());
    const core::State<Real>& s = p.state;
    Team::once([&] {
      record.verdict = {s.value,          s.magnitude,     s.gradient_norm,  s.value_radius,
                        s.gradients,      {s.status.code}, s.iterations,     s.hessians,
                        s.factorisations, s.on_kink,       s.ill_conditioned};
      record.count = head_.usable_observations;
      a_.finished[index()] = 1;
    });
    Team::each(kResultCells, [&](int k) {
      record.cells()[k] = Fixed::bounded && k < Fixed::n
                              ? core::widened_within(cells_[k], a_.plan.box.lower[row()][k],
                                                     a_.plan.box.upper[row()][k])
                              : cells_[k];
    });
    ++finished_;
    head_.ticket = 0;
  }

  /// After a problem's first round, which no slice ends before.
  SUPERLIN_SMALL void retire_checked(const Problem& p) {
    double* checked = a_.checks + Size{index()} * kCheckedCells;
    checked[0] = model_.has_given_up() ? core::not_a_number()
                 : Fixed::is_rough     ? p.state.value
                                       : p.state.magnitude;
    Team::each(Fixed::n,
               [&](int i) { checked[1 + i] = Fixed::is_rough ? p.slope(i) : p.gradient(i); });
    if (Fixed::is_rough) {
      core::Record& record = record_in(a_.records, index());
      record.verdict.magnitude = p.state.magnitude;
      Team::each(Fixed::entries,
                 [&](int k) { record.cells()[Fixed::n + k] = cells_[Fixed::n + k]; });
    }
    p.state.mode.set_if(true, core::Mode::done);
    ++finished_;
    head_.ticket = 0;
  }

  SUPERLIN_SMALL bool take() {
    unsigned next = 0;
    Team::once([&] { next = atomicAdd(&a_.control->next, 1U); });
    if ((next = Team::leading(next)) >= a_.problems) return false;
    head_.ticket = next + 1;
    head_.attempt = 0;
    if (Fixed::fit) head_.usable_observations = model_.take_in(row());
    return true;
  }

  SUPERLIN_SMALL void load(const Problem& p) {
    const double* start = a_.starts + Size{index()} * core::start_width(p.spec);
    core::load_start<Team>(p.spec, p.at, start, a_.plan.box.lower[row()], a_.plan.box.upper[row()],
                           a_.constants[row()], Fixed::given_constants, p.cells + p.at.fresh);
    if (Fixed::fit) Team::once([&] { p.cells[p.at.observations] = head_.usable_observations; });
    core::admit(p);
  }

  const Arguments& a_;
  Model& model_;
  PlaceHead head_{};
  Real* cells_;
  unsigned number_;
  int rounds_;
  unsigned begun_;
  unsigned finished_ = 0;
};

}  // namespace superlin::gpu
