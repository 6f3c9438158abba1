#include "passes/constraints/multipliers.hpp"

#include <algorithm>

namespace superlin::detail {
namespace {

constexpr double kFirstPenalty = 10, kGrowth = 10;
/// Up to the first the penalty grows for speed, and up to the second only where rounds fail to
/// halve the error. Past that, the constraints cannot be met nearby.
constexpr double kEasyPenalty = 1e5, kMostPenalty = 1e12;
constexpr double kQuickProgress = 0.02, kLeastProgress = 0.5, kSmallError = 0.1;
constexpr int kRescaledRounds = 3, kMostFailures = 6;
/// A violation under this share of the constraint's range does not show that it is infeasible.
constexpr double kClearViolation = 1e-6;
/// A multiplier that moves f by less than this share of its range may hide a way down.
constexpr double kWeakShare = 1e-7;

constexpr double kExactShare = 1e-2;

double finite_or_zero(double value) { return std::isfinite(value) ? value : 0; }

}  // namespace

Multipliers::Multipliers(const ConstraintSet& set, std::span<const double> x,
                         std::vector<double> lengths, const Measurement& start)
    : terms(set.constraints.size()),
      set_(&set),
      lengths_(std::move(lengths)),
      penalty_(set.is_fit ? kFirstPenalty * kGrowth : kFirstPenalty) {
  rescale(x, start);
  for (std::size_t k = 0; k < terms.size(); ++k) {
    violation = std::max(violation, excess(k, start.gaps[k]));
    first_error_ = std::max(first_error_, excess(k, start.gaps[k]) / terms[k].range);
  }
}

double Multipliers::excess(std::size_t k, double gap) const {
  return is_slack(set_->constraints[k].relation, gap) ? 0 : std::abs(gap);
}

double Multipliers::shift(std::size_t k) const {
  const Term& term = terms[k];
  if (term.loosened > 0)
    return set_->constraints[k].relation == Relation::at_most ? -term.loosened : term.loosened;
  return term.multiplier / (penalty_ * term.stiffness);
}

void Multipliers::write_constants(double* out) const {
  for (std::size_t k = 0; k < terms.size(); ++k) {
    *out++ = shift(k);
    *out++ = penalty_ * terms[k].stiffness;
  }
}

// A term's stiffness is what f opposes to a move across the constraint.
void Multipliers::rescale(std::span<const double> x, const Measurement& found) {
  // A box may be far wider than the region that matters.
  double used = 0, sum = 0;
  for (std::size_t i = 0; i < x.size(); ++i) used = std::max(used, std::abs(x[i]) / lengths_[i]);
  const double share = round_ == 0 ? 1 : std::clamp(100 * used, 1e-3, 1.0);
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double length = lengths_[i] *= share;
    const double change = finite_or_zero(
        length * (std::abs(found.gradient[i]) + 0.1 * length * std::abs(found.curvatures[i])));
    sum = std::hypot(sum, change);
  }
  range_ = std::max({sum, 1e-6 * range_, 1e-9 * finite_or_zero(std::abs(found.value))});
  if (!std::isnormal(range_)) range_ = 1;
  for (Term& term : terms) term.stiffness = term.range = 0;
  for (std::size_t s = 0; s < set_->slopes.size(); ++s) {
    const auto [k, i] = set_->slopes[s];
    const double slope = finite_or_zero(found.slopes[s]),
                 even = range_ / (lengths_[i] * lengths_[i]);
    const double curvature = set_->is_fit ? std::max(1e-12 * even, found.curvatures[i]) : even;
    terms[k].stiffness += slope * slope / curvature;
    terms[k].range += slope * lengths_[i] * slope * lengths_[i];
  }
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    const double gap = finite_or_zero(std::abs(found.gaps[k]));
    const double least = term.range > 0 ? 1e-2 * gap : gap > 0 ? gap : 1;
    term.range = std::max(std::sqrt(term.range), least);
    term.stiffness = 1 / std::max(term.stiffness, least * least / range_);
  }
}

