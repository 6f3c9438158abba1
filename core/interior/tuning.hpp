// The interior-point method's thresholds. Lengths are in units of a variable's scale L, a row's
// residual in units of its range R, and values in units of f's range F: see scales.hpp.
#pragma once

#include "core/tuning.hpp"

namespace superlin::core::interior::tuning {

inline constexpr double kEpsilon = Tuning<double>::epsilon, kInfinity = Tuning<double>::infinity;

// Scales.

/// A variable that is this many times the distance that it has to go has a far origin, as a time
/// has. Its scale is then not its size, but kWaysPerLength times that distance.
inline constexpr double kFarOrigin = 100, kWaysPerLength = 3;
/// The scales are taken anew once x has moved so far, or so many iterations have passed.
inline constexpr double kStaleDrift = 3, kStaleAge = 20;

// The barrier. Its height is given as the duality gap: mu times the number of inequalities.

/// The first gap, for each unit of the start's clearance.
inline constexpr double kGapPerClearance = 10;
/// A barrier problem counts as solved once this share of a step is taken, and the step gains less
/// than so many gaps. The lower count is for where the curvature is negative.
inline constexpr double kSolvedStep = 0.3, kSolvedGain = 100, kSolvedGainIfBent = 0.3;
/// The gap then falls to kGapPerGain of the gain, but to between these shares of itself.
inline constexpr double kGapPerGain = 0.01, kSlowestFall = 0.2, kQuickestFall = 0.01;
/// The gap rises again to this share of a step's gain.
inline constexpr double kLeastGapPerGain = 0.03;
/// A slack is reset to its row's distance from the boundary, if that is above this share of it.
inline constexpr double kSlackReset = 0.1;
/// Newton's method on the active set is first tried at this gap, and after each failure at
/// kRetryShare of the last.
inline constexpr double kFirstPolishGap = 1e-4, kRetryShare = 1e-2, kMostPolishes = 8;
/// A step leaves at least this share of the distance to a bound, and of a multiplier.
inline constexpr double kLeastRemainder = 1e-2;
/// A multiplier stays within this factor of mu over its slack.
inline constexpr double kMostImbalance = 1e8;

// The line search.

inline constexpr double kArmijo = 1e-4;
/// The infeasibility may at first grow to this many times that of the start, or of 1.
inline constexpr double kFirstFunnel = 10;
/// A step that raises the barrier function narrows the funnel to this share of its room.
inline constexpr double kFunnelShare = 0.7;
/// Below this infeasibility, a step that promises a fall must deliver it.
inline constexpr double kNearlyFeasible = 1e-4;
/// The search gives up at this share of its first step.
inline constexpr double kLeastBacktrack = 2e-3, kMostFailures = 6;
/// So many steps in a row that are cut to this share show that the linearised constraints conflict
/// with the bounds.
inline constexpr double kJammedStep = 0.03, kMostJams = 5;
/// The restoration ends at this share of the infeasibility that it began with.
inline constexpr double kRestoredShare = 0.1, kMostRestorations = 20;

// The Newton system.

/// The damping is in units of F / L^2.
inline constexpr double kLeastDamping = 1e-13, kFirstDamping = 1e-4, kMostDamping = 1e20;
/// The least damping after a step that was cut to a third, and after a search that failed.
inline constexpr double kDoubtedDamping = 1e-4, kFailedDamping = 1e-3;
/// Negative curvature raises the damping to the first, and from there by the second factor.
inline constexpr double kFirstBentDamping = 1e-3, kDampingGrowth = 8;
/// A full step lowers the damping by a factor: at first, once the bounds have cut a step longer
/// than kLongStep to less than kCutStep of it, and once the damping has had to rise.
inline constexpr double kFirstRelief = 0.01, kReliefIfCut = 0.15, kSlowRelief = 0.33;
inline constexpr double kLongStep = 0.5, kCutStep = 0.5;
/// The share of the right side that is added in an arbitrary direction, to break a symmetry.
inline constexpr double kShake = 0.003;
/// The most damping that may pass for rounding in the verdict's factor, beside that which the rows'
/// stiffness explains.
inline constexpr double kCheckDamping = 1e-8, kDampingPerStiffness = 1e-15;
/// A row is met through a weight of so many F / R^2, which keeps dependent rows solvable. Its
/// multiplier makes up the rest. The weight rises where a step leaves too much.
inline constexpr double kFirstStiffness = 1e7, kMostStiffness = 1e12;
/// A row that is an unknown of the algebra's own loses no digits to its weight, so that is higher.
/// A little of it is still condensed, which gives a variable with no curvature its pivot.
inline constexpr double kOwnRowFactor = 100, kAugmentation = 10;
/// On the diagonal, it holds a variable on its bound.
inline constexpr double kHolding = 1e40;

// The active set, and the verdict.

/// Only a bound or a row that is this near is guessed to be active, and no step on the active set
/// is longer than kLongestPolishStep.
inline constexpr double kNearby = 0.05, kLongestPolishStep = 1;
/// Newton's method gives up after so many changes of the set, steps that fail to shrink, or steps.
inline constexpr double kMostChanges = 5, kMostStrikes = 2, kMostPolishSteps = 150;
/// A multiplier below this is 0 for all that rounding shows.
inline constexpr double kWeakMultiplier = 1e-11;
/// Along the constraints, a curvature below this makes a minimum doubtful.
inline constexpr double kLeastCurvature = 1e-6;
/// f is unbounded once it has fallen by so many of its first ranges, at an x of this size.
inline constexpr double kEndlessFall = 1e3, kEndlessSize = 1e20;

}  // namespace superlin::core::interior::tuning
