// Running a warp as the hardware does: its lanes issue each instruction together, take the two
// sides of a branch in turn, and join again where all paths from that branch meet.
#pragma once

#include <span>

#include "emulated/device.hpp"
#include "emulated/ptx/thread.hpp"

namespace emulated::ptx {

/// By instruction: its immediate post-dominator, or null where only its function's return is one.
std::vector<const Instruction*> find_joins(const Module& module);

/// Until every lane has ended or stands at a barrier. Lanes that ended earlier are null.
void run_in_lockstep(const Module& module, std::span<const Instruction* const> joins,
                     std::span<std::unique_ptr<Thread>> warp, Traffic& traffic);

}  // namespace emulated::ptx
