#include "engine/dispatch/runs/chain_dispatcher.hpp"

#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/open.hpp"
#include "engine/dispatch/runs/race.hpp"

namespace superlin::detail {

ChainDispatcher::ChainDispatcher(const Batch& batch, std::shared_ptr<const Prepared> gaps,
                                 const Solver& solver, const Context& context, std::size_t fits,
                                 Outcome& outcome)
    : batch_(batch),
      gaps_(std::move(gaps)),
      solver_(solver),
      context_(context),
      outcome_(outcome),
      threads_(thread_count(batch, solver, context, SIZE_MAX)),
      pool_(threads_) {
  const Hardware hardware = hardware_for(batch, solver, fits * core::kChains);
  if (hardware == Hardware::gpu)
    open_gpu(batch, solver, context, outcome, [&](GpuModule& module, int device) {
      device_ = module.open_chains(batch, gaps_.get(), device);
    });
  if (hardware == Hardware::both)
    invitation_.emplace(context, work([this](ChainEngine&) { has_joined_ = true; }), outcome);
}

DeviceWork ChainDispatcher::work(std::function<void(ChainEngine&)> run) {
  return {[this](GpuModule& module, int device) {
            return module.prepare_chains(batch_, gaps_.get(), device);
          },
          [this, run = std::move(run)](GpuModule& module, int device) {
            try {
              if (const auto engine = module.open_chains(batch_, gaps_.get(), device)) run(*engine);
            } catch (const DeviceError&) {
              has_joined_ = false;
              throw;
            }
          }};
}

bool ChainDispatcher::has_device(double share_begun) {
  if (invitation_ && !has_joined_) invitation_->consider(share_begun);
  if (invitation_ && has_joined_) invitation_.reset();
  return device_ || (!invitation_ && has_joined_);
}

std::size_t ChainDispatcher::run(std::span<ChainRun* const> runs,
                                 const std::function<bool()>& go_on) {
  if (!device_) return has_joined_ ? race(runs, go_on) : 0;
  try {
    device_->run(runs, pool_, go_on);
  } catch (const DeviceError& error) {
    if (solver_.device == Device::cuda) throw;
    device_.reset();
    outcome_.device_error = survived(error);
  }
  return std::ranges::count(runs, true, &ChainRun::is_done);
}

std::size_t ChainDispatcher::race(std::span<ChainRun* const> runs,
                                  const std::function<bool()>& go_on) {
  Race race(runs.size());
  std::size_t by_device = 0;
  // The device works on copies. Of all that it reads, the CPU's runs change only the states.
  std::vector<std::vector<double>> states;
  for (const ChainRun* run : runs) states.push_back(run->state);
  const auto on_device = [&](ChainEngine& engine) {
    std::vector<ChainRun> copies;
    for (std::size_t k = 0; k < runs.size(); ++k) {
      const ChainRun& run = *runs[k];
      copies.push_back({run.fit, run.order, run.free, run.lower, run.upper, run.archive, run.mean,
                        run.factor, std::move(states[k]), std::vector<double>(run.kept.size())});
    }
    std::vector<ChainRun*> all;
    for (ChainRun& copy : copies) all.push_back(&copy);
    engine.run(all, pool_, [&] { return race.is_open(); });
    for (std::size_t k = runs.size(); k-- > 0;) {
      if (!copies[k].is_done || !race.claim(k)) continue;
      *runs[k] = std::move(copies[k]);
      ++by_device;
    }
  };
  Invitation invitation(context_, work(on_device), outcome_);
  race.run(
      invitation, threads_, [&](double) { return invitation.send(), go_on(); },
      [&] {
        return [&, target = open_target(batch_, gaps_)](std::size_t k) { target->run(*runs[k]); };
      });
  return by_device;
}

}  // namespace superlin::detail
