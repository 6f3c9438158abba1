// What the driver and a back end know of each other.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "graph/function.hpp"
#include "core/state.hpp"

namespace superlin::detail {

using rules::Real;

/// One row of numbers for all problems, or a row each.
struct Rows {
  const double* data = nullptr;
  std::size_t stride = 0;
  [[nodiscard]] const double* operator[](std::size_t i) const { return data + i * stride; }
};

/// The points of a batch of fits.
struct Points {
  struct Column {
    const double* data = nullptr;
    bool shared = false;  ///< One fit's values serve all.
  };
  /// The predictors, then the response.
  std::vector<Column> columns;
  /// Without data, every point has `common_weight`.
  Column sigma;
  double common_weight = 1;
  std::size_t per_fit = 0;
  std::span<const std::size_t> offsets;

  [[nodiscard]] std::size_t begin(std::size_t fit) const {
    return offsets.empty() ? fit * per_fit : offsets[fit];
  }
  [[nodiscard]] std::size_t size(std::size_t fit) const { return begin(fit + 1) - begin(fit); }
  [[nodiscard]] const double* values(const Column& column, std::size_t fit) const {
    return column.data + (column.shared ? 0 : begin(fit));
  }
};

/// All that the problems of a batch share.
struct Job {
  rules::Plan plan;
  const Function* function = nullptr;
  Recipe recipe;
  std::shared_ptr<const Prepared> prepared;
  const Callback* callback = nullptr;
  std::vector<Real> weight;
  Rows lower, upper, constants;
  Points points;
  std::size_t most_points = 0;
  std::size_t problems = 0;
  /// This many problems in a row share their bounds, constants and points: the starts of one fit.
  std::size_t group = 1;
  /// Problems before this one are traced.
  std::size_t traced = 0;
  GpuStep gpu_step = GpuStep::automatic;

  /// The row of a problem's bounds, constants and points. It spares most jobs the division.
  [[nodiscard]] std::size_t row_of(std::size_t problem) const {
    return group == 1 ? problem : problem / group;
  }
  /// A start is x. A resumed one goes on with its reach, its iterations and its kinks' width.
  [[nodiscard]] std::size_t start_width() const { return plan.resumed ? 2 * plan.n + 2 : plan.n; }
  [[nodiscard]] const Program& program() const { return prepared->program; }
};

/// Problems that are handed out and summed up together.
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
  /// For each problem, the first `plan.work` cells.
  std::vector<Real> records;
  /// The problems from lowest value to highest, where the back end ranks them.
  std::vector<std::uint32_t> ranking;
  std::vector<Real> trace;
};

/// Where a back end gets its problems. It may hold many blocks at once.
class Feed {
 public:
  virtual ~Feed() = default;
  /// Null when there is none now; finishing a block can bring it back with new starts.
  virtual Block* take() = 0;
  virtual void finish(Block& block) = 0;
};

/// The phases of a round, over the problems that a tile of lanes or a chunk on a device holds.
class Backend {
 public:
  virtual ~Backend() = default;
  /// Hands in finished problems and fills their places. False when it has none left to solve.
  virtual bool exchange(Feed& feed) = 0;
  virtual void evaluate() = 0;
  /// rules::difference_stage
  virtual bool difference(int stage) = 0;
  /// rules::judge, and the trace
  virtual void judge() = 0;
  /// From rules::prepare_step to rules::propose
  virtual void step() = 0;
  /// On cancellation: writes the records of what has finished and is not yet handed in.
  virtual void salvage() {}
};

}  // namespace superlin::detail
