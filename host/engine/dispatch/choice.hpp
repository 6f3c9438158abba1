// Which hardware a batch runs on. docs/gpu.md states the cost model.
#pragma once

#include "engine/chains.hpp"
#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems);

/// Null where the CPU is to be used. Under Device::automatic, `outcome` is told of a GPU that was
/// chosen and could not be used.
std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads, Outcome& outcome);

/// For the chains of so many fits, as GpuModule::open_chains. Null where the CPU is to be used.
/// Under Device::automatic it throws no DeviceError: it tells `outcome`, which must outlive it, and
/// leaves all further runs to the CPU.
std::unique_ptr<ChainEngine> open_gpu_chains(const Batch& batch, const Prepared* gaps,
                                             const Solver& solver, const Context& context,
                                             std::size_t fits, std::size_t draws, Outcome& outcome);

}  // namespace superlin::detail
