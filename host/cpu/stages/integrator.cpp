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
      system_(view_of_system(step, rows.views())),
      frame_((ode_.variables + 2 * static_cast<std::size_t>(ode_.width) + 1) * lanes_),
      cells_(frame_.data() + ode_.variables * lanes_) {
  for (std::size_t lane = 0; lane < fits_; ++lane)
    integrations_.emplace_back(system_, rows[lane],
                               core::Strided<double>{cells(0) + lane, kernels_.width}, ode_.width);
}

void Integrator::attend(std::size_t lane) {
  core::IntegratorState<>& integration = integrations_[lane];
  const unsigned bit = 1U << lane;
  const int before = integration.method();
  core::Progress progress = core::Progress::running;
  while ((progress = integration.attend()) == core::Progress::out_of_room) {
    jumps_[lane].resize(integration.needed_room());
    integration.give_room(jumps_[lane].data(), integration.needed_room());
  }
  if (integration.method() == before && progress == core::Progress::running) return;
  methods_[before].lanes &= ~bit;
  if (progress == core::Progress::running) methods_[integration.method()].lanes |= bit;
  if (progress == core::Progress::failed) failed_ |= bit;
}

void Integrator::run_method(core::StepMethod which) {
  Method& method = methods_[which];
  const bool loops = which != core::kProbe && !ode_.looped.empty();
  if (!method.slots) {
    const auto programs = ode_.programs(which, loops);
    int slots = 0;
    for (const auto& program : *programs)
      slots = std::max(slots,
                       method.evaluators.emplace_back(evaluator_for(*program, kernels_))->slots());
    method.programs = programs;
    method.slots = std::make_unique<Buffer>(slots * lanes_);
  }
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
  for_each_lane(called, [&](std::size_t lane) { attend(lane); });
}

unsigned Integrator::run(unsigned busy, const std::array<double, kMostLanes>& tolerances) {
  for (std::size_t i = 0; i < ode_.variables; ++i)
    std::copy_n(rows_.frame() + i * fits_, fits_, frame_.data() + i * lanes_);
  std::fill(cells(0), cells(ode_.switches.empty() ? ode_.end_of_carried : ode_.saved[0].value), 0);
  failed_ = 0;
  for_each_lane(busy, [&](std::size_t lane) {
    integrations_[lane].begin(tolerances[lane], jumps_[lane].data(),
                              static_cast<int>(jumps_[lane].size()));
    attend(lane);
  });
  for (bool waits = true; std::exchange(waits, false);) {
    // A probe is cheap, and the lanes that wait for it then take the next step with the others.
    while (methods_[core::kProbe].lanes != 0) run_method(core::kProbe);
    for (const core::StepMethod which : {core::kExplicitMethod, core::kStiffMethod}) {
      if (methods_[which].lanes == 0) continue;
      run_method(which);
      waits = true;
    }
  }
  return failed_;
}

std::string Integrator::failure(std::size_t lane, const std::string& axis) const {
  using Failure = core::OdeFailure;
  const Failure& failure = integrations_[lane].failure();
  const std::string when = fmt::format("{} = {:.6g}", printable(axis), failure.time),
                    row = fmt::format("the fit's row {}",
                                      failure.row < 0 ? 0 : rows_[lane].origin(failure.row) + 1),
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
