// The cost of some curves as a function of the parameters that they share. Eliminating each curve's
// own parameters leaves a trailing block of its factor, and the stacked blocks are the factor of
// the Schur complement. A step of the shared parameters moves the own ones with it, and only the
// curves that this leaves far from their minima are solved.
#pragma once

#include <algorithm>
#include <cmath>

#include "fit/shared/sharing.hpp"
#include "inference/factor.hpp"

namespace superlin::detail {

class SharedCost {
 public:
  struct Point {
    std::vector<double> shared;
    /// A row for each curve.
    SubBatch curves;
    /// Half the cost of the curves that are included. It is NaN if one of them has none.
    double value = std::nan("");
    /// By the shared values: as CalledCost has the curvature, and the gradient.
    std::vector<double> curvature{}, gradient{};
    /// By curve: its usable points, whether they determine its own parameters, and how those move
    /// with the shared ones.
    std::vector<std::size_t> points{};
    std::vector<std::uint8_t> is_determined{};
    std::vector<double> slopes{};
    /// The next step of each curve's own parameters.
    std::vector<double> own_steps{};
    /// Whether every curve was solved to the tolerance.
    bool is_solved = true;
    /// Of separable curves, or null; and by curve whether its projection on that is its fit.
    std::shared_ptr<const Basis> basis{};
    std::vector<std::uint8_t> is_projected{};
  };
  /// A parameter of one curve that a profile holds.
  struct Held {
    std::size_t curve, parameter;
    double value;
  };

  /// `starts` has the curves, and a start for each.
  SharedCost(Sharing& sharing, SubBatch starts, std::vector<double> shared);

  [[nodiscard]] const Point& at() const { return at_; }
  [[nodiscard]] std::size_t size() const { return is_included_.size(); }
  [[nodiscard]] bool is_included(std::size_t k) const { return is_included_[k] != 0; }
  [[nodiscard]] std::size_t included() const { return std::ranges::count(is_included_, 1); }
  [[nodiscard]] Sharing& sharing() const { return *sharing_; }

  /// Solves every curve where it stands, and includes those that have a cost.
  void begin();
  /// The cost at these shared values. Each curve starts from its fit at the lowest point so far.
  const Point& evaluate(std::span<const double> shared);
  void move_to(std::span<const double> shared);
  /// Solves the curves that joint steps have left short of their minima. False if there are none.
  bool solve_own();
  /// Solves further starts at the present shared values. Their rows number the curves from 0, and
  /// rise. Returns whether any curve has found a lower minimum.
  /// One that was left out returns with a lower minimum or, if it `takes_any_minimum`, with any.
  bool try_starts(const SubBatch& starts, bool takes_any_minimum = false);
  /// How many of the included curves have no minimum that determines their parameters.
  [[nodiscard]] std::size_t failures() const;
  /// The fault may then lie with the shared values, as where a lifetime has vanished.
  [[nodiscard]] bool has_only_failures() const { return failures() == included(); }
  /// As starts for try_starts(), where they stand.
  [[nodiscard]] SubBatch left_out() const;
  /// Leaves out the curves that failed, unless all did. Returns true if it left out any.
  bool leave_out_failures();
  /// Leaves out, with this status, the curves of the groups whose values are farthest from a
  /// minimum, unless they are most of all. Returns true if it left out any.
  bool leave_out_unsettled_groups(Status status);
  void hold(const Held& held);
  /// Solves the curves again where they stand, as their program or a held parameter has changed.
  void refresh();
  [[nodiscard]] bool resolves_shared() const;
  /// Of the curves that are included.
  [[nodiscard]] double points() const;

  /// As CalledCost::evaluate.
  double write(std::span<const double> shared, std::span<double> gradient,
               std::span<double> curvature);

 private:
  using Curves = std::vector<std::size_t>;
  /// What a curve's factor shows of its own parameters.
  struct OwnStep {
    /// What Newton's step would take off the value.
    double gain = 0;
    /// Whether the factor is whole, and the bounds that hold parameters are right to do so.
    bool is_regular = true;
  };
  struct Sums {
    double value;
    std::vector<double> triangle, gradient;
  };
  /// Whether a curve is added to the sums, and then whether it is at a smooth minimum.
  enum class Readiness { none, rough, smooth };

  [[nodiscard]] bool is_held(std::size_t k, std::size_t i) const {
    return held_ && held_->curve == k && held_->parameter == i;
  }
  [[nodiscard]] Curves included_curves() const;
  void take_own_step(Point& point, std::size_t k) const;
  /// Adds a start for curve k, with the bounds that hold what it does not solve for.
  void add_start(std::size_t k, const double* x, std::span<const double> shared,
                 SubBatch& sub_batch) const;
  void solve_curves(SubBatch& sub_batch) const;
  void settle(Point& point, const Curves& curves, bool is_predicted);
  void clear_sums(Point& point) const;
  [[nodiscard]] std::vector<Sums> empty_sums(std::size_t count) const;
  /// Of the fit's shared parameters, or of those of all fits where there are no groups.
  void add_sums(Point& point, std::size_t fit, const Sums& sums) const;
  /// Solves and adds to the sums those included curves that the basis serves. Returns the others.
  Curves project(Point& point, const Curves& curves);
  void stack(Point& point, const Curves& curves, const auto& is_ready);
  void stack_solved(Point& point, const Curves& curves);
  void reduce(Point& point);
  /// The same, once it has solved the curves that are included.
  void solve_and_reduce(Point& point);
  Curves step_jointly(const Curves& curves, double allowed_gain);
  OwnStep own_step(Point& point, std::size_t k, const Factor& factor,
                   core::Strided<double> cells) const;
  void add_gradient(Point& point, std::size_t k, const std::vector<double>& slopes,
                    core::Strided<double> cells, double* sum) const;
  [[nodiscard]] bool is_resolved(const Point& point, std::size_t s) const;

  Sharing* sharing_;
  const ParameterMap* map_;
  std::size_t n_, count_;
  std::vector<std::uint8_t> is_included_;
  std::optional<Held> held_;
  Point at_, trial_;
};

}  // namespace superlin::detail
