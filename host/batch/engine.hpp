// The one seam between the back ends and the rest of the program.
#pragma once

#include <functional>

#include "batch/batch.hpp"
#include "batch/results.hpp"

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
  /// The problems from lowest value to highest, where the engine ranks them.
  std::vector<std::uint32_t> ranking;
  std::vector<double> trace;
};

/// Where an engine gets its problems. It may hold many blocks at once.
class Feed {
 public:
  virtual ~Feed() = default;
  /// Null when there is none now; finishing a block can bring it back with new starts.
  virtual Block* take() = 0;
  virtual void finish(Block& block) = 0;
};

/// The work that an engine is given.
struct Job {
  const Batch& batch;
  Feed& feed;
  /// Asked often enough for a cancellation to feel immediate.
  std::function<bool()> go_on;
};

class Engine {
 public:
  virtual ~Engine() = default;
  /// Solves problems until the feed has none left. Once cancelled, it stores what has finished.
  virtual void run(const Job& job) = 0;
};

}  // namespace superlin::detail
