// Which hardware a batch may run on.
#pragma once

#include "engine/dispatch/driver.hpp"
#include "engine/dispatch/failure.hpp"

namespace superlin::detail {

/// For so many operations in all.
std::size_t threads_for(double operations, const Solver& solver, const Context& context);
std::size_t thread_count(const Batch& batch, const Solver& solver, const Context& context,
                         std::size_t problems);

/// `gpu` is where a GPU was demanded, or has the data. Under `both` the CPU begins, and a GPU may
/// join it.
enum class Hardware { cpu, both, gpu };
Hardware hardware_for(const Batch& batch, const Solver& solver, std::size_t problems);

/// Under Hardware::gpu, calls `open(module, device)`. Where that fails and no GPU was demanded, it
/// tells `outcome` and returns.
void open_gpu(const Batch& batch, const Solver& solver, const Context& context, Outcome& outcome,
              const std::function<void(GpuModule&, int device)>& open);

}  // namespace superlin::detail
