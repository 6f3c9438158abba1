#include "solve/constraints/multipliers.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {
namespace {

/// In one rescaling, a length and f's range shrink at most to these shares.
constexpr double kLengthShrinking = 1e-3, kRangeShrinking = 1e-6;
/// Floors: of f's range beside f, of a fit's curvature beside an even one, and of a constraint's
/// range beside its gap.
constexpr double kLeastRange = 1e-9, kLeastCurvature = 1e-12, kLeastGapShare = 1e-2;

/// A multiplier that moves f by less than this share of its range may hide a way down.
constexpr double kWeakShare = 1e-7;
/// In allowances: the miss that needs no further round, and the one that is no rounding error.
constexpr double kExactShare = 1e-3, kClearFactor = 100, kHalfEpsilon = 0x1p-53;
/// A box may be far wider than the region that matters. It counts up to this many times x.
constexpr double kWidestBox = 100;

/// A variable this many times its travel has a far origin, as a time has, and its size is no
/// length.
constexpr double kFarOrigin = 1e4, kShortestLength = 1e-9;

double finite_or_zero(double value) { return std::isfinite(value) ? value : 0; }

/// By constraint: the change in its gap that would change a fit's model by its own size.
std::vector<double> natural_sizes(const ConstraintSet& set, std::span<const double> x,
                                  const Measurement& found) {
  std::vector<double> sizes(set.constraints.size(), set.is_fit ? 0 : HUGE_VAL);
  if (!set.is_fit) return sizes;
  double squares = std::abs(found.value);
  for (std::size_t i = 0; i < x.size(); ++i) squares += found.curvatures[i] * x[i] * x[i];
  for (std::size_t s = 0; s < set.slopes.size(); ++s) {
    const auto [k, i] = set.slopes[s];
    sizes[k] += std::abs(found.slopes[s]) * std::sqrt(squares / found.curvatures[i]);
  }
  return sizes;
}

}  // namespace

Multipliers::Multipliers(const ConstraintSet& set, std::vector<double> lengths)
    : terms(set.constraints.size()),
      set_(&set),
      first_lengths_(std::move(lengths)),
      lengths_(first_lengths_) {}

Compliance Multipliers::begin(std::span<const double> x, const Measurement& found) {
  const bool is_start = range_ == 0;
  range_ = 0;
  // A run that fell far has left lengths that mean nothing here.
  if (!is_start) lengths_ = first_lengths_;
  if (is_start) start_.assign(x.begin(), x.end()), start_value_ = found.value;
  rescale(x, found);
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    term.multiplier = term.loosened = 0;
    if (!is_start) continue;
    term.first_range = term.range;
    term.allowance = {found.sizes[k], found.constant_sizes[k]};
  }
  const Compliance compliance = assess(x, found);
  for (Term& term : terms) term.missed = HUGE_VAL;
  return compliance;
}

double Multipliers::excess(std::size_t k, double gap) const {
  return is_slack(set_->constraints[k].relation, gap) ? 0 : std::abs(gap);
}

double Multipliers::shift(std::size_t k) const {
  const Term& term = terms[k];
  if (term.loosened > 0)
    return set_->constraints[k].relation == Relation::at_most ? -term.loosened : term.loosened;
  return term.multiplier / (penalty * term.stiffness);
}

void Multipliers::write_constants(double* out) const {
  double rounding = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    *out++ = shift(k);
    *out++ = penalty * terms[k].stiffness;
    rounding += std::abs(terms[k].multiplier) * terms[k].size;
  }
  *out = finite_or_zero(rounding);
}

double Multipliers::value_radius() const {
  double sum = 0;
  for (const Term& term : terms) sum += std::abs(term.multiplier) * term.allowed;
  return sum;
}

double Multipliers::unit_penalty(std::span<const double> gaps) const {
  double sum = 0;
  for (std::size_t k = 0; k < terms.size(); ++k)
    sum += terms[k].stiffness * excess(k, gaps[k]) * excess(k, gaps[k]) / 2;
  return sum;
}

double Multipliers::scaled_violation(std::span<const double> gaps) const {
  double largest = 0;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    if (std::isnan(gaps[k])) return gaps[k];
    largest = std::max(largest, excess(k, gaps[k]) / terms[k].range);
  }
  return largest;
}

