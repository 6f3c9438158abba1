// One fit from many starts, of which each is remembered. They fill the lanes, the threads and the
// members of a communicator, and a checkpoint keeps those that have ended.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// For a single fit that has ODEs, listed starts, or options that ask for its starts' ends.
bool goes_by_many_starts(const Batch& batch, const FitOptions& options);

/// Every member of a communicator makes one, whichever has the fit.
class ManyStarts {
 public:
  /// Solves them all. The fit's ODEs keep the tolerance at which the best were finished.
  explicit ManyStarts(const FitRange& range);

  /// A sub-batch of the best alone, which is `cancelled` if any start was.
  [[nodiscard]] SubBatch best() const;
  /// Gives the result its hits, the costs and the ends.
  void report(FitResult& result) const;

 private:
  /// This member's share of the starts, from `first` on.
  void search(std::size_t first, SubBatch& share);
  /// Where the cost has no value, a start's samples are drawn again.
  SubBatch draw(std::span<const std::size_t> starts);
  /// Solves the chosen ends again with `solver`, and takes what does not fail.
  void go_on_with(std::span<const std::size_t> chosen, const Solver& solver);
  /// Each member runs `solve(its first, its share)`, and all learn every result.
  void divide(SubBatch& all, const std::function<void(std::size_t, SubBatch&)>& solve);
  void solve(SubBatch& sub_batch, const Solver& solver);
  void make_room(SubBatch& sub_batch) const;
  void polish();
  /// The change of the value that is 1 in log-likelihood.
  [[nodiscard]] double unit(double value) const;

  const FitRange& range_;
  const Batch& batch_;
  Runner& runner_;
  std::size_t n_, points_, at_once_;
  Solver solver_;
  SubBatch ends_;
};

}  // namespace superlin::detail
