// Sums the nodes of a population's quadrature, on the CPU's threads and on a device.
#pragma once

#include "engine/dispatch/driver.hpp"
#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {

/// Writes each strip's sums, unless `go_on()` turns false. `outcome` is told of the device's share,
/// and of its failure. It throws DeviceError only where a GPU was demanded.
void sum_nodes(const Batch& batch, const NodeJob& job, std::span<double> sums, const Solver& solver,
               const Context& context, Outcome& outcome, const std::function<bool()>& go_on);

/// The CPU's part of that, on the calling thread, for the strips from `first` to before `end`.
void sum_strips(Evaluator& evaluator, const NodeJob& job, std::size_t first, std::size_t end,
                std::span<double> sums);

}  // namespace superlin::detail