bool Multipliers::has_outgrown_scales(std::span<const double> x) const {
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (std::abs(x[i] - start_[i]) > kWidestBox * lengths_[i]) return true;
  }
  return false;
}

void Multipliers::fit_lengths(std::span<const double> x) {
  double used = 0;
  for (std::size_t i = 0; i < x.size(); ++i) used = std::max(used, std::abs(x[i]) / lengths_[i]);
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double least = std::min(kLengthShrinking * lengths_[i], 1.0);
    const double size = std::abs(x[i]), travel = std::abs(x[i] - start_[i]);
    lengths_[i] = std::max({lengths_[i] * std::min(kWidestBox * used, 1.0), least, size});
    if (!set_->is_fit && travel > 0 && size > kFarOrigin * travel)
      lengths_[i] = std::max(kWidestBox * travel, kShortestLength * size);
  }
}

// A term's stiffness is what f opposes to a move across the constraint.
void Multipliers::rescale(std::span<const double> x, const Measurement& found) {
  fit_lengths(x);
  double sum = 0;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double length = lengths_[i];
    sum = std::max(sum, finite_or_zero(length * (std::abs(found.gradient[i]) +
                                                 0.1 * length * std::abs(found.curvatures[i]))));
  }
  range_ = std::max({sum, std::min(kRangeShrinking * range_, std::abs(found.value - start_value_)),
                     kLeastRange * finite_or_zero(std::abs(found.value))});
  if (!std::isnormal(range_)) range_ = 1;
  for (Term& term : terms) term.stiffness = term.range = 0;
  for (std::size_t s = 0; s < set_->slopes.size(); ++s) {
    const auto [k, i] = set_->slopes[s];
    const double slope = finite_or_zero(found.slopes[s]),
                 even = range_ / (lengths_[i] * lengths_[i]);
    const double curvature =
        set_->is_fit ? std::max(kLeastCurvature * even, found.curvatures[i]) : even;
    terms[k].stiffness += slope * slope / curvature;
    terms[k].range += slope * lengths_[i] * slope * lengths_[i];
  }
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    const double gap = finite_or_zero(std::abs(found.gaps[k]));
    const double least = term.range > 0 ? kLeastGapShare * gap : gap > 0 ? gap : 1;
    term.range = std::max(std::sqrt(term.range), least);
    term.stiffness = 1 / std::max(term.stiffness, least * least / range_);
  }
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

Compliance Multipliers::update(std::span<const double> x, const Measurement& found) {
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    const double shifted = found.gaps[k] + shift(k);
    term.multiplier = set_->has_no_objective || is_slack(set_->constraints[k].relation, shifted)
                          ? 0
                          : penalty * term.stiffness * shifted;
    term.loosened = 0;
  }
  return assess(x, found);
}

Compliance Multipliers::assess(std::span<const double> x, const Measurement& found) {
  const std::vector<double> natural = natural_sizes(*set_, x, found);
  Compliance now;
  for (std::size_t k = 0; k < terms.size(); ++k) {
    Term& term = terms[k];
    const double violation = excess(k, found.gaps[k]);
    now.last_error = std::max(now.last_error, term.missed / term.range);
    term.size = found.sizes[k];
    term.allowed = term.allowance.at(term.size, set_->tolerance, natural[k]);
    term.missed = term.multiplier != 0 ? std::abs(found.gaps[k]) : violation;
    now.is_feasible = now.is_feasible && violation <= term.allowed;
    now.is_settled = now.is_settled && term.missed <= term.allowed;
    term.widest_gap = std::max(term.widest_gap, finite_or_zero(std::abs(found.gaps[k])));
    // A far origin makes the size large, but not the gaps that the run has seen.
    const double negligible =
        kExactShare * std::min(term.allowed, set_->tolerance * term.widest_gap);
    now.is_exact = now.is_exact && term.missed <= negligible + kHalfEpsilon * term.size;
    now.is_clearly_violated |=
        violation > kClearFactor * term.allowed && violation > kClearFactor * 0x1p-50 * term.size;
    now.error = std::max(now.error, term.missed / term.range);
    now.distance = std::max(now.distance, violation / term.first_range);
    now.violation = std::max(now.violation, violation);
  }
  return now;
}

}  // namespace superlin::detail
