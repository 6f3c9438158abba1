// Runs a Fusion on lanes. It keeps the few columns that this reads side by side.
#pragma once

#include "cpu/stages/runner.hpp"
#include "program/stages/fusion.hpp"

namespace superlin::detail {

class FusedRun {
 public:
  FusedRun(const Batch& batch, std::shared_ptr<const Fusion> fusion, const Kernels& kernels,
           StageRunner& runner, std::size_t rows);

  /// `points` are the lane's own, or null where its fit lacks some, or has a fault.
  void load(std::size_t lane, const double* points);
  /// Writes the frame's outputs, unless a `busy` lane's points do not allow it.
  bool run(double* frame, unsigned busy);

 private:
  /// Not where the rows are out of order, or a bootstrap has chosen among the points.
  [[nodiscard]] bool are_its_rows(std::size_t lane, const double* points, bool has_common) const;

  const Observations& observations_;
  int row_column_;
  std::shared_ptr<const Fusion> fusion_;
  const Program& program_;
  std::shared_ptr<const TileEvaluator> evaluator_;
  StageRunner& runner_;
  std::size_t lanes_, rows_;
  Buffer frame_, slots_, columns_;
  /// A bit for each lane whose columns are here.
  unsigned loaded_ = 0;
};

}  // namespace superlin::detail
