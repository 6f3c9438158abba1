// A long valley can lead two interchangeable components, such as decays, past each other. The fit
// is as good, but its names are not those that the start gave them.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// Gives the components of those fits the order that they have in their starts.
void restore_order(Reruns& reruns, const std::vector<std::uint32_t>& fits);

}  // namespace superlin::detail
