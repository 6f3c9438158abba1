// Which hardware a batch runs on. docs/gpu.md states the cost model.
#pragma once

#include "engine/chains.hpp"
#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems);

/// Null where the CPU is to be used.
std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads);

/// For the chains of so many fits, as GpuModule::open_chains. Null where the CPU is to be used.
std::unique_ptr<ChainEngine> open_gpu_chains(const Batch& batch, const Prepared* gaps,
                                             const Solver& solver, const Context& context,
                                             std::size_t fits, std::size_t draws);

}  // namespace superlin::detail
