// The part of a fit's pipeline that depends on the parameters' roles: finding the estimates.
#pragma once

#include "inference/profile.hpp"

namespace superlin::detail {

class Estimator {
 public:
  virtual ~Estimator() = default;
  /// From the batch's starts or from guesses. The result has its errors.
  virtual FitResult solve() = 0;
  /// From their estimates, after their ODEs' tolerances have changed. Fits that share parameters
  /// are all solved again.
  virtual void solve_again(std::span<const std::size_t> fits, FitResult& result) = 0;
  /// Null unless parameters are shared.
  [[nodiscard]] virtual const JointFit* joint() const { return nullptr; }

  /// The parameters of a single or a shared fit, at the lowest cost that solve() reached.
  std::vector<double> best_point;
  /// Empty, or by fit of the batch: whether a device's tighter integration confirmed solve().
  std::vector<unsigned char> is_confirmed;
};

/// Solves the batch's fits from `first` to before `end`, from the starts that it has.
using SolveFits = std::function<FitResult(const Batch& batch, std::size_t first, std::size_t end)>;

/// For fits that have only parameters of their own.
std::unique_ptr<Estimator> estimate_apart(const FitRange& range, const SolveFits& solve);
/// Every member of the communicator has all fits, and they divide the solves.
std::unique_ptr<Estimator> estimate_together(const FitRange& range, Communicator* communicator);

/// Makes the solve at `at` in the sub-batch the estimate of fit k.
void take_solve(const SubBatch& sub_batch, std::size_t at, std::size_t k, FitResult& result);

}  // namespace superlin::detail
