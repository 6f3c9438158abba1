// The seam between the guesses and a device that screens their candidates.
#pragma once

#include "core/batch/screening.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

/// For a batch whose program has the linear parameters as its variables, and all as its constants.
class ScreeningEngine {
 public:
  struct Job {
    core::Screening screening;
    /// In rising order.
    std::span<const std::size_t> fits;
    /// Writes the candidates of those from `first` to before `end`. Several threads may call it.
    std::function<void(std::size_t first, std::size_t end, double* candidates)> write;
    /// Is given one's costs and starts, as core::Screening::keep() leaves them.
    std::function<void(std::size_t k, const double* costs, const double* starts)> read;
  };

  virtual ~ScreeningEngine() = default;
  /// It returns false, and none is read, once `go_on()` is false.
  virtual bool run(const Job& job, ThreadPool& pool, const std::function<bool()>& go_on) = 0;
};

}  // namespace superlin::detail
