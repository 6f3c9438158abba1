// Which kernels run a batch.
#pragma once

#include <vector>

#include "cpu/kernels.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// The lane kernels that this CPU can run, best first.
std::vector<const Kernels*> supported_kernels();
/// The best of them, unless SUPERLIN_ISA names another.
const Kernels& lane_kernels();
/// The same instruction set in float.
const Kernels& single_kernels();

/// This depends on the objective alone, so that a batch never changes a result.
bool runs_on_lanes(const Batch& batch);
/// For `count` of the batch's problems at once. Every count gives the same bits.
const Kernels& kernels_for(const Batch& batch, std::size_t count);

}  // namespace superlin::detail
