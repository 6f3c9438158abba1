// The one driver: it hands out blocks of problems, and chooses the engines that solve them.
#pragma once

#include <string>

#include "base/communicator.hpp"
#include "engine/gpu.hpp"

namespace superlin::detail {

/// Where a run of independent starts keeps its finished blocks, so that it can be resumed.
class Journal {
 public:
  virtual ~Journal() = default;
  /// Visits what an earlier run kept, in order.
  virtual void recall(const std::function<void(const std::string&)>& visit) = 0;
  virtual void keep(std::string record) = 0;
};

class BlockSolver;
class DeviceThread;

/// What the public functions leave at its default.
struct Context {
  Communicator* communicator = nullptr;
  /// In place of the installed module.
  GpuModule* gpu = nullptr;
  /// False for a part of the work that this member has taken for itself.
  bool is_divided = true;

  /// Where the batch is a part of a longer run: its first fit's number there, and its share of it.
  std::size_t first_fit = 0;
  double share_of_run = 1;
  Journal* journal = nullptr;
  /// In place of the calling thread's own.
  DeviceThread* device_thread = nullptr;
  /// Where not empty, the one parameter whose profile is wanted.
  std::string_view only_profiled{};
  /// Whether a device has recovered fits of the same model, and so has those kernels.
  bool has_recovered = false;

  [[nodiscard]] Context alone() const {
    return {communicator, gpu,     false,         first_fit,
            share_of_run, nullptr, device_thread, only_profiled};
  }
  [[nodiscard]] GpuModule& module() const;
  /// The numbers themselves, or their mirror where they are on a device. Unless `has_row_each`,
  /// the mirror is filled at once.
  Numbers mirror(const Numbers& numbers, Mirrors& mirrors, bool has_row_each = false) const;
  Limits mirror(const Limits& limits, Mirrors& mirrors) const {
    return {mirror(limits.lower, mirrors), mirror(limits.upper, mirrors)};
  }
  void begin_work() const {
    if (communicator != nullptr && is_divided) communicator->begin_work();
  }
  /// This process's part of `count` things.
  [[nodiscard]] std::pair<std::size_t, std::size_t> share(std::size_t count) const {
    if (communicator == nullptr || !is_divided) return {0, count};
    return {communicator->share_begin(count, communicator->rank),
            communicator->share_begin(count, communicator->rank + 1)};
  }
};

/// Whose batch it is: the reader of its results. Its functions are called from several threads.
class Client {
 public:
  virtual ~Client() = default;
  /// Reads the block's results. Those of unfinished problems have only a status, `cancelled`.
  virtual void collect(Block& block) = 0;
  virtual void collect(const ReducedResults& reduced) = 0;
};

struct Outcome {
  Device device = Device::cpu;
  std::string device_error{};
  /// The problems, and those of them that a device solved.
  double problems = 0, on_device = 0;
  /// Whether a device ran the recoveries of some fits.
  bool has_recovered = false;

  /// That of a result, which counts for so many problems.
  static Outcome of(const auto& result, std::size_t problems) {
    const auto count = static_cast<double>(problems);
    return {result.device, result.device_error, count, count * result.device_share};
  }
  /// Adds another part of the same run. The first error stands, unless the other ended the run.
  void add(const Outcome& other);
  void report(auto& result) const {
    result.device = device;
    result.device_error = device_error;
    result.device_share = problems > 0 ? on_device / problems : 0;
  }
};

/// Thrown where the run is cancelled, to leave a block as it is.
struct Interrupted {};

/// Solves again those of a block's problems that need it, before the client reads them.
class Finisher {
 public:
  virtual ~Finisher() = default;
  /// May be called from several threads. Throws Interrupted once `go_on` is false.
  virtual void complete(Block& block, const std::function<bool()>& go_on) = 0;
  /// Marks as cancelled the results that it has yet to complete.
  virtual void withdraw(Block& block) const = 0;
  /// Solves and completes these problems, each of which has one given start, with that solver
  /// alone. Throws as complete() does.
  virtual Results solve_anew(std::span<const std::size_t> problems, BlockSolver solver,
                             const std::function<bool()>& go_on) const = 0;
  /// The batches whose kernels a recovery may need, beginning with the two that most need.
  virtual std::vector<const Batch*> second_batches() = 0;
};

/// Solves the problems from `first` to before `end`.
Outcome drive(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
              std::size_t end, const Solver& solver, const Context& context);

}  // namespace superlin::detail
