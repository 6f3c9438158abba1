// Parameters with one value for all fits. At each value of them, every fit solves for its own
// parameters; eliminating those then gives a Gauss-Newton step in the shared ones alone.
#pragma once

#include "fit/stage.hpp"
#include "fit/sweep.hpp"

namespace superlin::detail {

class SharedFit {
 public:
  /// `starts` has a row for each fit. The shared parameters begin at their medians.
  SharedFit(const Stage& stage, std::vector<std::size_t> shared, std::vector<double> starts);

  /// Leaves out the fits that fail.
  void solve();
  /// With one parameter held at `value`, from where it stands. That is a shared one, unless `fit`
  /// names whose it is. Returns half the cost, and whether it converged.
  std::pair<double, bool> solve_holding(std::size_t parameter, double value,
                                        std::optional<std::size_t> fit);
  /// `result` has room for all.
  void report(FitResult& result) const;
  [[nodiscard]] double value() const { return at_.value; }
  [[nodiscard]] const std::vector<std::size_t>& shared() const { return shared_; }

 private:
  struct Point {
    std::vector<double> shared;
    /// By fit.
    std::vector<double> x;
    std::vector<Status> status;
    double value = 0;
  };
  /// The cost's quadratic model in the shared parameters, with the gradient as a last row.
  struct Reduced {
    Sweep system;
    /// How each fit's parameters move with the shared ones.
    std::vector<double> slopes;
    /// The rounding error of a decrement.
    double noise = 0;
  };
  struct Held {
    std::size_t parameter, fit;
    double value;
  };

  void settle(Point& point);
  [[nodiscard]] Reduced reduce(bool for_errors) const;
  bool eliminate(std::size_t k, bool for_errors, Sweep& system, std::vector<char>& is_swept) const;
  std::vector<double> step(const Reduced& reduced, double damping, double& decrement) const;
  Status descend();
  bool leave_out_failures();

  const Stage* stage_;
  std::size_t n_;
  std::vector<std::size_t> shared_;
  std::vector<char> is_shared_, is_included_;
  std::vector<double> lower_, upper_;
  std::optional<Held> held_;
  Point at_;
  Status status_ = Status::cancelled;
  std::uint32_t iterations_ = 0;
};

}  // namespace superlin::detail
