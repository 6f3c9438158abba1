// The search for one end of a profile interval. It asks for the cost at one value after another.
#pragma once

#include <cmath>
#include <optional>

namespace superlin::detail {

/// A point's height is the root of its rise in cost, and 1 at the end that is sought.
class Side {
 public:
  /// How near to 1 the height must come: for an exact cost, and for one from a quadrature.
  static constexpr double kHeightTolerance = 1e-4, kNoisyTolerance = 2e-3;

  enum class Found {
    minimum,  ///< The other parameters converged.
    unsure,   ///< They did not, so the height may be too great.
    nothing   ///< The constraints or the model's domain rule the value out.
  };

  /// `reach` is Wald's distance with the side's sign, and `bound` the parameter's on that side.
  Side(double estimate, double reach, double bound, double tolerance = kHeightTolerance);

  /// The value to try, until the end is known.
  [[nodiscard]] double next() const { return next_; }
  /// Returns whether the point is inside.
  bool tell(double height, Found found);
  /// Infinite where the side is open, and NaN where its end could not be found.
  [[nodiscard]] std::optional<double> end() const { return end_; }
  [[nodiscard]] bool is_at_bound() const { return is_at_bound_; }
  /// Whether the profile is so unlike a parabola that a local minimum may have misled it.
  [[nodiscard]] bool is_irregular() const;
  /// Makes the point whose height decided the end the next to be tried. Returns false where there
  /// is no such point, or it has been tried again already.
  bool question_end();

 private:
  struct Point {
    double value = 0, height = 0;
    Found found = Found::minimum;
  };
  [[nodiscard]] double distance(double value) const { return std::abs(value - estimate_); }
  [[nodiscard]] double secant(const Point& latest) const;
  [[nodiscard]] double reach_out(const Point& latest) const;
  [[nodiscard]] double close_in(const Point& latest, double outside) const;
  [[nodiscard]] bool has_levelled_off(const Point& latest, double decades) const;
  [[nodiscard]] bool may_have_leapt(const Point& latest) const;
  void end_between(const Point& outside);

  double tolerance_, estimate_, reach_, bound_, next_;
  Point inside_, last_;
  std::optional<Point> outside_;
  std::optional<double> end_;
  /// The point that the end rests on, and the last that was questioned.
  std::optional<Point> witness_, questioned_;
  int tries_ = 0;
  bool is_at_bound_ = false;
};

}  // namespace superlin::detail
