// Every threshold of the iteration, by precision.
#pragma once

#include "core/number.hpp"

namespace superlin::core {

template <class Real>
struct Tuning {
  static constexpr bool is_double = sizeof(Real) == sizeof(double);
#define SUPERLIN_TUNED(name, in_double, in_float) \
  static constexpr Real name = static_cast<Real>(is_double ? in_double : in_float)
#define SUPERLIN_FIXED(name, value) SUPERLIN_TUNED(name, value, value)

  // The range of numbers. `huge` and `tiny` leave room for a few more operations.
  SUPERLIN_TUNED(epsilon, 0x1p-52, 0x1p-23);
  SUPERLIN_FIXED(infinity, __builtin_bit_cast(double, 0x7FF0000000000000ULL));
  SUPERLIN_TUNED(huge, 1e290, 1e32);
  SUPERLIN_TUNED(tiny, 1e-290, 1e-32);
  SUPERLIN_TUNED(least_normal, 0x1p-1022, 0x1p-126);

  // Tolerances.
  /// The defaults: of a step beside x, and of a fit's step beside its standard errors.
  SUPERLIN_TUNED(step_tolerance, 1e-9, 1e-4);
  SUPERLIN_TUNED(fit_tolerance, 1e-7, 1e-3);
  /// Differences of a model leave errors in its slopes, which keep the step above the default.
  SUPERLIN_TUNED(differenced_fit_tolerance, 1e-5, 1e-2);
  /// The longest step, in tolerances, that a fit takes without evaluating it.
  SUPERLIN_FIXED(unseen_step, 100);
  /// A minimiser at zero has no size of its own, so this share of its reach stands in.
  SUPERLIN_FIXED(reach_share, 1e-3);
  /// A fit's reach_share. It is far smaller, since a parameter of 1e-30 may be started at 1. Noisy
  /// data end a fit by its decrement long before.
  SUPERLIN_TUNED(fit_reach_share, 1e-48, 0x1p-23);
  /// The most that the next step may add to a converged fit's log-likelihood, however large that
  /// is. A step of 0.1 standard errors adds this much.
  SUPERLIN_FIXED(likelihood_gain, 0.005);
  /// A step of so many rounding errors of x is as short as a step can be.
  SUPERLIN_FIXED(rounding_steps, 4);
  /// A step is near, and one Newton step from the tolerance, below these shares of x and its reach.
  SUPERLIN_TUNED(near_size, 1e-4, 1e-2);
  SUPERLIN_TUNED(near_reach, 1e-6, 1e-4);
  /// A fit's is near once it would gain this share of the cost, and short at this one.
  SUPERLIN_FIXED(near_gain, 1e-2);
  SUPERLIN_TUNED(short_gain, 1e-8, 1e-5);
  /// A decrement that keeps this share of the last one has stopped falling.
  SUPERLIN_FIXED(stagnant_share, 0.95);
  /// Near a singular minimum, I - M C rounds to a matrix that no depth makes contract.
  SUPERLIN_TUNED(least_stiffness, 1e-13, 1e-5);

  // Rounding noise in f.
  /// In rounding errors: of a fit's residual, of a term, and of x where it enters squared.
  SUPERLIN_FIXED(residual_errors, 8);
  SUPERLIN_FIXED(term_errors, 2);
  SUPERLIN_FIXED(squared_errors, 16);
  /// A gradient within this many rounding errors of H x is zero.
  SUPERLIN_FIXED(gradient_errors, 256);
  /// A change in f counts once it is this many times the noise.
  SUPERLIN_FIXED(noise_margin, 4);
  /// The noise is only an estimate, and Newton's step has earned more trust than that.
  SUPERLIN_TUNED(newton_noise_margin, 1e3, 1e2);

  // Accepting a step, and damping the next.
  /// The least share of its predicted decrease that a step must achieve.
  SUPERLIN_FIXED(accepted_ratio, 1e-4);
  /// A step that leaves this share of both slope and curvature has leapt onto a plateau.
  SUPERLIN_FIXED(plateau_share, 1e-6);
  /// Within this share of the prediction, the gradients confirm a step.
  SUPERLIN_FIXED(confirming_error, 0.5);
  /// The first lambda: with a factorisation, without, and where a solve is resumed near its end.
  SUPERLIN_FIXED(first_lambda, 0.1);
  SUPERLIN_FIXED(first_recurring_lambda, 0.25);
  SUPERLIN_TUNED(resumed_lambda, 1e-8, 1e-4);
  SUPERLIN_TUNED(least_lambda, 0x1p-50, 0x1p-21);
  /// Nielsen's rule lowers lambda by at most a third, but a model this exact earns a tenth.
  SUPERLIN_FIXED(good_factor, 1.0 / 3);
  SUPERLIN_FIXED(exact_error, 0.05);
  SUPERLIN_FIXED(exact_factor, 0.1);
  /// Without a factorisation, these ratios double and quadruple the depth.
  SUPERLIN_FIXED(doubling_ratio, 0.5);
  SUPERLIN_FIXED(quadrupling_ratio, 0.9);
  /// Lambda is often a power of two but for rounding, which must not decide the depth.
  SUPERLIN_FIXED(depth_margin, 1.001);
  /// Depth magnifies negative curvature, so after a failure it waits for this many good steps.
  static constexpr int depth_delay = 2;
  /// S is at least this many times |g| / length, which keeps a step near a variable's own length.
  SUPERLIN_FIXED(pull, 10);
  /// A fit's S is mostly its pull: damping by curvature alone lets a parameter that the data hardly
  /// see run off to where they see nothing.
  SUPERLIN_FIXED(fit_curvature_share, 1e-3);
  /// The share of the last S that is remembered.
  SUPERLIN_FIXED(memory, 0.25);
  SUPERLIN_FIXED(fit_memory, 0.5);

