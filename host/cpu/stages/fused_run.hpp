// Runs a Fusion on lanes. It keeps the few columns that this reads side by side.
#pragma once

#include "cpu/stages/runner.hpp"
#include "program/stages/fusion.hpp"

namespace superlin::detail {

class FusedRun {
 public:
  FusedRun(const Batch& batch, std::shared_ptr<const Fusion> fusion, const Kernels& kernels,
           StageRunner& runner, std::size_t rows);

  /// Once the stages have that fit's rows. False where it lacks a point, its rows are out of order,
  /// or a bootstrap has chosen among its points.
  bool load(std::size_t lane, std::size_t fit, bool is_sound);
  /// Writes the frame's outputs, unless a `busy` lane's points do not allow it.
  bool run(double* frame, unsigned busy);

 private:
  bool load_points(std::size_t lane, std::size_t fit, bool has_common);
  [[nodiscard]] bool is_common(std::size_t column_of_rows) const;
  /// From now on, what depends on one common column alone is worked out for its distinct values.
  void tabulate(std::size_t lane);
  double* column(std::size_t number) { return columns_.data() + number * lanes_; }

  const Observations& observations_;
  int row_column_;
  std::shared_ptr<const Fusion> fusion_;
  const Program& program_;
  std::shared_ptr<const TileEvaluator> evaluator_;
  StageRunner& runner_;
  std::size_t lanes_, rows_;
  const Kernels& kernels_;
  std::unique_ptr<Buffer> frame_, slots_;
  Buffer columns_;
  std::size_t rows_run_ = 0;
  /// A bit for each lane whose columns are here.
  unsigned loaded_ = 0;
};

}  // namespace superlin::detail
