// What is fixed for a batch. The rules read a spec by name alone, so a type that derives from Spec
// and hides members with constants gives a copy of the rules without the other cases.
#pragma once

#include "core/number.hpp"

namespace superlin::core {

/// The M and C of the recursion g_l = M g + (I - M C) g_(l-1).
enum class Scheme {
  damped,       ///< M = (R + H)^-1 for a diagonal R that keeps the sum positive definite; C = H.
  inverse,      ///< M = (R + H)^-1 for the given R, definite or not; C = H.
  dense,        ///< M is given or diagonal; C = H, or differences of the gradient.
  elementwise,  ///< M and C are diagonal.
};

/// The lower triangle of a symmetric matrix: entry (i, j) is number offset(i) + j, from first(i).
struct EnvelopeShape {
  int n = 0;
  const int* firsts = nullptr;
  const int* offsets = nullptr;
  SUPERLIN_SMALL int first(int i) const { return firsts[i]; }
  SUPERLIN_SMALL int offset(int i) const { return offsets[i]; }
};

struct Spec : EnvelopeShape {
  int entries = 0;
  /// The cells that the function reads after x, and writes after f and its magnitude.
  int constants = 0, extras = 0;

  Scheme scheme = Scheme::damped;
  bool exact = false;
  bool fit = false;
  bool bounded = false;
  bool kinks = false;       ///< The one extra cell counts the kinks that x is on.
  bool orthogonal = false;  ///< The extra cells are a row, and then the triangular factor.
  bool resumed = false;     ///< A problem comes with its reach and its iterations so far.
  bool watches_conditioning = false;
  bool pauses_when_slow = true;       ///< A slow fit ends early, to go on in its recovery.
  bool differences = false;           ///< H comes from differences of the gradient,
  bool curvature_on_demand = false;   ///< and only for the final check.
  bool backward_differences = false;  ///< The published C of Algorithm III.
  bool counts_down = false;           ///< The depth at iteration k is max_depth - k.
  bool by_gradient = false;           ///< The gradient tolerance is the only test.
  bool reviews_progress = false;      ///< A run that has stopped gaining ends before its limit.
  bool has_edge = false;  ///< The cost ends where a mean count is 0, and may be least there.
  bool full_weight = false;
  bool foresees_end = false;     ///< A fit of squares may end on a step that it does not evaluate.
  bool single = false;           ///< It runs in float: see step/single.hpp.
  bool sloppy = false;           ///< A fit of ODEs in logarithms: see step/sloppy.hpp.
  bool absolute_errors = false;  ///< Its residuals do not scale its errors.

  int max_iterations = 0;
  /// For so many iterations, any fall in f passes a review.
  int patience = 0;
  /// A called model may be noisy. If it stalls within so many standard errors, it has converged.
  double noisy_step = 0;
  /// What each point adds to a likelihood's value, to keep that positive.
  double raised_by = 0;
  double max_depth = 0;
  double tolerance = 0;
  double gradient_tolerance = 0;
  double relative_noise = 0;
  /// An exact method's R, M or D, in the engine's memory.
  const double* weight = nullptr;
};

/// Where each array begins among a problem's cells. A new problem brings those from `fresh` to
/// before `trial_value`.
struct Layout {
  int x = 0, radius = 0, hessian = 0, gradient = 0, reach = 0, scale = 0, shift = 0, rhs = 0,
      step = 0;
  int binding = 0, held = 0, spare = 0, triangle = 0, factor = 0, previous = 0, matrix = 0;
  int fresh = 0, observations = 0, past = 0, lower = 0, upper = 0, trial = 0;
  int trial_value = 0, trial_extra = 0, trial_gradient = 0, trial_hessian = 0;
  int cells = 0;

  SUPERLIN_SMALL constexpr int take(int size) { return (cells += size) - size; }
  /// Whether a round writes the cell before it reads it.
  [[nodiscard]] SUPERLIN_SMALL constexpr bool is_scratch(int cell) const {
    return (cell >= shift && cell < binding) || (cell >= spare && cell < triangle) ||
           (cell >= matrix && cell < observations) || cell >= trial_value;
  }
};

template <class S>
SUPERLIN_SMALL constexpr Layout lay_out(const S& spec) {
  const int n = spec.n, per_bound = spec.bounded ? n : 0;
  Layout at;
  at.x = at.take(n);
  at.radius = at.take(spec.fit ? 0 : n);
  at.hessian = at.take(spec.entries);
  at.gradient = at.take(n);
  at.reach = at.take(n);
  at.scale = at.take(n);
  at.shift = at.take(n);
  at.rhs = at.take(n);
  at.step = at.take(n);
  at.binding = at.take(per_bound);
  at.held = at.take(per_bound);
  at.spare = at.take(2 * n + 1);
  at.triangle = at.take(spec.orthogonal ? spec.entries : 0);

  at.previous = at.take(spec.backward_differences ? 2 * n : 0);
  at.matrix = at.take(spec.scheme == Scheme::dense     ? 2 * n * n
                      : spec.scheme == Scheme::inverse ? n * n
                                                       : 0);
  at.fresh = at.take(1);
  at.observations = at.take(1);
  at.past = at.take(spec.resumed ? n + 1 : 0);
  at.lower = at.take(per_bound);
  at.upper = at.take(per_bound);
  // From here on, the cells are the function's frame.
  at.trial = at.take(n + spec.constants);
  at.trial_value = at.take(2);
  at.trial_extra = at.take(spec.extras);
  at.trial_gradient = at.take(n);
  // A round is done with the trial's Hessian before it factorises, so the two share their cells.
  at.factor = at.trial_hessian = at.take(spec.entries);
  return at;
}

}  // namespace superlin::core
