// Hands a batch of the interior-point method to the CPU's threads, to a device, or to both.
#pragma once

#include "engine/dispatch/driver.hpp"
#include "engine/interior.hpp"

namespace superlin::detail {

/// Problems that are not reached stay `cancelled`. `go_on` is called on the calling thread.
Outcome drive_interior(const InteriorBatch& batch, const Solver& solver, const Context& context,
                       const std::function<bool()>& go_on);

}  // namespace superlin::detail
