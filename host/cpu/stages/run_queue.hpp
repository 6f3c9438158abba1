// The runs that wait for one of the integrator's lanes. Of a fit's runs that have the same rest
// before their start, one works that out, and the others wait for it.
#pragma once

#include <deque>

#include "core/ode/system.hpp"
#include "cpu/stages/rows.hpp"

namespace superlin::detail {

class RunQueue {
 public:
  struct Run {
    /// The lane of its fit's rows, and its own among them.
    std::size_t fit = 0;
    int first = 0, end = 0;
    /// Where the effects of its rest are kept, if it has that in common with other runs.
    double* rest = nullptr;
    bool is_rest_known = false;
  };

  explicit RunQueue(const core::SystemView& system) : system_(system) {}

  /// Adds all the fit's runs, and returns how many they are.
  std::size_t add(std::size_t fit, const core::FitRows& rows);
  [[nodiscard]] bool has_ready() const { return !ready_.empty(); }
  Run take();
  /// The runs that waited for this one's rest become ready.
  void release(const Run& leader);
  void drop(std::size_t fit);

 private:
  const core::SystemView& system_;
  std::deque<Run> ready_;
  /// By fit.
  std::array<std::vector<Run>, kMostLanes> waiting_;
  std::array<std::vector<double>, kMostLanes> rests_;
};

}  // namespace superlin::detail
