#include "cpu/stages/run_queue.hpp"

#include <algorithm>

namespace superlin::detail {

std::size_t RunQueue::add(std::size_t fit, const core::FitRows& rows) {
  std::vector<Run> runs;
  for (int first = 0; first < rows.count(); first = runs.back().end)
    runs.push_back({fit, first, rows.end_of_run(first)});
  const auto rest_alike = [&](const Run& a, const Run& b) {
    return system_.rest_causes.count > 0 && !rows.is_reset(a.first) && !rows.is_reset(b.first) &&
           std::ranges::all_of(system_.rest_causes, [&](int column) {
             return rows.row(a.first)[column] == rows.row(b.first)[column];
           });
  };
  const std::size_t effects = system_.rest_effects.count;
  rests_[fit].resize(runs.size() * effects);
  std::vector<Run> leaders;
  for (Run run : runs) {
    const auto leader =
        std::ranges::find_if(leaders, [&](const Run& other) { return rest_alike(other, run); });
    if (leader == leaders.end()) {
      leaders.push_back(run);
      continue;
    }
    run.rest = leader->rest = &rests_[fit][(leader - leaders.begin()) * effects];
    run.is_rest_known = true;
    waiting_[fit].push_back(run);
  }
  // Those that others wait for go first, so that the lanes do not run dry.
  for (const Run& run : leaders)
    run.rest != nullptr ? ready_.push_front(run) : ready_.push_back(run);
  return runs.size();
}

RunQueue::Run RunQueue::take() {
  const Run run = ready_.front();
  ready_.pop_front();
  return run;
}

void RunQueue::release(const Run& leader) {
  std::erase_if(waiting_[leader.fit], [&](const Run& run) {
    if (run.rest == leader.rest) ready_.push_back(run);
    return run.rest == leader.rest;
  });
}

void RunQueue::drop(std::size_t fit) {
  waiting_[fit].clear();
  std::erase_if(ready_, [&](const Run& run) { return run.fit == fit; });
}

}  // namespace superlin::detail
