#include "inference/side.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {
namespace {

constexpr double kNarrowest = 1e-7;
/// The secant's last correction is taken if it is below this share of the distance.
constexpr double kLastCorrection = 1e-2;
/// A point that is tried again must be lower by so many tolerances to overturn the end.
constexpr double kOverturning = 10;
/// Past so many times Wald's distance, a side that has levelled off is open.
constexpr double kFar = 1e9;
/// The decades that a double spans above 1.
constexpr double kDecades = 300;
/// A profile that is nearly a parabola needs at most kRegularTries, and ends within kRegularFactor
/// of Wald's distance. After kMostTries the end is given up as unknown.
constexpr int kRegularTries = 5, kMostTries = 600;
constexpr double kRegularFactor = 2;
/// A height below this share of the parabola's is no sign that all before it is lower.
constexpr double kFlatShare = 0.9;
/// How many times farther each try goes at most: at first, and then.
constexpr double kFirstGrowth = 3, kGrowthByDecade = 10;

bool is_between(double value, double a, double b) {
  return value > std::min(a, b) && value < std::max(a, b);
}

}  // namespace

Side::Side(double estimate, double reach, double bound, double tolerance)
    : tolerance_(tolerance),
      estimate_(estimate),
      reach_(reach),
      bound_(bound),
      next_(std::abs(reach) < distance(bound) ? estimate + reach : bound),
      inside_{estimate},
      last_{estimate},
      is_at_bound_(estimate == bound) {
  if (is_at_bound_) end_ = bound;
}

double Side::secant(const Point& latest) const {
  return latest.value +
         (1 - latest.height) * (latest.value - last_.value) / (latest.height - last_.height);
}

double Side::reach_out(const Point& latest) const {
  const double farthest = estimate_ + (inside_.value - estimate_) *
                                          (tries_ < kRegularTries ? kFirstGrowth : kGrowthByDecade);
  const double chosen =
      is_between(secant(latest), inside_.value, farthest) ? secant(latest) : farthest;
  return distance(chosen) < distance(bound_) ? chosen : bound_;
}

// A scale may end many decades nearer to 0 than its estimate, so brackets are halved in the
// logarithm where they span much of it.
double Side::close_in(const Point& latest, double outside) const {
  const double inside = inside_.value;
  const bool is_slow = tries_ > kRegularTries && tries_ % 2 == 0;
  if (outside == 0 && tries_ > kRegularTries &&
      !is_between(secant(latest), inside, inside / kGrowthByDecade))
    return inside / kGrowthByDecade;
  if (is_between(secant(latest), inside, outside) && !is_slow) return secant(latest);
  if (is_between(0, inside, outside)) return 0;
  return is_between(outside / inside, 0, 1 / kFirstGrowth) || outside / inside > kFirstGrowth
             ? (inside == 0
                    ? outside / 2
                    : std::copysign(std::sqrt(std::abs(inside)) * std::sqrt(std::abs(outside)),
                                    inside))
             : inside / 2 + outside / 2;
}

/// Whether the height cannot reach 1 at its last rate for each decade.
bool Side::has_levelled_off(const Point& latest, double decades) const {
  return decades <= 1 ||
         (last_.height < 1 && latest.height + (latest.height - last_.height) * decades < 1);
}

/// A scale can fit well at both signs and not at 0, and the interval ends before that gap.
bool Side::may_have_leapt(const Point& latest) const {
  return is_between(0, inside_.value, latest.value) &&
         latest.height < kFlatShare * distance(latest.value) / std::abs(reach_);
}

/// The bracket has closed on a jump in the cost, or on the edge of what is allowed.
void Side::end_between(const Point& outside) {
  witness_ = outside;
  is_at_bound_ = outside.found == Found::nothing;
  const bool is_known =
      outside.found != Found::unsure || inside_.height > 1 - kOverturning * tolerance_;
  end_ = !is_known ? std::nan("") : outside.value == 0 ? 0 : inside_.value;
}

bool Side::tell(double height, Found found) {
  const Point latest{next_, found == Found::nothing ? std::nan("") : height, found};
  const bool is_inside = latest.height < 1;
  if (end_) {
    if (!(latest.height <
          std::fmin(questioned_.value_or(latest).height, 1) - kOverturning * tolerance_))
      return false;
    end_.reset();
    outside_.reset();
    is_at_bound_ = false;
    last_ = {estimate_};
  }
  ++tries_;
  witness_.reset();
  if (is_inside && may_have_leapt(latest)) {
    next_ = 0;
    return false;
  }
  if (is_inside) {
    inside_ = latest;
  } else {
    outside_ = latest;
  }
  next_ = outside_ ? close_in(latest, outside_->value) : reach_out(latest);
  const auto decade = [&] { return std::log10(std::abs(latest.value)); };
  if (is_inside && latest.value == bound_) {
    end_ = bound_;
    is_at_bound_ = true;
  } else if (found == Found::minimum && std::abs(height - 1) < tolerance_) {
    const double length = std::min(distance(latest.value), std::abs(latest.value));
    end_ = std::abs(next_ - latest.value) < kLastCorrection * length ? next_ : latest.value;
    witness_ = latest;
  } else if (!outside_) {
    if (std::isinf(bound_) && distance(latest.value) > kFar * std::abs(reach_) &&
        has_levelled_off(latest, kDecades - decade()))
      end_ = bound_;
  } else if (outside_->value == 0) {
    if (is_inside && kFar * std::abs(latest.value) < std::abs(reach_) &&
        has_levelled_off(latest, kDecades + decade()))
      end_between(*outside_);
  } else {
    const double size = inside_.value == 0 ? std::abs(reach_) : std::abs(outside_->value);
    const double length = std::min(std::max(distance(outside_->value), std::abs(reach_)), size);
    if (std::abs(outside_->value - inside_.value) <= kNarrowest * length ||
        !is_between(next_, inside_.value, outside_->value))
      end_between(*outside_);
  }
  if (!end_ && tries_ >= kMostTries) end_ = std::nan("");
  if (std::isfinite(latest.height)) last_ = latest;
  return is_inside;
}

bool Side::is_irregular() const {
  const double factor = distance(next_) / std::abs(reach_);
  return tries_ > kRegularTries || factor > kRegularFactor || factor < 1 / kRegularFactor;
}

bool Side::question_end() {
  if (!witness_ || (questioned_ && questioned_->value == witness_->value)) return false;
  questioned_ = witness_;
  next_ = witness_->value;
  return true;
}

}  // namespace superlin::detail
