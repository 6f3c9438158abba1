#include "cpu/stages/integrator.hpp"

#include <bit>
#include <cmath>

namespace superlin::detail {
namespace {

/// The first step, as a share of the whole time.
constexpr double kFirstStepShare = 0.003;
constexpr double kLeastFactor = 0.1, kMostFactor = 6;
/// The last step to an event may be this much longer than the error suggests.
constexpr double kStretch = 1.1;
/// Events whose times differ only by rounding are crossed in one step.
constexpr double kLeastShareOfTime = 1e-14;
/// The explicit pair is stable up to (h lambda)^2 of 11. So many steps near that show stiffness.
constexpr double kStiffProduct = 6;
constexpr int kStiffSteps = 4;
/// The steps that are allowed at the usual tolerance, beyond those that the events force.
constexpr double kUsualTolerance = 1e-5, kMostSteps = 10'000, kStepsForAnEvent = 8;

void for_each_lane(unsigned lanes, const auto& visit) {
  for (; lanes != 0; lanes &= lanes - 1) visit(static_cast<std::size_t>(std::countr_zero(lanes)));
}

}  // namespace

Integrator::Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows)
    : step_(step),
      ode_(*step.ode),
      kernels_(kernels),
      rows_(rows),
      lanes_(kernels.width),
      timing_(ode_.moved_by(ode_.time_state)),
      cells_(2 * lanes_ * ode_.width) {
  for (const auto& [state, result] : ode_.results) {
    copies_.emplace_back(result.value, ode_.states[state].value);
    for (const std::size_t i : ode_.moved_by(state))
      copies_.emplace_back(result.slopes[i], ode_.states[state].slopes[i]);
  }
}

void Integrator::begin(std::size_t lane, double tolerance) {
  Lane& own = states_[lane];
  own.next = 0;
  own.stiff_steps = 0;
  own.length = kFirstStepShare * (rows_.axis(lane).back() - ode_.start);
  // Where close rows set the steps, a tighter tolerance must still shorten them, or a comparison of
  // two tolerances would show nothing of the error.
  own.least_steps =
      std::exp2(std::max(std::round(std::log10(kUsualTolerance / tolerance) / 2), 0.0));
  own.longest = 0;
  own.steps_left =
      kMostSteps / std::sqrt(std::sqrt(std::min(tolerance / kUsualTolerance, 1.0))) +
      kStepsForAnEvent * own.least_steps * static_cast<double>(own.schedule.events.size());
  cell(kStepTolerance, lane) = tolerance;
  cell(ode_.states[ode_.time_state].value, lane) = ode_.start;
}

void Integrator::apply(const Event& event, std::size_t lane) {
  if (event.kind == Event::row) {
    double* row = rows_.at(static_cast<long>(event.target), 0) + lane;
    for (const auto& [to, from] : copies_) row[to * lanes_] = cell(from, lane);
    return;
  }
  const Dual& state = ode_.states[event.target];
  const bool adds = event.kind == Event::jump;
  const auto change = [&](int column, double by) {
    cell(column, lane) = adds ? cell(column, lane) + by : by;
  };
  change(state.value, event.amount);
  if (!adds) change(ode_.states[event.target + 1].value, event.slope);
  for (std::size_t i = 0; i < ode_.variables; ++i) {
    if (state.slopes[i] >= 0)
      change(state.slopes[i], states_[lane].schedule.slopes[event.amount_slopes + i]);
  }
}

// The states' slopes follow the time as the parameters move it. So an event at the same time, but
// with other slopes, still needs a step, of length 0.
bool Integrator::pass_events(std::size_t lane) {
  Lane& own = states_[lane];
  const Dual& time = ode_.states[ode_.time_state];
  for (;;) {
    const Event& event = own.schedule.events[own.next];
    const auto differs = [&](std::size_t i) {
      return own.schedule.slopes[event.time_slopes + i] != cell(time.slopes[i], lane);
    };
    if (event.time > cell(time.value, lane) || std::ranges::any_of(timing_, differs)) return true;
    apply(event, lane);
    if (event.kind == Event::row && event.target + 1 == rows_.count(lane)) return false;
    ++own.next;
  }
}

