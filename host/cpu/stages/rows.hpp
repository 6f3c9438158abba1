// The rows that a model's stages work on: a fit in each lane, in the order of its axis.
#pragma once

#include <array>
#include <string>

#include "batch/batch.hpp"
#include "cpu/buffer.hpp"
#include "cpu/kernels.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

/// One lane's values of a column.
using LaneColumn = core::Strided<double>;

class StageRows {
 public:
  StageRows(const StagePlan& plan, std::size_t lanes, std::size_t most_rows);

  /// Why the stages cannot run on a fit's data.
  struct Fault {
    enum Kind { none, uneven, repeated, gap, early } kind = none;
    std::size_t column = 0;
    double place = 0;
  };
  /// Rows with no value of the axis are left out.
  Fault load(std::size_t lane, const SourceRows& source, std::size_t fit);

  [[nodiscard]] std::size_t lanes() const { return lanes_; }
  [[nodiscard]] std::size_t count(std::size_t lane) const { return counts_[lane]; }
  /// Where the row of that number in the user's data has gone, or -1.
  [[nodiscard]] int rank(std::size_t lane, std::size_t number) const {
    return ranks_[lane][number];
  }
  /// Row -1 is all zeros.
  double* at(long row, int column) {
    return numbers_.data() + ((row + 1) * width_ + column) * static_cast<long>(lanes_);
  }
  LaneColumn column(std::size_t lane, int column) {
    return {at(0, column) + lane, width_ * static_cast<long long>(lanes_)};
  }
  /// The parameters, and then the constants.
  double* frame() { return frame_.data(); }
  double& constant(std::size_t lane, int number) {
    return frame()[(plan_.variables + number) * lanes_ + lane];
  }
  [[nodiscard]] const std::vector<double>& axis(std::size_t lane) const { return axes_[lane]; }
  [[nodiscard]] bool has_same_ranks(std::size_t lane, std::size_t other) const {
    return ranks_[lane] == ranks_[other];
  }

 private:
  Fault check(std::size_t lane);

  const StagePlan& plan_;
  std::size_t lanes_;
  long width_;
  Buffer numbers_, frame_;
  std::array<std::size_t, kMostLanes> counts_{};
  std::array<std::vector<int>, kMostLanes> ranks_;
  std::array<std::vector<double>, kMostLanes> axes_;
  std::vector<std::size_t> order_;
};

/// `names` are those of the model's columns.
std::string describe(const StageRows::Fault& fault, const StagePlan& plan,
                     const std::vector<std::string>& names);

}  // namespace superlin::detail