void Multipliers::measure_sizes(std::span<const double> x, const Measurement& found) {
  for (Term& term : terms) term.size = 0;
  for (std::size_t s = 0; s < set_->slopes.size(); ++s) {
    const auto [k, i] = set_->slopes[s];
    terms[k].size += finite_or_zero(std::abs(found.slopes[s])) *
                     (std::abs(x[i]) + 1e-3 * std::min(lengths_[i], 1.0));
  }
}

bool Multipliers::has_escaped(Status inner, const Measurement& found) const {
  double error = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    if (std::isnan(found.gaps[k])) return true;
    error = std::max(error, excess(k, found.gaps[k]) / terms[k].range);
  }
  return inner != Status::converged && error > 100 * std::max(first_error_, 1.0);
}

std::optional<Status> Multipliers::retreat() {
  penalty_ *= kGrowth;
  if (penalty_ <= kMostPenalty) return std::nullopt;
  return Status::stalled;
}

// The penalty of a constraint that x only touches adds curvature on one side, and the check would
// take it for both.
bool Multipliers::loosen_weak_terms(const Measurement& found) {
  if (!(found.value < value_when_loosened_ - kWeakShare * range_)) return false;
  value_when_loosened_ = found.value;
  bool any = false;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    if (set_->constraints[k].relation == Relation::equal || term.multiplier == 0 ||
        std::abs(term.multiplier) * term.range > kWeakShare * range_)
      continue;
    term.loosened = kWeakShare * term.range;
    any = true;
  }
  return any;
}

std::optional<Status> Multipliers::update(Status inner, std::span<const double> x,
                                          const Measurement& found) {
  measure_sizes(x, found);
  double error = 0, scaled_violation = 0;
  bool is_settled = is_feasible = true, is_exact = true;
  violation = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    const double gap = found.gaps[k], shifted = gap + shift(k),
                 allowed = set_->tolerance * term.size;
    term.multiplier =
        is_slack(set_->constraints[k].relation, shifted) ? 0 : penalty_ * term.stiffness * shifted;
    term.loosened = 0;
    // A constraint that pushes must be met exactly.
    const double missed = term.multiplier != 0 ? std::abs(gap) : excess(k, gap);
    is_settled = is_settled && missed <= allowed;
    is_exact = is_exact && missed <= kExactShare * allowed;
    is_feasible = is_feasible && excess(k, gap) <= 10 * allowed;
    error = std::max(error, missed / term.range);
    scaled_violation = std::max(scaled_violation, excess(k, gap) / term.range);
    violation = std::max(violation, excess(k, gap));
  }
  // The lowest result is the one that misses by most, so go on for as long as rounding allows.
  const bool improves = !is_exact && error < kLeastProgress * last_error_;
  if (is_settled && inner == Status::converged && !improves) {
    if (loosen_weak_terms(found)) return std::nullopt;
    return inner;
  }
  if (is_feasible && inner == Status::unbounded) return inner;
  const bool is_stuck = inner != Status::converged && inner != Status::max_iterations;
  if (is_settled && is_stuck && ++failures_ > kMostFailures) return inner;

  const double needed =
      penalty_ < kEasyPenalty && inner == Status::converged ? kQuickProgress : kLeastProgress;
  // A round that was cut short says little of the penalty, and a higher one would slow it further.
  const bool is_cut_short = inner == Status::max_iterations && error < kSmallError;
  if (!is_settled && !is_cut_short && error > needed * last_error_) penalty_ *= kGrowth;
  last_error_ = error;
  if (penalty_ > kMostPenalty)
    return scaled_violation > kClearViolation ? Status::infeasible : Status::stalled;
  if (++round_ <= kRescaledRounds) rescale(x, found);
  return std::nullopt;
}

}  // namespace superlin::detail
