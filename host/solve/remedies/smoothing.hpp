// Getting past kinks: round them off, minimise, and follow the minimiser as they sharpen.
#pragma once

#include "engine/dispatch/evaluator.hpp"
#include "solve/rerun.hpp"

namespace superlin::detail {

/// The typical distance from a kink, over some fits at their rows of `x`.
double kink_scale(const Batch& batch, std::span<const std::size_t> fits, std::span<const double> x);

/// For the problems of one block.
class Smoothing {
 public:
  explicit Smoothing(Reruns& reruns);

  /// Replaces the results that it can improve on, and returns the problems that it could not.
  std::vector<std::uint32_t> improve(std::vector<std::uint32_t> problems);
  /// Whether the slope jumps at the result's x.
  bool has_kink(std::uint32_t index);

 private:
  struct Survey {
    double value, magnitude;
    /// Of the kinks in range: their number, and the means of their distances and sizes.
    double count, gap, size;
    /// The number that are in range or that x is on.
    double touched;
    /// Whether one of them may bend f downward.
    bool is_doubtful;
  };
  struct Walk : WarmStart {
    using WarmStart::WarmStart;
    /// The minimiser at the last width, and that of the width before.
    std::vector<double> last, earlier;
    /// The kinks' typical distance, and the width at which the walk ends.
    double scale = 0, least_mu = 0;
    /// How much the rounding changed f there.
    double error = 0;
    int slips = 0;
    bool left_kinks = false;
    /// Whether the solve at the last width converged.
    bool has_converged = false;
  };

  Survey survey(std::uint32_t index, std::span<const double> x, double range);
  Walk begin(std::uint32_t index, double boldness);
  bool has_slipped(const Walk& walk, const Survey& here);
  bool sharpen(Walk& walk);
  void extrapolate(const Walk& walk, double share);
  void settle(const Walk& walk);
  void follow(std::vector<Walk>& walks);
  void adopt(const Walk& walk);
  bool replace(const Walk& walk);
  std::vector<std::uint32_t> descend(std::vector<std::uint32_t> problems);
  std::vector<std::vector<double>> neighbours(std::uint32_t index);
  Walk begin_beside(std::uint32_t index, std::span<const double> neighbour);
  std::vector<std::uint32_t> escape(const std::vector<std::uint32_t>& problems);

  Reruns& reruns_;
  const Batch& batch_;
  Block& block_;
  /// Where the walks keep their results, until one proves better.
  Block draft_;
  /// By problem: the distance within which kinks hold its result.
  std::vector<double> holding_ranges_;
  PointEvaluator surveyor_, evaluator_;
};

}  // namespace superlin::detail