  // Bounds.
  /// The method's own step may stop short of the model's minimum after this many passes.
  static constexpr int most_own_passes = 8;
  /// A projected step needs no second pass where it keeps this share of g . step, whose half is
  /// what the whole step would gain.
  SUPERLIN_FIXED(enough_gain, 0.45);
  /// The least share of a step at which its projection is tried.
  SUPERLIN_FIXED(least_projected_share, 0.01);
  /// How far inside a start moves, as a share of the box or of its own size.
  SUPERLIN_FIXED(inside_share, 1e-3);

  // The check.
  /// Its lambda on each rung. Higher rungs excuse the negative curvature that rounding, or stopping
  /// just off a valley's floor, can cause; a Hessian from differences needs more excuse.
  SUPERLIN_TUNED(orthogonal_rung, 1e-28, 1e-12);
  SUPERLIN_TUNED(first_rung, 1e-14, 1e-7);
  SUPERLIN_TUNED(second_rung, 1e-11, 1e-5);
  SUPERLIN_TUNED(last_rung, 1e-8, 1e-3);
  SUPERLIN_TUNED(differences_excuse, 1e3, 1e1);
  /// A variable's length must move f by this share of the energy, and by so many times the noise.
  SUPERLIN_FIXED(visible_share, 1e-4);
  SUPERLIN_TUNED(visible_noise, 1e6, 1e2);
  /// A floor under a fit's scale stills the parameters that the data cannot see.
  SUPERLIN_TUNED(unseen_floor, 1e-16, 1e-7);
  SUPERLIN_FIXED(orthogonal_unseen_floor, 1e-2);
  /// Thresholds on the damped share: H is singular to rounding, or close enough to need a probe;
  /// a fit's normal equations need an orthogonal factor; that factor is singular.
  SUPERLIN_TUNED(singular_share, 1e-3, 1e-1);
  SUPERLIN_TUNED(doubtful_share, 1e-7, 1e-3);
  SUPERLIN_TUNED(ill_conditioned_share, 1e-5, 1e-2);
  SUPERLIN_TUNED(singular_triangle_share, 1e-4, 1e-2);
  /// In log-likelihood: a parameter whose whole size is worth less may have slid there.
  SUPERLIN_FIXED(faded_share, 1e-6);
  /// Such a parameter's step is still this share of its size, after at least so many iterations.
  SUPERLIN_FIXED(fading_step, 1e-3);
  static constexpr int first_fading = 5;
  /// A curvature that changed by this share over the last step may not hold at the minimum.
  SUPERLIN_FIXED(drift, 0.01);
  /// Beside the changes that the curvature makes, a gradient of this share is nothing.
  SUPERLIN_TUNED(stationary_share, 1e-7, 1e-3);
  /// An inverse loses about this factor of its accuracy where a variance is inflated by as much.
  SUPERLIN_TUNED(most_inflation, 1e9, 1e4);
  SUPERLIN_FIXED(most_single_inflation, 1e4);

  // Probes.
  SUPERLIN_TUNED(first_radius, 1e-3, 1e-2);
  SUPERLIN_FIXED(radius_factor, 30);
  static constexpr int most_shrinkings = 6;
  /// The depth at which the recursion has turned a vector toward the most negative curvature.
  static constexpr int turning_depth = 31;

  // When two results are the same minimum.
  /// A coordinate's radius: this many tolerances, but at most a share of its reach and a few steps.
  SUPERLIN_FIXED(radius_tolerances, 100);
  SUPERLIN_FIXED(radius_reach, 1e-2);
  SUPERLIN_FIXED(radius_steps, 8);
  SUPERLIN_FIXED(value_radius_errors, 1e3);

