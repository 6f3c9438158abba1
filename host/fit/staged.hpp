// What a fit with stages needs after its solve: a finer integration, and a look at its corners.
#pragma once

#include "fit/estimator.hpp"

namespace superlin::detail {

/// The relative tolerance at which ODEs are first solved.
inline constexpr double kFirstOdeTolerance = 1e-5;

/// Whether it has ODEs whose tolerance the user has left open.
bool needs_refining(const FitRange& range);
/// Asks a device to make refine_integration()'s first check along with the solve.
void ask_for_check(const FitRange& range, std::vector<unsigned char>& is_confirmed, Wanted& wanted);
/// Solves again at tighter tolerances, until that no longer moves the estimates.
void refine_integration(const FitRange& range, Estimator& estimator, FitResult& result);
/// A shift of a linear curve often ends on one of its corners, where the iteration stalls.
void settle_on_corners(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
