// Profile intervals of the quantities that are derived from several parameters.
#pragma once

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

/// Finds the intervals that `result` still lacks. Each quantity becomes a parameter of the
/// model, and is then profiled like any other.
void profile_derived(const Function& model, const Data& data, const FitOptions& options,
                     const Context& context, FitResult& result);

}  // namespace superlin::detail
