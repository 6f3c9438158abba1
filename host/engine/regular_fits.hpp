// The fits whose errors need no decision about any parameter.
#pragma once

#include "engine/width.hpp"

namespace superlin::detail {

/// Fits that have converged with no parameter fixed, as nearly all do.
struct RegularFits {
  int count = 0;
  /// Each has x and then the packed matrix.
  const double* rows[kMostLanes];
  /// What scales its inverse, and what a parameter must be worth to be seen.
  double variances[kMostLanes], unseen[kMostLanes];
  /// Where its results go. A covariance may be null.
  double *errors[kMostLanes], *covariances[kMostLanes];
};

}  // namespace superlin::detail
