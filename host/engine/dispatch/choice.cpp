#include "engine/dispatch/choice.hpp"

#include <thread>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/failure.hpp"

namespace superlin::detail {
namespace {

/// Starting a thread takes as long as so many operations, and a solve takes about so many rounds.
constexpr double kThreadOperations = 2e6, kUsualRounds = 30;

/// More than a core with AVX2 achieves, so that the model errs toward the CPU.
constexpr double kCoreOperationsPerSecond = 1e10;
/// For opening the device and compiling the kernels.
constexpr double kStartUpSeconds = 4;
constexpr double kCopiedBytesPerSecond = 4e9;
/// The GPU must promise to be this many times faster, as its speed is only estimated.
constexpr double kMargin = 2;
/// Fewer problems leave most of a GPU idle.
constexpr std::size_t kFewestProblems = 10'000;

/// Arithmetic operations in typical solves.
double estimated_work(const Batch& batch, std::size_t problems) {
  const double rounds = batch.spec.fit && !batch.samples() ? 8 : 30;
  return rounds * batch.round_operations() * static_cast<double>(problems);
}

double copied_bytes(const Batch& batch, std::size_t problems) {
  const std::size_t n = batch.spec.n;
  std::size_t numbers =
      batch.starts.given.stride + batch.constants.stride + batch.lower.stride + batch.upper.stride;
  numbers += batch.spec.fit        ? 2 * n + 2 + (batch.wanted.covariance ? n * (n + 1) / 2 : 0)
             : batch.wanted.starts ? n + 3
                                   : 0;
  std::size_t bytes = sizeof(double) * numbers;
  for (const core::Column& column : batch.observations.columns)
    bytes += column.is_common ? 0 : batch.most_observations * column.element_bytes();
  return static_cast<double>(bytes) * static_cast<double>(problems) /
         static_cast<double>(batch.group());
}

/// The arithmetic and the copies of a whole job, and its problems that can run at once.
struct JobSize {
  double operations, bytes;
  std::size_t problems;
};

/// Returns `open(module, device)`, or null where the CPU is to be used.
template <class Opened>
std::unique_ptr<Opened> open_where_it_pays(const Batch& batch, const Solver& solver,
                                           const Context& context, const JobSize& size,
                                           std::size_t threads, Outcome& outcome,
                                           const auto& open) {
  if (solver.device == Device::cpu || batch.function->calls_back() || batch.program().forms)
    return nullptr;
  const bool demanded = solver.device == Device::cuda,
             preferred = demanded || batch.mirrors.device() >= 0;
  const double affordable =
      size.operations / kCoreOperationsPerSecond / static_cast<double>(threads) / kMargin -
      kStartUpSeconds - size.bytes / kCopiedBytesPerSecond;
  // Most problems with kinks would come back to the CPU.
  if (!preferred && (affordable <= 0 || size.problems < kFewestProblems || batch.spec.kinks))
    return nullptr;
  int devices = 0;
  try {
    GpuModule& module = context.module();
    devices = static_cast<int>(module.devices().size());
    const int device = batch.mirrors.device() >= 0 ? batch.mirrors.device()
                       : context.communicator != nullptr
                           ? context.communicator->local_rank % devices
                           : 0;
    if (!preferred && size.operations / module.operations_per_second(batch, device) > affordable)
      return nullptr;
    return open(module, device);
  } catch (const DeviceError& error) {
    if (demanded) throw;
    // That a machine has no GPU is no news to its user.
    if (devices > 0) outcome.device_error = survived(error);
    return nullptr;
  }
}

/// Runs chains on a device until that fails. The runs that it leaves undone are the CPU's.
class ChainsUntilFailure final : public ChainEngine {
 public:
  ChainsUntilFailure(std::unique_ptr<ChainEngine> device, Outcome& outcome)
      : device_(std::move(device)), outcome_(outcome) {}

  void run(std::span<ChainRun* const> runs, const std::function<bool()>& go_on) override try {
    if (device_) device_->run(runs, go_on);
  } catch (const DeviceError& error) {
    device_.reset();
    outcome_.device_error = survived(error);
  }

 private:
  std::unique_ptr<ChainEngine> device_;
  Outcome& outcome_;
};

}  // namespace

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems) {
  if (batch.function->model_callback || (batch.callback != nullptr && !batch.callback->thread_safe))
    return 1;
  if (solver.threads > 0) return solver.threads;
  if (batch.callback == nullptr &&
      kUsualRounds * batch.round_operations() * static_cast<double>(problems) < kThreadOperations)
    return 1;
  if (context.communicator == nullptr) return available_cores();
  const std::size_t fair = std::thread::hardware_concurrency() / context.communicator->local_size;
  return std::clamp<std::size_t>(fair, 1, available_cores());
}

std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads, Outcome& outcome) {
  if (solver.device == Device::cuda && batch.function->calls_back())
    refuse("device = cuda: a callback runs on the CPU only");
  problems = static_cast<std::size_t>(static_cast<double>(problems) / context.share_of_run);
  const JobSize size{estimated_work(batch, problems), copied_bytes(batch, problems), problems};
  return open_where_it_pays<Engine>(
      batch, solver, context, size, threads, outcome,
      [&](GpuModule& module, int device) { return module.open(batch, device); });
}

std::unique_ptr<ChainEngine> open_gpu_chains(const Batch& batch, const Prepared* gaps,
                                             const Solver& solver, const Context& context,
                                             std::size_t fits, std::size_t draws,
                                             Outcome& outcome) {
  // The values of the model for an effective draw, of which most come back to the host.
  constexpr double kUsualValues = 5;
  const double all_fits = static_cast<double>(fits) / context.share_of_run,
               values = kUsualValues * all_fits * static_cast<double>(draws);
  const JobSize size{values * batch.evaluation_operations(), values * batch.spec.n * sizeof(double),
                     static_cast<std::size_t>(all_fits) * core::kChains};
  auto chains = open_where_it_pays<ChainEngine>(
      batch, solver, context, size, thread_count(batch, solver, context, SIZE_MAX), outcome,
      [&](GpuModule& module, int device) { return module.open_chains(batch, gaps, device); });
  if (!chains || solver.device == Device::cuda) return chains;
  return std::make_unique<ChainsUntilFailure>(std::move(chains), outcome);
}

}  // namespace superlin::detail
