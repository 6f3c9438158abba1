#include "engine/dispatch/choice.hpp"

#include <cmath>
#include <thread>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/device_thread.hpp"

namespace superlin::detail {
namespace {

/// Starting a thread takes as long as so many operations, and a solve takes about so many rounds.
constexpr double kThreadOperations = 2e6, kUsualRounds = 30;

}  // namespace

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems) {
  if (batch.callback != nullptr ? !batch.callback->thread_safe : batch.function->calls_back())
    return 1;
  return threads_for(batch.callback != nullptr
                         ? HUGE_VAL
                         : kUsualRounds * batch.round_operations() * static_cast<double>(problems),
                     solver, context);
}

std::size_t threads_for(double operations, const Solver& solver, const Context& context) {
  if (solver.threads > 0) return solver.threads;
  if (operations < kThreadOperations) return 1;
  if (context.communicator == nullptr) return available_cores();
  const std::size_t fair = std::thread::hardware_concurrency() / context.communicator->local_size;
  return std::clamp<std::size_t>(fair, 1, available_cores());
}

Hardware hardware_for(const Batch& batch, const Solver& solver, std::size_t problems) {
  if (solver.device == Device::cuda && batch.function->calls_back())
    refuse("device = cuda: a callback runs on the CPU only");
  if (solver.device == Device::cpu || batch.function->calls_back() || batch.program().forms)
    return Hardware::cpu;
  if (solver.device == Device::cuda || batch.mirrors.device() >= 0) return Hardware::gpu;
  return problems < Invitation::kFewestProblems ? Hardware::cpu : Hardware::both;
}

void open_gpu(const Batch& batch, const Solver& solver, const Context& context, Outcome& outcome,
              const std::function<void(GpuModule&, int device)>& open) try {
  GpuModule& module = context.module();
  const auto devices = static_cast<int>(module.devices().size());
  open(module, batch.mirrors.device() >= 0       ? batch.mirrors.device()
               : context.communicator != nullptr ? context.communicator->local_rank % devices
                                                 : 0);
} catch (const DeviceError& error) {
  if (solver.device == Device::cuda) throw;
  outcome.device_error = survived(error);
}

}  // namespace superlin::detail