  // A fit's result.
  /// Among its starts, a converged one wins what is a tie to within this share of the cost.
  SUPERLIN_TUNED(tie_share, 1e-6, 1e-4);
  /// The data cannot see a parameter whose whole size is worth less than this share of the cost.
  SUPERLIN_TUNED(unseen_share, 1e-26, 1e-12);
  SUPERLIN_TUNED(unconverged_unseen_share, 1e-12, 1e-6);

  // Runs that have no end.
  /// x escapes at this many times the start's size, with steps of this share of itself.
  SUPERLIN_TUNED(escape_factor, 1e60, 1e10);
  SUPERLIN_FIXED(escape_step, 1e-3);
  /// f falls in earnest where a step adds this share to all that it has fallen.
  SUPERLIN_FIXED(falling_share, 1e-6);
  /// Soon after these, squares of x and sums of f overflow.
  SUPERLIN_TUNED(unbounded_size, 1e140, 1e16);
  SUPERLIN_TUNED(unbounded_value, -1e250, -1e28);
  /// This far out, a slope that has earned this share of f's fall is no rounding error.
  SUPERLIN_TUNED(sliding_factor, 1e6, 1e3);
  SUPERLIN_FIXED(sliding_share, 1e-3);

  // Runs with no limit from the user.
  /// Every run may take so many iterations. It is reviewed after a quarter, and at each doubling.
  static constexpr int patient_iterations = 1000, first_progress_review = patient_iterations / 4;
  /// It goes on if f fell by this share of the fall before, or by this share of itself.
  SUPERLIN_FIXED(sustained_fall, 0.9);
  SUPERLIN_FIXED(large_fall, 0.01);

  // Runs that need another variant of the program.
  /// A fit's conditioning is reviewed after this many iterations, and at each doubling. It pauses
  /// for its recovery once the damped share shows a narrow valley, and at the last review anyway.
  static constexpr int first_review = 24, last_review = 96;
  SUPERLIN_TUNED(valley_share, 1e-10, 1e-2);
  /// This many rejected steps, each under this share of x, have met a kink.
  static constexpr int most_stumbles = 3;
  SUPERLIN_FIXED(stumbling_step, 1e-3);

  // A sloppy fit.
  /// A variable's length as a share of its bounds' width, which is 10 decades where they are open.
  SUPERLIN_FIXED(width_share, 0.1);
  SUPERLIN_FIXED(open_width, 23);
  /// Of |g| / length in the method's own shift, and of 1 / length^2 in the check's.
  SUPERLIN_FIXED(sloppy_pull, 1);
  SUPERLIN_FIXED(sloppy_check, 0.01);
  /// The check's own step sees a rate that should grow by a smaller factor.
  SUPERLIN_FIXED(least_leap, 30);
  /// It crawls if so many iterations gain less than so many tolerances, or than this share of a
  /// tolerance times its misfit.
  static constexpr int crawl_review = 20;
  SUPERLIN_FIXED(crawl_tolerances, 100);
  SUPERLIN_FIXED(crawl_share, 0.1);
  /// Where the check's shift is this share of a pivot, the data leave that direction open.
  SUPERLIN_FIXED(open_share, 0.5);

  // A model in single precision.
  /// In standard errors: the step that ends the fit, and the most that its noise may amount to. The
  /// noise is counted at four times its likely size.
  SUPERLIN_FIXED(single_step, 2e-3);
  SUPERLIN_FIXED(single_noise, 1e-2);
  SUPERLIN_FIXED(single_relative_noise, 0x1p-22);
  /// Where the damped share is this many times lambda, rounding in the matrix shows in the errors.
  SUPERLIN_FIXED(most_single_damping, 2e3);
  /// Smaller sums have terms that underflow.
  SUPERLIN_FIXED(least_single, 1e-28);

  // The descent that precedes the iteration in a large dense problem.
  static constexpr int descent_pairs = 7;
  /// Its longest step, as a share of the start's length, and its shortest as a share of that.
  SUPERLIN_FIXED(descent_radius, 0.05);
  SUPERLIN_TUNED(descent_tolerance, 1e-6, 1e-3);
  /// What is left of a rejected step.
  SUPERLIN_FIXED(descent_retreat, 0.25);

  // Differences of the gradient.
  /// The nudge: the root of epsilon, times x, a share of its reach or of its natural length.
  SUPERLIN_TUNED(nudge_share, 0x1p-26, 0x1p-11);
  SUPERLIN_FIXED(natural_share, 1e-2);
  SUPERLIN_TUNED(most_natural_factor, 1e6, 1e2);

#undef SUPERLIN_FIXED
#undef SUPERLIN_TUNED
};

template <class V>
SUPERLIN_SMALL auto is_finite(const V& a) {
  return magnitude(a) < Tuning<typename Traits<V>::Real>::infinity;
}

}  // namespace superlin::core
