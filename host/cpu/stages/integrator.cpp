#include "cpu/stages/integrator.hpp"

#include <fmt/format.h>

#include "base/text.hpp"
#include "cpu/code/native.hpp"
#include "cpu/select.hpp"
#include "program/ode/view.hpp"

namespace superlin::detail {
namespace {

/// A fit that has a tile to itself still takes its steps in a lane, as machine code needs lanes.
const Kernels& kernels_for_steps(const Kernels& given) {
  const Kernels& lanes = lane_kernels();
  if (given.width > 1 || !can_compile_native(lanes)) return given;
  return lanes.narrow != nullptr ? *lanes.narrow : lanes;
}

}  // namespace

Integrator::Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows)
    : ode_(*step.ode),
      kernels_(kernels_for_steps(kernels)),
      rows_(rows),
      lanes_(kernels_.width),
      fits_(kernels.width),
      cleared_(ode_.switches.empty() ? ode_.end_of_carried : ode_.saved[0].value),
      system_(view_of_system(step, rows.views())),
      frame_((ode_.variables + 2 * static_cast<std::size_t>(ode_.width) + 1) * lanes_),
      cells_(frame_.data() + ode_.variables * lanes_),
      idle_lanes_((1U << lanes_) - 1) {}

void Integrator::begin_fits(unsigned fits) {
  const bool is_empty = open_ == 0;
  open_ |= fits, failed_ &= ~fits;
  if (ode_.runs >= 0)
    return for_each_lane(fits,
                         [&](std::size_t fit) { runs_left_[fit] = queue_.add(fit, rows_[fit]); });
  if (is_empty) {
    for (std::size_t i = 0; i < ode_.variables; ++i)
      std::copy_n(rows_.frame() + i * fits_, fits_, frame_.data() + i * lanes_);
    std::fill(cells(0), cells(cleared_), 0);
  }
  for_each_lane(fits, [&](std::size_t fit) {
    if (!is_empty) load(fit, fit);
    runs_left_[fit] = 1;
    begin(fit, {fit, 0, rows_[fit].count()});
  });
}

void Integrator::load(std::size_t lane, std::size_t fit) {
  for (std::size_t i = 0; i < ode_.variables; ++i)
    frame_.data()[i * lanes_ + lane] = rows_.frame()[i * fits_ + fit];
  for (std::size_t column = 0; column < cleared_; ++column) cells(column)[lane] = 0;
}

void Integrator::begin(std::size_t lane, const RunQueue::Run& run) {
  Lane& own = by_lane_[lane];
  if (!own.integration || own.run.fit != run.fit)
    own.integration.emplace(system_, rows_[run.fit],
                            core::Strided<double>{cells(0) + lane, kernels_.width}, ode_.width);
  own.run = run;
  own.integration->begin(tolerances_[run.fit], own.jumps.data(),
                         static_cast<int>(own.jumps.size()));
  own.integration->keep_to(run.first, run.end, run.rest, run.is_rest_known);
  idle_lanes_ &= ~(1U << lane);
  attend(lane);
}

void Integrator::attend(std::size_t lane) {
  Lane& own = by_lane_[lane];
  core::IntegratorState<>& integration = *own.integration;
  const int before = integration.method();
  core::Progress progress = core::Progress::running;
  while ((progress = integration.attend()) == core::Progress::out_of_room) {
    own.jumps.resize(integration.needed_room());
    integration.give_room(own.jumps.data(), integration.needed_room());
  }
  if (integration.is_rest_known() && !std::exchange(own.run.is_rest_known, true))
    queue_.release(own.run);
  if (integration.method() == before && progress == core::Progress::running) return;
  methods_[before].lanes &= ~(1U << lane);
  if (progress != core::Progress::running) return end(lane, progress == core::Progress::failed);
  methods_[integration.method()].lanes |= 1U << lane;
}

void Integrator::end(std::size_t lane, bool has_failed) {
  const std::size_t fit = by_lane_[lane].run.fit;
  idle_lanes_ |= 1U << lane;
  if (--runs_left_[fit] == 0 || has_failed) open_ &= ~(1U << fit);
  if (!has_failed) return;
  failed_ |= 1U << fit;
  failures_[fit] = by_lane_[lane].integration->failure();
  queue_.drop(fit);
  for_each_lane(~idle_lanes_ & ((1U << lanes_) - 1), [&](std::size_t other) {
    if (by_lane_[other].run.fit != fit) return;
    methods_[by_lane_[other].integration->method()].lanes &= ~(1U << other);
    cells(core::kStepMethod)[other] = core::kIdle;
    idle_lanes_ |= 1U << other;
  });
}

