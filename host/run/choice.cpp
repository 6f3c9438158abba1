#include "run/choice.hpp"

#include <thread>

#include "base/machine.hpp"
#include "base/refuse.hpp"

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

}  // namespace

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems) {
  if (batch.function->model_callback || (batch.callback != nullptr && !batch.callback->thread_safe))
    return 1;
  if (solver.threads > 0) return solver.threads;
  if (batch.callback == nullptr &&
      kUsualRounds * batch.round_operations() * static_cast<double>(problems) < kThreadOperations)
    return 1;
  if (context.team == nullptr) return available_cores();
  const std::size_t fair = std::thread::hardware_concurrency() / context.team->local_size;
  return std::clamp<std::size_t>(fair, 1, available_cores());
}

std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads) {
  if (solver.device == Device::cuda && batch.function->calls_back())
    refuse("device = cuda: a callback runs on the CPU only");
  if (solver.device == Device::cpu || batch.function->calls_back() || batch.program().forms)
    return nullptr;
  problems = static_cast<std::size_t>(static_cast<double>(problems) / context.share_of_run);
  const bool demanded = solver.device == Device::cuda || batch.mirrors.device() >= 0;
  const double work = estimated_work(batch, problems);
  const double affordable =
      work / kCoreOperationsPerSecond / static_cast<double>(threads) / kMargin - kStartUpSeconds -
      copied_bytes(batch, problems) / kCopiedBytesPerSecond;
  // Most problems with kinks would come back to the CPU.
  if (!demanded && (affordable <= 0 || problems < kFewestProblems || batch.spec.kinks))
    return nullptr;
  try {
    GpuModule& module = context.module();
    const int devices = static_cast<int>(module.devices().size());
    const int device = batch.mirrors.device() >= 0 ? batch.mirrors.device()
                       : context.team != nullptr   ? context.team->local_rank % devices
                                                   : 0;
    if (!demanded && work / module.operations_per_second(batch, device) > affordable)
      return nullptr;
    return module.open(batch, device);
  } catch (const DeviceError&) {
    if (demanded) throw;
    return nullptr;
  }
}

}  // namespace superlin::detail
