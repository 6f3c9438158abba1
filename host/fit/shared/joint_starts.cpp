#include "fit/shared/joint_starts.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <memory>
#include <mutex>
#include <tuple>

#include "engine/dispatch/starts.hpp"

namespace superlin::detail {
namespace {

/// A start at which no curve has a cost is drawn again, up to so many times.
constexpr int kMostJointRedraws = 10;

struct JointEnd {
  std::size_t left_out = SIZE_MAX;
  double value = HUGE_VAL;
};

SharedFit joint_start(Sharing& sharing, const std::vector<std::size_t>& fits, std::size_t start) {
  const Batch& batch = sharing.curves;
  FitStartDrawer drawer(batch);
  for (int attempt = 0;; ++attempt) {
    SubBatch sub_batch;
    sub_batch.rows = fits;
    sub_batch.x.resize(fits.size() * sharing.n);
    for (std::size_t k = 0; k < fits.size(); ++k)
      drawer.draw(fits[k] * batch.group() + start, attempt, &sub_batch.x[k * sharing.n]);
    std::vector<double> shared = sharing.shared_in(sub_batch.x);
    SharedFit fit(sharing, std::move(sub_batch), std::move(shared));
    if (fit.cost.included() > 0 || attempt == kMostJointRedraws ||
        !batch.starts.is_sampled(fits[0] * batch.group() + start))
      return fit;
  }
}

}  // namespace

JointEnds descend_from_each_start(Sharing& sharing, const std::vector<std::size_t>& fits) {
  const std::size_t starts = sharing.curves.group();
  std::vector<JointEnd> ends(starts);
  const auto order_of = [&](std::size_t start) {
    return std::tuple(ends[start].left_out, ends[start].value, start);
  };
  JointEnds found;
  std::size_t lowest = starts;
  std::mutex mutex;
  std::atomic<std::size_t> next = 0;
  const std::size_t threads = std::min(sharing.curve_runner.threads(), starts);
  in_parallel(threads, threads, 1, [&](std::size_t thread, std::size_t) {
    // A cancelled run, or one that throws, leaves the other threads no start to take.
    const auto stop = [&](void*) { next = starts; };
    const std::unique_ptr<void, decltype(stop)> stop_at_exit(&next, stop);
    Solver solver = sharing.curve_runner.solver();
    solver.device = Device::cpu, solver.threads = 1, solver.progress = {};
    if (thread == 0)
      solver.progress = [&](std::size_t, std::size_t) { return sharing.curve_runner.go_on(); };
    Runner runner(sharing.whole, solver, {});
    Sharing own(sharing.whole, runner, sharing.map);
    for (std::size_t start = next++; start < starts && runner.go_on(); start = next++) {
      SharedFit fit = joint_start(own, fits, start);
      if (fit.cost.included() == 0) continue;
      fit.descend();
      if (!fit.is_feasible()) continue;
      const std::scoped_lock lock(mutex);
      ends[start] = {fit.cost.size() - fit.cost.included(), fit.value()};
      if (lowest < starts && order_of(lowest) < order_of(start)) continue;
      lowest = start;
      found.lowest = fit.cost.at();
    }
  });
  for (std::size_t start = 0; start < starts && lowest < starts; ++start) {
    if (ends[start].left_out == ends[lowest].left_out) found.values.push_back(ends[start].value);
  }
  return found;
}

}  // namespace superlin::detail
