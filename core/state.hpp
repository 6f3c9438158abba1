// What is known of one problem between phases: a column of numbers, and the plan that all share.
#pragma once

#include "core/number.hpp"

namespace superlin::rules {

/// The single numbers of a problem. Those up to kRecordScalars are its result, and x follows them.
enum Cell {
  kStatus,
  kValue,
  kMagnitude,
  kGradientNorm,
  kIterations,
  kGradients,
  kHessians,
  kFactorisations,
  kValueRadius,     ///< How far another result's value may be for the two to be the same.
  kPoints,          ///< The usable points of a fit.
  kOnKink,          ///< Whether x is on a kink, or kinks have stopped the solve.
  kIllConditioned,  ///< Whether a fit's last check needed more than its normal equations resolve.
  kRecordScalars,
};

/// The working numbers, counted from Plan::work.
enum WorkCell {
  kReady,        ///< Whether a trial point awaits judgement.
  kMoved,        ///< Whether this round gave an iterate to trace.
  kLambda,       ///< Damping: R = lambda S, or a depth of 1 / lambda.
  kGrowth,       ///< The factor on lambda at the next rejection.
  kDepth,        ///< The depth that ocp1 has earned.
  kStepDepth,    ///< The depth of this round's step.
  kFactorise,    ///< Whether this round's step solves with H + R for a diagonal R.
  kRecur,        ///< Whether it comes from the method's own M and C instead.
  kSolved,       ///< Set by the step: whether its factorisation succeeded.
  kDampedShare,  ///< Set by the step: the largest R_kk / pivot_k, near 1 where H is singular.
  kSlope,        ///< g . step
  kPredicted,    ///< The decrease that the quadratic model expects.
  kStiffness,    ///< The lambda that would halve the step.
  kStepNorm,
  kSize,   ///< A StepSize.
  kNoise,  ///< Rounding error in f.
  kShort,  ///< Whether the step is short beside x itself.
  kStartValue,
  kStartSize,
  kStumbles,       ///< Rejected short steps.
  kReviewing,      ///< Whether this check is for that alone.
  kReview,         ///< The iteration at which a slow fit's conditioning is next looked at.
  kPass,           ///< The passes that this step has had, while it needs another.
  kPassShare,      ///< Their largest kDampedShare.
  kReleased,       ///< Whether this check has freed variables.
  kLanded,         ///< Whether the trial takes a variable onto a bound.
  kLastDecrement,  ///< What the previous check predicted.
  kChecked,        ///< Whether x has been through a check.
  kRung,           ///< How often this check's factorisation has failed.
  kPatient,        ///< Set once an early check was wasted.
  kDrifted,        ///< Whether the curvature changed over the last step.
  kPinned,         ///< Whether variables on a bound are held whatever their gradient.
  kEnding,         ///< The status to end with if the check finds no minimum, or kNone.
  kProbeDirection,
  kProbeRadius,  ///< Signed: each radius is tried forward, then back.
  kProbeTrend,   ///< Negative once the radius has shrunk, positive once it has grown.
  kProbeLambda,
  kProbeExtent,
  kProbeRose,
  kNegative,  ///< Whether the check found negative curvature.
  kWalled,    ///< Whether f is known to rise in some direction.
  kWorkCells,
};

// Cells hold numbers, so these are numbers too. Statuses equal the public enumeration's.
namespace mode {
inline constexpr Real done = 0, start = 1, refresh = 2, step = 3, check = 4, probe = 5;
}
namespace status {
inline constexpr Real converged = 0, saddle = 1, max_iterations = 3, stalled = 4, unbounded = 5,
                      non_finite = 6, cancelled = 8, none = -1;
}
namespace size {
inline constexpr Real large = 0, near = 1, small = 2;
}

/// The M and C of the recursion g_l = M g + (I - M C) g_(l-1).
enum class Scheme {
  damped,       ///< M = (R + H)^-1 for a diagonal R that keeps the sum positive definite; C = H.
  inverse,      ///< M = (R + H)^-1 for the given R, definite or not; C = H.
  dense,        ///< M is given or diagonal; C = H, or differences of the gradient.
  elementwise,  ///< M and C are diagonal.
};

struct Plan {
  int n = 0;
  int entries = 0;
  /// The Hessian's envelope, and the exact methods' weight, in the back end's memory.
  const int* first = nullptr;
  const int* offset = nullptr;
  const Real* weight = nullptr;
  bool full_weight = false;

  Scheme scheme = Scheme::damped;
  bool exact = false;
  bool fit = false;
  bool bounded = false;
  bool kinks = false;    ///< An extra cell of the trial counts the kinks that it is on.
  bool rooted = false;   ///< The Hessian comes with its root.
  bool resumed = false;  ///< A problem comes with its reach and its iterations so far.
  bool watches_conditioning = false;
  bool differences = false;           ///< H comes from differences of the gradient,
  bool curvature_on_demand = false;   ///< and only for the final check.
  bool backward_differences = false;  ///< The published C of Algorithm III.
  bool counts_down = false;           ///< The depth at iteration k is max_depth - k.
  Real max_depth = 0;
  Real max_iterations = 0;
  Real tolerance = 0;
  Real gradient_tolerance = -1;  ///< Negative where none is given.
  Real relative_noise = 0;

