// Getting past kinks: round them off, minimise, and follow the minimiser as they sharpen.
#pragma once

#include "cpu/code/point_evaluator.hpp"
#include "run/rerun.hpp"

namespace superlin::detail {

/// For the problems of one block.
class Smoothing {
 public:
  Smoothing(const Job& job, const Rerun& smoothed, const Rerun& plain, Block& block,
            const std::function<bool()>& go_on);

  /// Replaces the records that it can improve on, and returns the problems that it could not.
  std::vector<std::uint32_t> improve(std::vector<std::uint32_t> problems);
  /// Whether the slope jumps at the record's x.
  bool has_kink(std::uint32_t index);

 private:
  struct Survey {
    Real value, magnitude;
    /// Of the kinks in range: their number, and the means of their distances and sizes.
    Real count, gap, size;
  };
  struct Walk : Standing {
    using Standing::Standing;
    /// The minimiser at the last width, and that of the width before.
    std::vector<Real> last, earlier;
    Real least_mu = 0;
    /// How much the rounding changed f there.
    Real error = 0;
    bool left_kinks = false;
  };

  [[nodiscard]] std::span<Real> x_of(Standing& problem) const;
  Survey survey(std::uint32_t index, std::span<const Real> x, Real range);
  Walk begin(std::uint32_t index, Real boldness);
  bool sharpen(Walk& walk);
  void extrapolate(Walk& walk, Real share) const;
  void settle(Walk& walk);
  bool replace(Walk& walk);

  const Job& job_;
  const Rerun &smoothed_, &plain_;
  Block& block_;
  const std::function<bool()>& go_on_;
  PointEvaluator surveyor_, evaluator_;
};

}  // namespace superlin::detail
