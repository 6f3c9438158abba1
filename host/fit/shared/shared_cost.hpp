// The cost of some curves as a function of the parameters that they share. At each value of those,
// every curve solves for its own. Eliminating them leaves a trailing block of each curve's factor,
// and the blocks are stacked.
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
    /// A row for each curve, as its solve ended.
    SubBatch curves;
    /// Half the cost of the curves that are included. It is NaN if one of them has none.
    double value = std::nan("");
    /// The stacked factor as a packed triangle, and the gradient by the shared parameters.
    std::vector<double> triangle{}, gradient{};
    /// By curve: its usable points, whether they determine its own parameters, and how those move
    /// with the shared ones.
    std::vector<std::size_t> points{};
    std::vector<std::uint8_t> is_determined{};
    std::vector<double> slopes{};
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
  /// Solves further starts at the present shared values. Their rows number the curves from 0, and
  /// rise. Returns whether any curve has found a lower minimum.
  bool try_starts(const SubBatch& starts);
  /// Leaves out the curves that failed. Returns true if it left out any.
  bool leave_out_failures();
  void hold(const Held& held);

  /// The cost as least squares in the shared parameters alone. With g its gradient and R'R its
  /// Gauss-Newton matrix, the residuals are R^-T g and then the root of the rest of the cost. The
  /// Jacobian is R above a row of zeros.
  void write_residuals(std::span<const double> shared, std::span<double> out);
  void write_jacobian(std::span<const double> shared, std::span<double> out);

 private:
  /// Adds a start for curve k, with the bounds that hold what it does not solve for.
  void add_start(std::size_t k, const double* x, std::span<const double> shared,
                 SubBatch& sub_batch) const;
  void solve_curves(SubBatch& sub_batch) const;
  void settle(Point& point, bool is_predicted);
  void reduce(Point& point);
  void factorise_curves(Point& point, const auto& visit);
  void add_gradient(Point& point, std::size_t k, const Factor& factor, core::Strided<double> cells,
                    double* sum) const;
  [[nodiscard]] bool is_resolved(const Point& point, std::size_t s) const;

  Sharing* sharing_;
  std::size_t n_, count_;
  std::vector<std::uint8_t> is_included_;
  std::optional<Held> held_;
  Point at_, trial_;
};

}  // namespace superlin::detail