  // Where each array begins among a problem's cells. The record is everything before `work`, and
  // a new problem needs the cells from `mode` to the trial's constants.
  int x = 0, radius = 0, hessian = 0;
  int work = 0, gradient = 0, binding = 0, held = 0, reach = 0, scale = 0;
  int shift = 0, rhs = 0, step = 0, factor = 0, previous = 0, matrix = 0, spare = 0, root = 0;
  int mode = 0, points = 0, past = 0, lower = 0, upper = 0, trial = 0;
  int trial_value = 0, trial_extra = 0, trial_gradient = 0, trial_hessian = 0;
  int cells = 0;
};

/// An array of one problem whose neighbours lie `stride` apart, as they do on a GPU.
template <class V>
struct Strided {
  V* data;
  long long stride;
  SUPERLIN_SMALL V& operator[](long long i) const { return data[i * stride]; }
  SUPERLIN_SMALL Strided operator+(long long i) const { return {data + i * stride, stride}; }
};

/// `Array` is V* or Strided<V>.
template <class V, class Array = V*>
struct Problem {
  using Number = V;
  using Mask = decltype(V() < V());
  const Plan& plan;
  Array cells;

  SUPERLIN_SMALL V& operator[](Cell cell) const { return cells[cell]; }
  SUPERLIN_SMALL V& operator[](WorkCell cell) const { return cells[plan.work + cell]; }
  SUPERLIN_SMALL V& mode() const { return cells[plan.mode]; }
  SUPERLIN_SMALL Mask has(WorkCell flag) const { return (*this)[flag] != 0; }
  SUPERLIN_SMALL Array at(int begin) const { return cells + begin; }
  SUPERLIN_SMALL V& diagonal(int matrix, int i) const { return cells[matrix + plan.offset[i] + i]; }

  /// Whether the gradient at x presses the variable against a bound.
  SUPERLIN_SMALL Mask is_binding(int i) const {
    return plan.bounded ? cells[plan.binding + i] != 0 : V(0) != 0;
  }
  /// Whether this round's solve leaves it out.
  SUPERLIN_SMALL Mask is_held(int i) const {
    return plan.bounded ? cells[plan.held + i] != 0 : V(0) != 0;
  }
  SUPERLIN_SMALL Mask is_fixed(int i) const {
    return cells[plan.lower + i] == cells[plan.upper + i];
  }
  SUPERLIN_SMALL Mask is_on_bound(int i, const V& x) const {
    return x <= cells[plan.lower + i] || x >= cells[plan.upper + i];
  }
  /// On a bound that it is free to leave.
  SUPERLIN_SMALL Mask is_loose(int i) const {
    return !is_binding(i) && is_on_bound(i, cells[plan.x + i]);
  }
  /// The gradient, but for what the bounds resist.
  SUPERLIN_SMALL V slope(int i) const {
    return plan.bounded ? select(is_binding(i), 0, cells[plan.gradient + i])
                        : cells[plan.gradient + i];
  }
  SUPERLIN_SMALL V curvature(int i) const { return magnitude(diagonal(plan.hessian, i)); }
  /// The largest size that a variable has had, or 1 while it has been zero.
  SUPERLIN_SMALL V length(int i) const {
    const V reach = cells[plan.reach + i];
    return select(reach > 0, reach, 1);
  }
  SUPERLIN_SMALL V clamp(int i, const V& x) const {
    return plan.bounded ? lesser(cells[plan.upper + i], greater(cells[plan.lower + i], x)) : x;
  }
  SUPERLIN_SMALL void finish(const Mask& mask, V status) const {
    set_if(mask, (*this)[kStatus], status);
    set_if(mask, mode(), mode::done);
  }
};

/// The longest step that is within the tolerance: relative to x but never looser than absolute,
/// with a floor for a minimiser at zero.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V allowed_step(const P& p, int i) {
  const Plan& plan = p.plan;
  // A fit's tolerance is on its decrement. With a gradient tolerance, steps end only in rounding.
  const Real relative = plan.fit || plan.gradient_tolerance >= 0 ? 0 : plan.tolerance;
  const Real of_reach = relative * 1e-3 > kEpsilon ? relative * 1e-3 : kEpsilon;
  const V size = magnitude(p.cells[plan.x + i]), unit = lesser(p.cells[plan.reach + i], 1);
  return mul_add(lesser(size, 1), relative, mul_add(size, 4 * kEpsilon, unit * of_reach));
}

}  // namespace superlin::rules
