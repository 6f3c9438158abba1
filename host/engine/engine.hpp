// The one seam between the back ends and the rest of the program.
#pragma once

#include <functional>

#include "base/thread_pool.hpp"
#include "engine/batch.hpp"
#include "engine/results.hpp"

namespace superlin::detail {

/// A range of problems that are handed out and summed up together.
struct Block {
  std::size_t number = 0;
  std::size_t first = 0;
  std::size_t count = 0;
  /// How often its starts have been redrawn.
  int attempt = 0;
  std::vector<double> starts;
  /// The problems to solve, counted from `first`.
  std::vector<std::uint32_t> pending;
  std::size_t unfinished = 0;
  Results results;
  /// The order in which an engine that ranks its results handed them in.
  std::vector<std::uint32_t> ranking;
  std::vector<double> trace;
};

/// Rows of a batch, from `first` to before `end`: starts, or fits with all their starts.
struct RowRange {
  std::size_t first = 0, end = 0;
  [[nodiscard]] std::size_t size() const { return end - first; }
};

/// Where an engine gets its problems. It takes blocks, and may hold many at once.
class Feed {
 public:
  virtual ~Feed() = default;
  /// Null when there is none now; finishing a block can bring it back with new starts.
  virtual Block* take() = 0;
  virtual void finish(Block& block) = 0;
};

/// For an engine that draws its own starts and sums up its own results, so that the host's work is
/// for each range and not for each problem.
class RangeFeed {
 public:
  virtual ~RangeFeed() = default;
  /// At most so many rows, and none where it has none now.
  virtual RowRange take_rows(std::size_t most) = 0;
  /// Returns the last rows that were taken, before any work on them.
  virtual void put_back(RowRange rows) = 0;
  /// So many more problems have ended.
  virtual void advance(std::size_t problems) = 0;
  virtual void finish(const ReducedResults& reduced) = 0;
  /// The host's threads, for staging the inputs and unpacking the results.
  virtual ThreadPool& pool() = 0;
};

/// The work that an engine is given.
struct Job {
  const Batch& batch;
  Feed& feed;
  /// Asked often enough for a cancellation to feel immediate.
  std::function<bool()> go_on;
  /// The same problems by range. A device's engine uses one feed or the other.
  RangeFeed* ranges = nullptr;
};

class Engine {
 public:
  virtual ~Engine() = default;
  /// Solves problems until the feed has none left. Once cancelled, it stores what has finished.
  virtual void run(const Job& job) = 0;
};

}  // namespace superlin::detail
