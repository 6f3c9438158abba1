#include "emulated/ptx/lockstep.hpp"

#include <bit>
#include <utility>

namespace emulated::ptx {
namespace {

using Lanes = std::span<std::unique_ptr<Thread>>;

/// The number past the last instruction stands for every function's return.
std::vector<std::size_t> successors(const Module& module, std::size_t at) {
  const Instruction& in = module.code[at];
  if (!in.is_branch && !in.is_return) return {at + 1};
  const std::size_t target = in.is_return ? module.code.size() : in.extra;
  return in.guard == kTrue ? std::vector{target} : std::vector{target, at + 1};
}

struct Warp {
  const Module& module;
  std::span<const Instruction* const> joins;
  Lanes lanes;
  Traffic& traffic;

  /// Runs these lanes, which are `depth` calls deep, until each is at `join`, has returned from
  /// that function, or has stopped.
  void run(unsigned mask, const Instruction* join, std::size_t depth) const {
    while ((mask = those(mask, [&](const Thread& t) {
              return t.stop == Thread::Stop::none && t.returns.size() == depth && t.next != join;
            })) != 0) {
      const Instruction* in = lanes[std::countr_zero(mask)]->next;
      const unsigned together = those(mask, [&](const Thread& t) { return t.next == in; });
      issue(together, *in);
      if (const unsigned calling =
              those(together, [&](const Thread& t) { return t.returns.size() > depth; }))
        run(calling, nullptr, depth + 1);
      if (!in->is_branch) continue;
      const unsigned passed = those(together, [&](const Thread& t) { return t.next == in + 1; });
      const Instruction* own_join = joins[in - module.code.data()];
      if (passed == 0 || passed == together) continue;
      run(passed, own_join, depth);
      run(together & ~passed, own_join, depth);
    }
  }

  [[nodiscard]] unsigned those(unsigned mask, const auto& holds) const {
    for (unsigned left = mask; left != 0; left &= left - 1) {
      if (!holds(*lanes[std::countr_zero(left)])) mask &= ~(left & -left);
    }
    return mask;
  }

  void issue(unsigned mask, const Instruction& in) const {
    for (unsigned left = mask; left != 0; left &= left - 1) {
      Thread& t = *lanes[std::countr_zero(left)];
      ++t.next;
      ++t.registers[kClock];
      if (((t.registers[in.guard] & 1) != 0) != in.guard_wanted) continue;
      in.run(t, in);
      ++traffic.used_lanes;
    }
    ++traffic.issued;
    traffic.instructions += std::popcount(mask);
  }
};

}  // namespace

// Cooper, Harvey and Kennedy's iteration, on the reversed graph.
std::vector<const Instruction*> find_joins(const Module& module) {
  constexpr std::size_t kNone = SIZE_MAX;
  const std::size_t end = module.code.size();
  std::vector<std::vector<std::size_t>> before(end + 1);
  for (std::size_t at = 0; at < end; ++at) {
    for (const std::size_t next : successors(module, at)) before[next].push_back(at);
  }
  std::vector<std::size_t> order, rank(end + 1, kNone), join(end + 1, kNone), path{end};
  for (rank[end] = 0; !path.empty();) {
    std::vector<std::size_t>& open = before[path.back()];
    if (open.empty()) {
      rank[path.back()] = order.size();
      order.push_back(path.back());
      path.pop_back();
      continue;
    }
    const std::size_t next = open.back();
    open.pop_back();
    if (std::exchange(rank[next], rank[next] == kNone ? 0 : rank[next]) == kNone)
      path.push_back(next);
  }
  join[end] = end;
  for (bool changed = true; std::exchange(changed, false);) {
    for (auto at = order.rbegin() + 1; at != order.rend(); ++at) {
      std::size_t found = kNone;
      for (std::size_t next : successors(module, *at)) {
        if (join[next] == kNone) continue;
        while (found != kNone && found != next)
          (rank[found] < rank[next] ? found : next) = join[rank[found] < rank[next] ? found : next];
        found = next;
      }
      changed |= std::exchange(join[*at], found) != found;
    }
  }
  std::vector<const Instruction*> joins(end);
  for (std::size_t at = 0; at < end; ++at)
    joins[at] = join[at] < end ? &module.code[join[at]] : nullptr;
  return joins;
}

void run_in_lockstep(const Module& module, std::span<const Instruction* const> joins, Lanes warp,
                     Traffic& traffic) {
  unsigned mask = 0;
  for (std::size_t lane = 0; lane < warp.size(); ++lane) {
    if (warp[lane] == nullptr) continue;
    warp[lane]->stop = Thread::Stop::none;
    mask |= 1U << lane;
  }
  const Warp running{module, joins, warp, traffic};
  // A barrier may have stopped them within a call.
  while ((mask = running.those(mask,
                               [](const Thread& t) { return t.stop == Thread::Stop::none; })) != 0)
    running.run(mask, nullptr, warp[std::countr_zero(mask)]->returns.size());
}

}  // namespace emulated::ptx
