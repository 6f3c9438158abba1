// Which hardware a batch runs on. docs/gpu.md states the cost model.
#pragma once

#include "run/driver.hpp"

namespace superlin::detail {

std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems);

/// Null where the CPU is to be used.
std::unique_ptr<Engine> open_gpu(const Batch& batch, const Solver& solver, const Context& context,
                                 std::size_t problems, std::size_t threads);

}  // namespace superlin::detail
