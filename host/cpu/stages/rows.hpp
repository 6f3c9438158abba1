// The rows that a model's stages work on, with a fit in each lane.
#pragma once

#include <array>
#include <bit>
#include <string>

#include "base/buffer.hpp"
#include "cpu/kernels.hpp"
#include "engine/batch.hpp"
#include "program/stages/views.hpp"

namespace superlin::detail {

/// Lanes are named by a bit each.
void for_each_lane(unsigned lanes, const auto& visit) {
  for (; lanes != 0; lanes &= lanes - 1) visit(static_cast<std::size_t>(std::countr_zero(lanes)));
}

class StageRows {
 public:
  StageRows(const StagePlan& plan, std::size_t lanes, std::size_t most_rows);

  core::RowFault load(std::size_t lane, const SourceRows& source, std::size_t fit);

  [[nodiscard]] const core::FitRows& operator[](std::size_t lane) const { return fits_[lane]; }
  /// All lanes' numbers, from that row on.
  double* at(std::size_t row) { return numbers_.data() + row * plan_.columns * lanes_; }
  /// The parameters, and then the constants.
  double* frame() { return frame_.data(); }
  StageViews<ViewMemory> views() { return {plan_, memory_}; }

 private:
  const StagePlan& plan_;
  std::size_t lanes_;
  ViewMemory memory_;
  core::RowDemands demands_ = views().demands();
  Buffer numbers_, frame_;
  std::array<core::FitRows, kMostLanes> fits_;
};

/// `names` are those of the model's columns.
std::string describe(const core::RowFault& fault, const StagePlan& plan,
                     const std::vector<std::string>& names);

}  // namespace superlin::detail
