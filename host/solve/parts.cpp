#include "solve/parts.hpp"

#include <algorithm>
#include <mutex>

#include "engine/dispatch/device_thread.hpp"
#include "engine/dispatch/failure.hpp"

namespace superlin::detail {
namespace {

/// A smaller part would never invite a device.
constexpr std::size_t kLeastPart = Invitation::kFewestProblems;

/// Where each part begins, and the last ends. On the CPU they shrink, so that the threads end
/// together. A device has one queue for all threads, and gains by large launches.
std::vector<std::size_t> cut_into_parts(std::size_t count, std::size_t most, std::size_t threads,
                                        bool shrinks) {
  const std::size_t equal = threads * ((count - 1) / (threads * most) + 1);
  std::vector<std::size_t> cuts{0};
  while (cuts.back() < count) {
    const std::size_t left = count - cuts.back(),
                      size = std::clamp(left / threads / 2, kLeastPart, most);
    cuts.push_back(!shrinks                   ? count * cuts.size() / equal
                   : left < size + kLeastPart ? count
                                              : cuts.back() + size);
  }
  return cuts;
}

}  // namespace

void in_parts(Runner& runner, std::size_t count, PartSizes sizes, std::size_t threads,
              const std::function<void(Runner&, RowRange)>& work) {
  const auto report = [&](std::size_t rows) { runner.done = std::min(rows, runner.total - 1); };
  const std::size_t most = std::min(sizes.most, sizes.most_at_once / threads);
  if (threads < 2 || count < 2 * kLeastPart * threads || most < kLeastPart || runner.is_divided()) {
    for (std::size_t first = 0; first < count; report(first += sizes.most))
      work(runner, {first, std::min(first + sizes.most, count)});
    return;
  }
  const std::vector<std::size_t> cuts =
      cut_into_parts(count, most, threads, runner.solver().device != Device::cuda);
  std::atomic<bool> goes_on = runner.go_on();
  std::atomic<std::size_t> done = 0;
  Solver alone = runner.solver();
  alone.threads = 1;
  alone.progress = [&](std::size_t, std::size_t) { return goes_on.load(); };
  const std::vector<DeviceThread*> device_threads =
      DeviceThread::of(runner.context()).helpers(threads);
  std::mutex mutex;
  Outcome outcome;
  const auto do_part = [&](std::size_t part, std::size_t thread) {
    const RowRange rows{cuts[part], cuts[part + 1]};
    Context context = runner.context();
    context.device_thread = device_threads[thread];
    context.share_of_run *=
        std::min(static_cast<double>(rows.size() * threads) / static_cast<double>(count), 1.0);
    Runner own(runner.batch(), alone, context);
    try {
      work(own, rows);
    } catch (...) {
      goes_on = false;
      throw;
    }
    if (is_fatal(own.outcome.device_error)) goes_on = false;
    runner.count_evaluations(own.evaluations());
    done += rows.size();
    const std::scoped_lock lock(mutex);
    outcome.add(own.outcome);
  };
  ThreadPool(threads).run(cuts.size() - 1, do_part, [&] {
    report(done);
    try {
      if (!runner.go_on()) goes_on = false;
    } catch (...) {
      goes_on = false;
      throw;
    }
  });
  report(count);
  runner.add_outcome(outcome);
}

}  // namespace superlin::detail
