// A batch of fits solved a part at a time. A fit's result does not depend on where the parts end.
#pragma once

#include "engine/dispatch/entry.hpp"
#include "superlin/checkpoint.hpp"

namespace superlin::detail {

class LongRun {
 public:
  /// Solves `count` fits from `first`, or marks some as `skipped`. It puts the digests of what it
  /// has read in `inputs`, and `Read` gives the same without solving.
  using Solve = std::function<FitResult(std::size_t first, std::size_t count,
                                        const Context& context, RunInputs& inputs)>;
  using Read = std::function<RunInputs(std::size_t first, std::size_t count)>;

  /// Every member of a communicator makes one, and only the leader's has results.
  LongRun(std::size_t fits, std::size_t most_in_a_part, Checkpoint& checkpoint,
          const Context& context)
      : fits_(fits), most_in_a_part_(most_in_a_part), checkpoint_(checkpoint), context_(context) {}

  /// Takes up the checkpoint, if each finished part's data are still the same.
  void resume(const Read& read);
  /// Goes on from the checkpoint, until all are done or a part is cut short. A stop may cut
  /// the intervals of fits that have converged, so their statuses alone do not show it.
  void run(const Solve& solve, const std::function<bool()>& is_stopped);
  [[nodiscard]] bool is_complete() const { return done_ == fits_; }
  /// In order, with the fits that were not reached as `cancelled`.
  void for_each_part(const std::function<void(std::size_t first, FitResult& part)>& visit);
  FitResult whole();

  /// The counts, the time, the device and the notes of the whole run, with no arrays.
  FitResult totals;

 private:
  void count(const FitResult& part);

  std::size_t fits_, most_in_a_part_, done_ = 0;
  Checkpoint& checkpoint_;
  Context context_;
  Outcome outcome_;
  /// The part that was cut short.
  std::optional<FitResult> unfinished_;
};

}  // namespace superlin::detail
