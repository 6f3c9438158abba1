// Screening the candidates of many fits, on the CPU's lanes and on a device.
#pragma once

#include "core/batch/screening.hpp"
#include "model/structure.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

using core::Screening;

/// A sub-batch with `kept` starts for each of the fits, best first. `squares` gets the sum of
/// squares of each one's response.
SubBatch screen(Runner& runner, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, std::vector<double>& squares);

}  // namespace superlin::detail
