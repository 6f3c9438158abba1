#include "solve/constraints/multiplier_state.hpp"

#include <algorithm>
#include <cmath>

#include "core/probe.hpp"

namespace superlin::detail {
namespace {

/// The penalty that rules out a trap leaves room for the rounds to raise it.
constexpr double kMostReturningPenalty = 1e10;

constexpr double kFirstPenalty = 12, kGrowth = 10;
/// Up to kEasyPenalty the penalty grows for speed, and up to kMostPenalty only where rounds fail to
/// halve the error. Past that, the constraints cannot be met nearby.
constexpr double kEasyPenalty = 1e5, kMostPenalty = 1e13;
/// At a cusp there are no multipliers, and only the penalty cuts the error.
constexpr double kCuspPenalty = 1e21;
/// Shares of the last round's error.
constexpr double kQuickProgress = 0.02, kLeastProgress = 0.5, kNoProgress = 0.9;
/// Shares of a constraint's range.
constexpr double kSmallError = 0.1, kRestoredError = 1e-6;
/// A violation of this share of its range at the start is a trap at once. A smaller one may only be
/// slow progress, until the penalty is this high.
constexpr double kPlainTrap = 1e-2, kTrappingPenalty = 1e6;
/// Above this the penalty's curvature can hide a way down along the constraints.
constexpr double kBlindingPenalty = 1e7;
/// A fall in f that counts, as a share of its range.
constexpr double kRealFall = 1e-6;
/// Two values of f are the same within this share of its change since the start.
constexpr double kSameValue = 1e-10;
/// The penalties that KKT steps stand for. Each step cuts the error by about as much, and the
/// factor loses as many digits. A narrow valley between constraints needs the second.
constexpr double kStepPenalty = 1e8, kValleyStepPenalty = 1e12;
constexpr int kRescaledRounds = 3, kMostFailures = 6, kMostReturns = 4, kMostPolishings = 4;

/// Before it says `infeasible`, a run begins again in these ways. A start that is on a line of
/// symmetry, or where a constraint has no slope, needs the shift.
struct Attempt {
  double penalty, shift;
};
constexpr double kRestoringPenalty = 1e9, kRestoredPenalty = 1e3;
constexpr Attempt kAttempts[] = {
    {1e4, 0}, {kRestoringPenalty, 0}, {kRestoringPenalty, 0.3}, {kRestoringPenalty, -1}};

}  // namespace

void MultiplierState::begin(std::span<const double> x, const Measurement& found) {
  if (multipliers.start().empty())
    multipliers.penalty = set_->is_fit ? kFirstPenalty * kGrowth : kFirstPenalty;
  compliance_ = multipliers.begin(x, found);
  first_error_ = compliance_.error;
  rounds_ = failures_ = 0;
  confirmed_value_ = HUGE_VAL;
  if (!trap_gaps_.empty()) {
    const double level = (found.value - trap_value_) / (multipliers.unit_penalty(trap_gaps_) -
                                                        multipliers.unit_penalty(found.gaps));
    if (level > 0)
      multipliers.penalty = std::clamp(kGrowth * level, multipliers.penalty, kMostReturningPenalty);
    trap_gaps_.clear();
  }
  remember(x, found.value);
}

void MultiplierState::remember(std::span<const double> x, double value) {
  const bool is_better = best_.is_feasible
                             ? compliance_.is_feasible && value < best_.value
                             : compliance_.is_feasible || compliance_.distance < best_.distance;
  if (!is_better || !std::isfinite(value)) return;
  best_.x.assign(x.begin(), x.end());
  best_.value = value;
  best_.distance = compliance_.distance;
  best_.is_feasible = compliance_.is_feasible;
}

bool MultiplierState::has_escaped(Status inner, const Measurement& found) const {
  const double error = multipliers.scaled_violation(found.gaps);
  return std::isnan(error) ||
         (inner != Status::converged && error > 100 * std::max(first_error_, 1.0));
}

MultiplierState::Next MultiplierState::retreat(std::span<double> x) {
  multipliers.penalty *= kGrowth;
  return multipliers.penalty <= kMostPenalty ? Next::round : try_again(Status::stalled, x);
}

void MultiplierState::expect_solution() {
  // The round must not slide off along a constraint that curves more than the penalty resists.
  if (multipliers.penalty < kEasyPenalty) multipliers.penalty *= kGrowth;
}

MultiplierState::Next MultiplierState::end(Status status) {
  status_ = status;
  return Next::end;
}

MultiplierState::Next MultiplierState::give_up(Status status, std::span<double> x, bool has_moved) {
  status_ = status == Status::infeasible && best_.is_feasible ? Status::stalled : status;
  const bool is_worse = !compliance_.is_feasible &&
                        (best_.is_feasible || best_.distance < kNoProgress * compliance_.distance);
  if (!has_moved && (best_.x.empty() || !is_worse)) return Next::end;
  std::ranges::copy(best_.x.empty() ? multipliers.start() : std::span<const double>(best_.x),
                    x.begin());
  return Next::end_at_best;
}

MultiplierState::Next MultiplierState::fail(Status inner, std::span<double> x) {
  // A start that is unusable is the user's to mend. A later point is the run's own.
  return best_.x.empty() || inner == Status::too_few_points ? end(inner)
                                                            : try_again(Status::stalled, x);
}

MultiplierState::Next MultiplierState::run_out(Next next, std::span<double> x) {
  return give_up(Status::max_iterations, x, next == Next::begin);
}

/// Whether to go on from x with a moderate penalty, as the present one has done its work.
bool MultiplierState::should_relax(double value) const {
  return multipliers.penalty > kBlindingPenalty &&
         (compliance_.is_settled || (is_creeping_ && compliance_.error < kRestoredError)) &&
         value < relaxed_value_ - kRealFall * multipliers.range() - multipliers.value_radius();
}

double MultiplierState::step_penalty() const {
  return std::max(is_in_valley() ? kValleyStepPenalty : kStepPenalty, multipliers.penalty);
}

MultiplierState::Next MultiplierState::advance(Status inner, std::span<double> x,
                                               const Measurement& found) {
  const Compliance& now = compliance_ = multipliers.update(x, found);
  remember(x, found.value);
  ++rounds_;
  is_creeping_ = inner == Status::max_iterations;
  if (set_->has_no_objective && now.is_feasible) return end(Status::converged);
  if (inner == Status::unbounded)
    return now.is_feasible ? end(inner) : try_again(Status::stalled, x);
  if (!is_restoring_ && should_relax(found.value)) {
    relaxed_value_ = found.value;
    multipliers.penalty = kRestoredPenalty;
    return Next::begin;
  }
  if (inner == Status::converged && now.error < kRestoredError) confirmed_value_ = found.value;
  // The lowest result is the one that misses by most, so go on for as long as rounding allows.
  const bool improves = !now.is_exact && multipliers.penalty <= kMostPenalty &&
                        (now.error < kLeastProgress * now.last_error ||
                         (now.is_settled && polishings_++ < kMostPolishings));
  if (now.is_settled && inner == Status::converged && !improves && !is_restoring_)
    return multipliers.loosen_weak_terms(found) ? Next::round : end(inner);
  if (now.is_settled && inner != Status::converged && !is_creeping_) {
    // At a singular minimum the last rounds can ask for more than rounding lets them show.
    if (std::abs(found.value - confirmed_value_) <=
        kSameValue * std::abs(found.value - multipliers.start_value()))
      return end(Status::converged);
    if (++failures_ > kMostFailures) return end(inner);
  }
  if (is_restoring_ && (now.is_feasible || now.error < kRestoredError)) {
    is_restoring_ = false;
    multipliers.penalty = kRestoredPenalty;
    return Next::begin;
  }
  return adapt_penalty(inner, x, found);
}

MultiplierState::Next MultiplierState::adapt_penalty(Status inner, std::span<double> x,
                                                     const Measurement& found) {
  const Compliance& now = compliance_;
  double& penalty = multipliers.penalty;
  const bool is_trapped = now.is_clearly_violated && !is_creeping_ &&
                          now.error > kNoProgress * now.last_error &&
                          (now.distance > kPlainTrap || penalty >= kTrappingPenalty);
  if (is_trapped && returns_ < kMostReturns && best_.distance < kLeastProgress * now.distance)
    return return_to_best(x, found);

  const double needed =
      penalty < kEasyPenalty && inner == Status::converged ? kQuickProgress : kLeastProgress;
  // A round that was cut short says little of the penalty, and a higher one would slow it further.
  const bool is_cut_short =
      is_creeping_ && now.error < kSmallError &&
      (now.error < now.last_error / kNoProgress || now.distance < kRestoredError);
  if ((!now.is_settled || (!now.is_exact && penalty < kEasyPenalty)) && !is_cut_short &&
      now.error > needed * now.last_error)
    penalty *= kGrowth;
  if (penalty > (now.error < kNoProgress * now.last_error ? kCuspPenalty : kMostPenalty))
    return try_again(is_trapped ? Status::infeasible : Status::stalled, x);
  if (rounds_ <= kRescaledRounds || multipliers.has_outgrown_scales(x))
    multipliers.rescale(x, found);
  return is_trapped ? Next::round : Next::kkt_steps;
}

// A weak penalty has let f pull x to where a constraint has no slope. Rounds only ever descend, so
// one whose penalty puts the best point below that trap cannot fall into it again.
MultiplierState::Next MultiplierState::return_to_best(std::span<double> x,
                                                      const Measurement& found) {
  ++returns_;
  trap_gaps_ = found.gaps;
  trap_value_ = found.value;
  multipliers.penalty = kFirstPenalty * std::pow(kGrowth, returns_);
  std::ranges::copy(best_.x, x.begin());
  return Next::begin;
}

MultiplierState::Next MultiplierState::try_again(Status status, std::span<double> x) {
  if (attempts_ == std::ssize(kAttempts)) return give_up(status, x);
  const Attempt& attempt = kAttempts[attempts_++];
  multipliers.penalty = attempt.penalty;
  is_restoring_ = attempt.penalty == kRestoringPenalty;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double start = multipliers.start()[i],
                 length = std::isnormal(start) ? std::abs(start) : 1;
    x[i] = start + attempt.shift * length * core::arbitrary(static_cast<int>(i), attempts_);
  }
  return Next::begin;
}

}  // namespace superlin::detail
