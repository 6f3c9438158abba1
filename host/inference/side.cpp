#include "inference/side.hpp"

#include <algorithm>

namespace superlin::detail {
namespace {

constexpr double kHeightTolerance = 1e-4, kNarrowest = 1e-7;
/// A side that is still inside at so many times Wald's distance is open.
constexpr double kFarthest = 1e9;
constexpr int kMostTries = 120, kMostDoubts = 2;

}  // namespace

double Side::choose(const Point& latest) {
  const double secant = latest.distance + (1 - latest.height) * (latest.distance - last_.distance) /
                                              (latest.height - last_.height);
  if (!outside_) {
    const double farthest = inside_.distance * (tries_ < 4 ? 3 : 10);
    return std::min(secant > inside_.distance ? std::min(secant, farthest) : farthest, room_);
  }
  const bool is_slow = tries_ > 6 && tries_ % 2 == 0;
  return secant > inside_.distance && secant < outside_->distance && !is_slow
             ? secant
             : inside_.distance / 2 + outside_->distance / 2;
}

bool Side::tell(double height, bool converged) {
  const Point latest{next_, height};
  const bool is_inside = height < 1;
  ++tries_;
  if (is_inside) {
    inside_ = latest;
    if (outside_ && outside_->distance <= latest.distance) outside_.reset();
  } else {
    outside_ = latest;
  }
  next_ = choose(latest);
  if (is_inside && latest.distance == room_) {
    end_ = room_;
  } else if (converged && std::abs(height - 1) < kHeightTolerance) {
    end_ = std::abs(next_ - latest.distance) < 1e-2 * latest.distance ? next_ : latest.distance;
  } else if (!outside_ && latest.distance > kFarthest * reach_ && std::isinf(room_)) {
    end_ = HUGE_VAL;
  } else if (outside_ && outside_->distance - inside_.distance <= kNarrowest * outside_->distance) {
    // The cost jumps here, unless a poor start made the far point look high.
    next_ = outside_->distance;
    if (++doubts_ > kMostDoubts) end_ = std::nan("");
  }
  if (!end_ && tries_ == kMostTries) end_ = std::nan("");
  if (std::isfinite(height)) last_ = latest;
  return is_inside;
}

}  // namespace superlin::detail
