// Solving the command's fits, a part at a time where the run may be long.
#pragma once

#include <future>

#include "cli/fit/source.hpp"
#include "cli/resume.hpp"
#include "io/stream/long_run.hpp"

namespace superlin::cli {

class FitParts {
 public:
  /// Solves the fits, going on from the checkpoint with --resume. Its arguments must outlive it.
  FitParts(const Arguments& arguments, Session& session, const std::string& formula,
           const FitSource& source, const Starts& starts, const FitOptions& options);

  /// The counts, the time, the device and the notes.
  [[nodiscard]] const FitResult& totals() const { return at_once_ ? *at_once_ : run_.totals; }
  void for_each(const std::function<void(std::size_t first, FitResult& part)>& visit);
  FitResult take_whole() { return at_once_ ? std::move(*at_once_) : run_.whole(); }
  /// Removes a finished run's checkpoint. Call it once all results are written.
  void finish();

 private:
  void keep_best_point();
  void recall_best_point();
  FitResult solve(std::size_t first, std::size_t count, const detail::Context& context,
                  RunInputs& inputs);
  /// Returns these fits, and begins to read those that are likely to be asked for next.
  FitPart read(std::size_t first, std::size_t count);
  [[nodiscard]] RunInputs inputs_of_part(const FitPart& part) const;

  const FitSource& source_;
  const Starts& starts_;
  const FitOptions& options_;
  /// The name of a stack that the checkpoint hashes a part at a time, or empty.
  std::string hashed_stack_;
  std::size_t most_in_a_part_;
  Checkpoint checkpoint_;
  detail::LongRun run_;
  std::optional<FitResult> at_once_;
  /// Of a single fit from many starts.
  std::optional<StartsJournal> journal_;
  /// Where an interrupted shared fit goes on from.
  std::vector<double> best_point_;
  bool is_shared_run_over_ = false;
  /// The part that is being read ahead, and its first fit and count.
  std::future<FitPart> ahead_;
  std::pair<std::size_t, std::size_t> fits_ahead_;
};

}  // namespace superlin::cli
