#include "cpu/stages/fused_run.hpp"

namespace superlin::detail {

FusedRun::FusedRun(const Batch& batch, std::shared_ptr<const Fusion> fusion, const Kernels& kernels,
                   StageRunner& runner, std::size_t rows)
    : observations_(batch.observations),
      row_column_(batch.function->stages->row_column),
      fusion_(std::move(fusion)),
      program_(fusion_->fused->program),
      evaluator_(evaluator_for(*fusion_->fused, kernels)),
      runner_(runner),
      lanes_(kernels.width),
      rows_(rows),
      frame_((fusion_->first_constant + runner.plan().constants) * lanes_),
      slots_(evaluator_->slots() * lanes_),
      columns_(rows * program_.columns * lanes_) {}

bool FusedRun::are_its_rows(std::size_t lane, const double* points, bool has_common) const {
  if (!runner_.rows()[lane].is_in_order()) return false;
  if (has_common && observations_.columns[row_column_].is_common) return true;
  const std::size_t width = observations_.columns.size() + 1;
  for (std::size_t row = 0; row < rows_; ++row) {
    if (points[(row * width + row_column_) * lanes_] != static_cast<double>(row)) return false;
  }
  return true;
}

void FusedRun::load(std::size_t lane, const double* points) {
  const bool has_common = (loaded_ >> lane & 1) != 0;
  loaded_ &= ~(1U << lane);
  if (points == nullptr || !are_its_rows(lane, points, has_common)) return;
  loaded_ |= 1U << lane;
  double* to = columns_.data() + lane;
  const auto take = [&](const double* from, std::size_t stride, bool is_common) {
    for (std::size_t row = 0, end = has_common && is_common ? 0 : rows_; row < end; ++row)
      to[row * program_.columns * lanes_] = from[row * stride];
    to += lanes_;
  };
  const std::vector<core::Column>&sources = observations_.source->columns,
        &own = observations_.columns;
  for (const std::size_t c : fusion_->of_rows) {
    const core::Strided<double> column = runner_.rows()[lane].column(static_cast<int>(c));
    take(column.data, column.stride, c >= sources.size() || sources[c].is_common);
  }
  const bool has_common_precision =
      observations_.sigma.data == nullptr || observations_.sigma.is_common;
  for (const std::size_t c : fusion_->of_points)
    take(points + c * lanes_, (own.size() + 1) * lanes_,
         c < own.size() ? own[c].is_common : has_common_precision);
}

bool FusedRun::run(double* frame, unsigned busy) {
  if ((busy & ~loaded_) != 0) return false;
  const StagePlan& plan = runner_.plan();
  runner_.run(frame, busy, plan.steps.size() - 1);
  const auto cell = [&](std::size_t number) { return frame_.data() + number * lanes_; };
  const std::size_t inputs = program_.frame.value(), first = fusion_->first_constant,
                    given = plan.steps.back().loop->program.frame.constants;
  std::copy_n(frame, inputs * lanes_, cell(0));
  std::copy_n(runner_.rows().frame() + plan.variables * lanes_, given * lanes_, cell(first));
  std::fill(cell(first + given), cell(first + plan.constants), 0);
  evaluator_->run({cell(0), slots_.data(), columns_.data(), rows_});
  std::copy(cell(inputs), cell(first), frame + inputs * lanes_);
  return true;
}

}  // namespace superlin::detail
