#include "cpu/stages/fused_run.hpp"

#include <utility>

#include "cpu/code/tabulate.hpp"
#include "engine/load.hpp"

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
      kernels_(kernels),
      frame_(
          std::make_unique<Buffer>((fusion_->first_constant + runner.plan().constants) * lanes_)),
      slots_(std::make_unique<Buffer>(evaluator_->slots() * lanes_)),
      columns_(rows * program_.columns * lanes_) {}

bool FusedRun::is_common(std::size_t column_of_rows) const {
  const StagePlan& plan = runner_.plan();
  if (std::cmp_equal(column_of_rows, plan.step_column)) column_of_rows = plan.axis.value_or(0);
  return column_of_rows >= plan.sources || observations_.source->columns[column_of_rows].is_common;
}

bool FusedRun::load_points(std::size_t lane, std::size_t fit, bool has_common) {
  const std::vector<core::Column>& own = observations_.columns;
  const std::vector<int>& read = fusion_->of_points;
  for (std::size_t c = 0; c <= own.size(); ++c) {
    const bool is_slot = std::cmp_greater(c, row_column_) && c + 1 < own.size();
    const core::Column& given = c < own.size() ? own[c] : observations_.sigma;
    if (is_slot || (has_common && (given.is_common || given.data == nullptr))) continue;
    for (std::size_t row = 0; row < rows_ && std::cmp_equal(c, row_column_); ++row) {
      if (observations_.values(given, fit)[row] != static_cast<double>(row)) return false;
    }
    const std::size_t at = std::ranges::find(read, static_cast<int>(c)) - read.begin();
    double unread = 0;
    if (!(at < read.size()
              ? load_column(observations_, c, fit, column(fusion_->of_rows.size() + at) + lane,
                            program_.columns * lanes_)
              : load_column(observations_, c, fit, &unread, 0)))
      return false;
  }
  return true;
}

bool FusedRun::load(std::size_t lane, std::size_t fit, bool is_sound) {
  const bool has_common = (loaded_ >> lane & 1) != 0;
  loaded_ &= ~(1U << lane);
  if (!is_sound || rows_ == 0 || observations_.size(fit) != rows_ ||
      !runner_.rows()[lane].is_in_order() || !load_points(lane, fit, has_common))
    return false;
  loaded_ |= 1U << lane;
  for (std::size_t at = 0; at < fusion_->of_rows.size(); ++at) {
    if (has_common && is_common(fusion_->of_rows[at])) continue;
    const core::Strided<double> from = runner_.rows()[lane].column(fusion_->of_rows[at]);
    for (std::size_t row = 0; row < rows_; ++row)
      column(at + row * program_.columns)[lane] = from[static_cast<long long>(row)];
  }
  return true;
}

void FusedRun::tabulate(std::size_t lane) {
  CommonColumns common;
  for (std::size_t at = 0; at < fusion_->of_rows.size(); ++at) {
    std::vector<double>& values = common.values.emplace_back();
    for (std::size_t row = 0; row < rows_ && is_common(fusion_->of_rows[at]); ++row)
      values.push_back(column(at + row * program_.columns)[lane]);
  }
  const int first_cell = fusion_->first_constant + runner_.plan().constants;
  const Tabulated made = detail::tabulate(program_, common, first_cell);
  if (made.cells == 0) return;
  evaluator_ = std::make_shared<TileEvaluator>(made.program, kernels_, true);
  frame_ = std::make_unique<Buffer>((first_cell + made.cells) * lanes_);
  slots_ = std::make_unique<Buffer>(evaluator_->slots() * lanes_);
}

bool FusedRun::run(double* frame, unsigned busy) {
  if ((busy & ~loaded_) != 0) return false;
  if (busy != 0 && rows_run_ < kRowsToRepay && (rows_run_ += rows_) >= kRowsToRepay)
    tabulate(std::countr_zero(busy));
  const StagePlan& plan = runner_.plan();
  runner_.run(frame, busy, plan.steps.size() - 1);
  const auto cell = [&](std::size_t number) { return frame_->data() + number * lanes_; };
  const std::size_t inputs = program_.frame.value(), first = fusion_->first_constant,
                    given = plan.steps.back().loop->program.frame.constants;
  std::copy_n(frame, inputs * lanes_, cell(0));
  std::copy_n(runner_.rows().frame() + plan.variables * lanes_, given * lanes_, cell(first));
  std::fill(cell(first + given), cell(first + plan.constants), 0);
  evaluator_->run({cell(0), slots_->data(), columns_.data(), rows_});
  std::copy(cell(inputs), cell(first), frame + inputs * lanes_);
  return true;
}

}  // namespace superlin::detail
