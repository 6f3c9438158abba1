// Starts for the fits that have none.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Whether starts come from the model's structure, or after a look at the residuals. Otherwise each
/// fit has its own start, or only samples.
bool is_guessed(const Batch& batch);

/// A sub-batch with a row for each of the fits, whose numbers must rise: its own start if that is
/// all that it has, or else the lowest point that was found. Those not reached are `cancelled`.
SubBatch guess_starts(Runner& runner, std::vector<std::size_t> fits);

/// A sub-batch, not yet solved, in which each of these fits stands at its default start.
SubBatch default_starts(const Batch& batch, std::vector<std::size_t> fits);

}  // namespace superlin::detail
