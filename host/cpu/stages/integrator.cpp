#include "cpu/stages/integrator.hpp"

namespace superlin::detail {

Integrator::Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows)
    : ode_(*step.ode),
      kernels_(kernels),
      rows_(rows),
      lanes_(kernels.width),
      system_(rows.views().of_system(step)),
      cells_(2 * lanes_ * ode_.width) {
  for (std::size_t lane = 0; lane < lanes_; ++lane)
    integrations_.emplace_back(system_, rows[lane],
                               core::Strided<double>{cells(0) + lane, kernels.width});
}

void Integrator::note(std::size_t lane, core::IntegratorState::Progress progress) {
  const unsigned bit = 1U << lane;
  for (Method& method : methods_) method.lanes &= ~bit;
  if (progress == core::IntegratorState::running)
    methods_[integrations_[lane].is_stiff() ? 1 : 0].lanes |= bit;
  if (progress == core::IntegratorState::failed) failed_ |= bit;
}

void Integrator::take_step(bool is_stiff) {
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
  for (const auto& evaluator : method.evaluators)
    evaluator->run({rows_.frame(), method.slots->data(), cells(0), 1});
  std::copy(cells(ode_.width + core::kStepLength), cells(ode_.width + ode_.end_of_carried),
            cells(core::kStepLength));
  const double* outcomes = cells(ode_.width + core::kStepOutcome);
  unsigned called = 0;
  for (std::size_t lane = 0; lane < lanes_; ++lane) called |= unsigned{outcomes[lane] > 0} << lane;
  for_each_lane(called,
                [&](std::size_t lane) { note(lane, integrations_[lane].attend(outcomes[lane])); });
}

unsigned Integrator::run(unsigned busy, const std::array<double, kMostLanes>& tolerances) {
  std::fill(cells(0), cells(ode_.width), 0);
  failed_ = 0;
  for_each_lane(busy, [&](std::size_t lane) {
    std::vector<core::Jump>& room = jumps_[lane];
    core::IntegratorState& integration = integrations_[lane];
    const auto begin = [&] {
      return integration.begin(tolerances[lane], room.data(), static_cast<int>(room.size()));
    };
    core::IntegratorState::Progress progress = begin();
    if (progress == core::IntegratorState::out_of_room) {
      room.resize(integration.needed_room());
      progress = begin();
    }
    note(lane, progress);
  });
  while ((methods_[0].lanes | methods_[1].lanes) != 0) {
    if (methods_[0].lanes != 0) take_step(false);
    if (methods_[1].lanes != 0) take_step(true);
  }
  return failed_;
}

}  // namespace superlin::detail