void Integrator::prepare(core::StepMethod which, bool loops) {
  Method& method = methods_[which];
  const auto programs = ode_.programs(which, loops);
  int slots = 0;
  for (const auto& part : *programs) {
    slots =
        std::max(slots, method.evaluators.emplace_back(evaluator_for(*part, kernels_))->slots());
    for (const Loop& loop : part->program.loops)
      method.operations += static_cast<double>(loop.prologue.size() +
                                               loop.body.size() * (loops ? ode_.looped.size() : 1));
  }
  method.programs = programs;
  method.slots = std::make_unique<Buffer>(slots * lanes_);
}

void Integrator::run_method(core::StepMethod which) {
  Method& method = methods_[which];
  const bool loops = which != core::kProbe && !ode_.looped.empty();
  if (!method.slots) prepare(which, loops);
  for (const auto& evaluator : method.evaluators)
    evaluator->run({frame_.data(), method.slots->data(), cells(loops ? ode_.first_looped : 0),
                    loops ? ode_.looped.size() : 1});
  unsigned called = method.lanes;
  if (which != core::kProbe) {
    std::copy(cells(ode_.width + core::kStepLength), cells(ode_.width + ode_.end_of_carried),
              cells(core::kStepLength));
    const double* outcomes = cells(ode_.width + core::kStepOutcome);
    called = 0;
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      called |= unsigned{outcomes[lane] > 0} << lane;
  }
  // One run's failure ends the others of its fit.
  for_each_lane(called, [&](std::size_t lane) {
    if ((idle_lanes_ >> lane & 1) == 0) attend(lane);
  });
}

void Integrator::run(unsigned wanted, unsigned busy,
                     const std::array<double, kMostLanes>& tolerances, double patience) {
  // The caller must get to hear of a cancellation, after so much arithmetic at the latest.
  constexpr double kLongestCall = 1e8, kPatiencesInACall = 20;
  tolerances_ = tolerances;
  begin_fits(wanted & ~open_);
  for (double spent = 0, wasted = 0; open_ != 0;) {
    while (idle_lanes_ != 0 && queue_.has_ready()) {
      const RunQueue::Run run = queue_.take();
      load(std::countr_zero(idle_lanes_), run.fit);
      begin(std::countr_zero(idle_lanes_), run);
    }
    // A probe is cheap, and the lanes that wait for it then take the next step with the others.
    while (methods_[core::kProbe].lanes != 0) run_method(core::kProbe);
    const int idle = (busy & ~open_) != 0 ? std::popcount(idle_lanes_) : 0;
    for (const core::StepMethod which : {core::kExplicitMethod, core::kStiffMethod}) {
      if (methods_[which].lanes == 0) continue;
      run_method(which);
      spent += methods_[which].operations;
      wasted += methods_[which].operations * idle;
    }
    if (wasted > patience * static_cast<double>(lanes_) ||
        spent > kLongestCall + kPatiencesInACall * patience)
      return;
  }
}

std::string Integrator::failure(std::size_t fit, const std::string& axis) const {
  using Failure = core::OdeFailure;
  const Failure& failure = failures_[fit];
  const std::string when = fmt::format("{} = {:.6g}", printable(axis), failure.time),
                    row = fmt::format("the fit's row {}",
                                      failure.row < 0 ? 0 : rows_[fit].origin(failure.row) + 1),
                    dose = "the dose " + (failure.row < 0 ? "at " + when : "in " + row);
  switch (failure.kind) {
    case Failure::initial_value:
      return "an initial value is not a number";
    case Failure::no_progress:
      return "the solution grows without bound, or has no value, at " + when;
    case Failure::too_many_steps:
      return "the integrator reached its limit of steps at " + when;
    case Failure::endless_events:
      return "a switch or an event recurs without end at " + when;
    case Failure::no_rest:
      return "the system does not come to rest";
    case Failure::no_steady_cycle:
      return fmt::format("the system reaches no steady state under {}", dose);
    case Failure::drifting_cycle:
      return fmt::format(
          "{} has no steady state, as the derivatives read the time and differ from one interval "
          "to another; give the earlier doses instead",
          dose);
    case Failure::time_order:
      return fmt::format("the time in {} comes before the start, or before an earlier row's", row);
    case Failure::no_input:
      return "a column, a delay or a switch's time in a derivative has no value";
    case Failure::dose_value:
      return dose + " has an amount that is not a finite number";
    case Failure::dose_time:
      return dose + " has no finite time, or comes before the start";
    case Failure::dose_length:
      return dose + " has a length or a rate that is negative or infinite";
    case Failure::dose_interval:
      return dose + " needs a count of at least 0 and, to be repeated, an interval above 0";
    case Failure::dose_steady:
      return dose + " can be steady only with steady = 1, and one interval above 0 for its instant";
    default:
      return fmt::format("{} is repeated past the limit of {} doses", dose, core::kMostDoses);
  }
}

}  // namespace superlin::detail
