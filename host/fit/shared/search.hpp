// Finding the lowest minimum of a shared fit, whose curves can each be stuck in one of their own.
#pragma once

#include "fit/shared/shared.hpp"

namespace superlin::detail {

/// Of all the batch's fits, from its starts or from guesses.
SharedFit solve_shared(Sharing& sharing);

}  // namespace superlin::detail
