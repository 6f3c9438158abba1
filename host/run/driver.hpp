// The one driver: it hands out blocks of problems, and takes a back end through its rounds.
#pragma once

#include <string>

#include "batch/gpu.hpp"
#include "base/team.hpp"

namespace superlin::detail {

/// What the public functions leave at its default.
struct Context {
  Team* team = nullptr;
  /// In place of the installed module.
  GpuModule* gpu = nullptr;

  void begin_work() const {
    if (team != nullptr) team->begin_work();
  }
  /// This process's part of `count` things.
  [[nodiscard]] std::pair<std::size_t, std::size_t> share(std::size_t count) const {
    if (team == nullptr) return {0, count};
    return {team->share_begin(count, team->rank), team->share_begin(count, team->rank + 1)};
  }
};

/// What a batch is for. Its functions are called from several threads.
class Task {
 public:
  virtual ~Task() = default;
  /// Writes the starts of the block's pending problems.
  virtual void draw(Block& block) const = 0;
  [[nodiscard]] virtual bool is_sampled(std::size_t problem) const = 0;
  /// Reads the block's records. Those of unfinished problems have only a status, `cancelled`.
  virtual void collect(Block& block) = 0;
};

struct Outcome {
  Device device = Device::cpu;
  std::string device_error;
};

/// Solves the problems from `first` to before `end`.
Outcome drive(const Job& job, Task& task, std::size_t first, std::size_t end, const Solver& solver,
              const Context& context);

inline Status status_of(const Real* record) {
  return static_cast<Status>(static_cast<int>(record[rules::kStatus]));
}

inline bool ended_on_kink(const Real* record) {
  return status_of(record) == Status::converged && record[rules::kOnKink] != 0;
}

}  // namespace superlin::detail
