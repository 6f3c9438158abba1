// The search for one end of a profile interval. It asks for the cost at one distance after another.
#pragma once

#include <cmath>
#include <optional>

namespace superlin::detail {

/// A point's height is the root of its rise in cost, and 1 at the end that is sought.
class Side {
 public:
  /// `reach` is Wald's distance, and `room` that to the bound.
  Side(double reach, double room) : reach_(reach), room_(room), next_(std::fmin(reach, room)) {
    if (room == 0) end_ = 0;
  }

  /// The distance to try, until the end is known.
  [[nodiscard]] double next() const { return next_; }
  /// The height is NaN where the cost is not finite. Returns whether the point is inside.
  bool tell(double height, bool converged);
  /// Infinite where the side is open, and NaN where its end could not be found.
  [[nodiscard]] std::optional<double> end() const { return end_; }
  [[nodiscard]] bool is_at_bound() const { return end_ == room_ && std::isfinite(room_); }

 private:
  struct Point {
    double distance = 0, height = 0;
  };
  double choose(const Point& latest);

  double reach_, room_, next_;
  Point inside_, last_;
  std::optional<Point> outside_;
  std::optional<double> end_;
  int tries_ = 0, doubts_ = 0;
};

}  // namespace superlin::detail