void Integrator::propose(std::size_t lane) {
  Lane& own = states_[lane];
  const Dual& time = ode_.states[ode_.time_state];
  const Event& event = own.schedule.events[own.next];
  const double distance = event.time - cell(time.value, lane);
  if (own.longest == 0) own.longest = distance / own.least_steps;
  const double length = std::min(own.length, own.longest);
  own.lands = distance <= kStretch * length || distance < kLeastShareOfTime * std::abs(event.time);
  cell(kStepLength, lane) = own.lands ? distance : std::min(length, distance / 2);
  for (const std::size_t i : timing_)
    cell(ode_.length.slopes[i], lane) =
        own.lands ? own.schedule.slopes[event.time_slopes + i] - cell(time.slopes[i], lane) : 0;
}

void Integrator::take_step(bool is_stiff, unsigned lanes) {
  Method& method = methods_[is_stiff ? 1 : 0];
  if (!method.slots) {
    const auto programs = ode_.step(is_stiff);
    int slots = 0;
    for (const auto& program : *programs)
      slots = std::max(slots,
                       method.evaluators.emplace_back(evaluator_for(*program, kernels_))->slots());
    method.programs = programs;
    method.slots = std::make_unique<Buffer>(slots * lanes_);
  }
  for (std::size_t lane = 0; lane < lanes_; ++lane) cell(kIsStepping, lane) = lanes >> lane & 1;
  for (const auto& evaluator : method.evaluators)
    evaluator->run({rows_.frame(), method.slots->data(), cells_.data(), 1});
  std::copy_n(&written(ode_.first_carried, 0), (ode_.width - ode_.first_carried) * lanes_,
              &cell(ode_.first_carried, 0));
}

bool Integrator::conclude_step(std::size_t lane, bool was_stiff) {
  Lane& own = states_[lane];
  const Dual& time = ode_.states[ode_.time_state];
  const bool accepted = written(kStepError, lane) <= 1;
  const double taken = cell(kStepLength, lane), factor = written(kStepFactor, lane);
  const double allowed =
      taken * (factor > kLeastFactor ? std::min(factor, kMostFactor) : kLeastFactor);
  // A step that an event cut short says little of how long one may be.
  own.length = accepted && factor > 1 ? std::max(allowed, own.length) : allowed;
  if (accepted && !was_stiff && written(kStepStiffness, lane) > kStiffProduct) ++own.stiff_steps;
  if (accepted && own.lands) {
    const Event& event = own.schedule.events[own.next];
    own.longest = 0;
    cell(time.value, lane) = event.time;
    for (const std::size_t i : timing_)
      cell(time.slopes[i], lane) = own.schedule.slopes[event.time_slopes + i];
  }
  const double now = cell(time.value, lane);
  return --own.steps_left > 0 && (accepted || now + own.length > now);
}

unsigned Integrator::run(unsigned busy, const std::array<double, kMostLanes>& tolerances) {
  std::fill_n(cells_.data(), lanes_ * ode_.width, 0);
  unsigned failed = 0, running = 0;
  for_each_lane(busy, [&](std::size_t lane) {
    if (!states_[lane].schedule.build(step_, rows_, lane)) return void(failed |= 1U << lane);
    begin(lane, tolerances[lane]);
    if (pass_events(lane)) running |= 1U << lane;
  });
  while (running != 0) {
    unsigned stiff = 0;
    for_each_lane(running, [&](std::size_t lane) {
      propose(lane);
      if (states_[lane].stiff_steps >= kStiffSteps) stiff |= 1U << lane;
    });
    for (const auto& [is_stiff, lanes] :
         {std::pair(false, running & ~stiff), std::pair(true, stiff)}) {
      if (lanes == 0) continue;
      take_step(is_stiff, lanes);
      for_each_lane(lanes, [&, was_stiff = is_stiff](std::size_t lane) {
        if (!conclude_step(lane, was_stiff)) failed |= 1U << lane;
        if ((failed >> lane & 1) != 0 || !pass_events(lane)) running &= ~(1U << lane);
      });
    }
  }
  return failed;
}

}  // namespace superlin::detail
