#include "solve/constraints/kkt_step.hpp"

#include <algorithm>
#include <cmath>

#include "core/step/linear.hpp"

namespace superlin::detail {
namespace {

/// Shares of the diagonal: a shift for directions that nothing determines, and one that holds a
/// variable on its bound.
constexpr double kFreeShift = 1e-14, kHoldingShift = 1e30;
/// As a share of its range, the gap of a constraint that a step may run into.
constexpr double kNearGap = 0.5;
constexpr int kMostPasses = 8;

}  // namespace

KktStep::KktStep(const ConstraintSet& set, const core::Spec& shape)
    : gradient(shape.n),
      hessian(shape.entries),
      gaps(set.constraints.size()),
      slopes(set.slopes.size()),
      set_(set),
      shape_(shape),
      first_slopes_(gaps.size() + 1),
      is_active_(gaps.size()),
      side_(shape.n),
      held_step_(shape.n),
      weights_(gaps.size()),
      next_multipliers_(gaps.size()),
      factor_(shape.entries),
      shift_(shape.n),
      step_(shape.n),
      residual_(shape.n) {
  for (const Readings::Slope& slope : set.slopes) ++first_slopes_[slope.of + 1];
  for (std::size_t k = 0; k < gaps.size(); ++k) first_slopes_[k + 1] += first_slopes_[k];
}

bool KktStep::solve(const Multipliers& scales, std::span<const double> multipliers) {
  std::ranges::copy(hessian, factor_.begin());
  for (int i = 0; i < shape_.n; ++i) step_[i] = -gradient[i];
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    const double pull = is_active_[k] != 0 ? weights_[k] * gaps[k] : -multipliers[k];
    for (std::size_t s = first_slopes_[k]; s < first_slopes_[k + 1] && pull != 0; ++s)
      step_[set_.slopes[s].by] -= pull * slopes[s];
    for (std::size_t s = first_slopes_[k]; s < first_slopes_[k + 1] && is_active_[k] != 0; ++s) {
      const int i = set_.slopes[s].by;
      for (std::size_t t = first_slopes_[k]; t <= s; ++t) {
        const int j = set_.slopes[t].by;
        if (j >= shape_.first(i))
          factor_[shape_.offset(i) + j] += weights_[k] * slopes[s] * slopes[t];
      }
    }
  }
  for (int i = 0; i < shape_.n; ++i) {
    const double length = scales.lengths()[i];
    const double diagonal =
        std::abs(factor_[shape_.offset(i) + i]) + scales.range() / (length * length);
    shift_[i] = diagonal * (side_[i] != 0 ? kHoldingShift : kFreeShift);
    if (side_[i] != 0) step_[i] = shift_[i] * held_step_[i];
  }
  double unused = 0;
  if (!core::factorise<double>(shape_, factor_.data(), shift_.data(), factor_.data(), unused))
    return false;
  core::solve_factored<double>(shape_, factor_.data(), step_.data());
  return true;
}

/// Negative curvature along the active constraints leads to another. False where none is left.
bool KktStep::activate_nearest(const Multipliers& scales) {
  std::size_t nearest = gaps.size();
  const auto distance = [&](std::size_t k) { return std::abs(gaps[k]) / scales.terms[k].range; };
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    if (is_active_[k] == 0 && distance(k) < (nearest < gaps.size() ? distance(nearest) : kNearGap))
      nearest = k;
  }
  if (nearest < gaps.size()) is_active_[nearest] = 1;
  return nearest < gaps.size();
}

/// Both revisions return whether they changed the active set.
bool KktStep::revise_constraints(std::span<const double> multipliers) {
  bool has_changed = false;
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    double gap = gaps[k];
    for (std::size_t s = first_slopes_[k]; s < first_slopes_[k + 1]; ++s)
      gap += slopes[s] * step_[set_.slopes[s].by];
    const double multiplier = multipliers[k] + weights_[k] * gap;
    next_multipliers_[k] = is_active_[k] != 0 ? multiplier : 0;
    const char is_active = is_slack(set_.constraints[k].relation, multiplier) ? 0 : 1;
    has_changed = has_changed || is_active != is_active_[k];
    is_active_[k] = is_active;
  }
  return has_changed;
}

bool KktStep::revise_bounds(const double* lower, const double* upper, std::span<const double> x,
                            std::span<const double> multipliers) {
  if (std::ranges::any_of(side_, std::identity())) {
    residual_ = gradient;
    for (int i = 0; i < shape_.n; ++i) {
      for (int j = shape_.first(i); j <= i; ++j) {
        residual_[i] += hessian[shape_.offset(i) + j] * step_[j];
        if (j < i) residual_[j] += hessian[shape_.offset(i) + j] * step_[i];
      }
    }
    for (std::size_t s = 0; s < slopes.size(); ++s) {
      const auto [k, i] = set_.slopes[s];
      residual_[i] += slopes[s] * (next_multipliers_[k] - multipliers[k]);
    }
  }
  bool has_changed = false;
  for (int i = 0; i < shape_.n; ++i) {
    const signed char before = side_[i];
    if (before == 0) {
      side_[i] = x[i] + step_[i] < lower[i] ? -1 : x[i] + step_[i] > upper[i] ? 1 : 0;
      held_step_[i] = (side_[i] < 0 ? lower[i] : upper[i]) - x[i];
    } else if (before * residual_[i] > 0 && lower[i] < upper[i]) {
      side_[i] = 0;
    }
    has_changed = has_changed || side_[i] != before;
  }
  return has_changed;
}

double KktStep::take(const Multipliers& scales, double penalty, const double* lower,
                     const double* upper, std::span<double> x, std::span<double> multipliers) {
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    const Relation relation = set_.constraints[k].relation;
    weights_[k] = penalty * scales.terms[k].stiffness;
    is_active_[k] = multipliers[k] != 0 || !is_slack(relation, gaps[k]) ? 1 : 0;
  }
  for (int i = 0; i < shape_.n; ++i) {
    side_[i] = x[i] <= lower[i] ? -1 : x[i] >= upper[i] ? 1 : 0;
    held_step_[i] = 0;
  }
  for (int pass = 0;; ++pass) {
    if (pass == kMostPasses) return std::nan("");
    if (!solve(scales, multipliers)) {
      if (!activate_nearest(scales)) return std::nan("");
      continue;
    }
    const bool has_changed = revise_constraints(multipliers);
    if (!revise_bounds(lower, upper, x, multipliers) && !has_changed) break;
  }
  double length = 0;
  for (int i = 0; i < shape_.n; ++i) {
    if (std::isnan(step_[i])) return step_[i];
    const double before = x[i];
    x[i] = side_[i] < 0 ? lower[i] : side_[i] > 0 ? upper[i] : x[i] + step_[i];
    length = std::max(length, std::abs(x[i] - before) / scales.lengths()[i]);
  }
  std::ranges::copy(next_multipliers_, multipliers.begin());
  return length;
}

}  // namespace superlin::detail
