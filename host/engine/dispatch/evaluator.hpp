// Evaluating a batch's program at given points, on whichever engine is open for it.
#pragma once

#include <algorithm>
#include <span>

#include "engine/dispatch/open.hpp"

namespace superlin::detail {

/// For several problems at once. ProgramEngine describes what it passes on.
class Evaluator {
 public:
  /// For about `count` problems. The batch supplies their constants and observations.
  Evaluator(const Batch& batch, std::shared_ptr<const Prepared> prepared, std::size_t count)
      : prepared_(std::move(prepared)), engine_(open_program(batch, prepared_, count)) {}

  [[nodiscard]] std::size_t lanes() const { return lanes_; }
  [[nodiscard]] const Program& program() const { return prepared_->program; }
  [[nodiscard]] const Frame& frame() const { return program().frame; }
  /// A lane's cells of the frame.
  core::Strided<double> cells(std::size_t lane) {
    return {frames_ + lane, static_cast<long long>(lanes_)};
  }
  std::size_t load(std::size_t lane, std::size_t row) { return engine_->load(lane, row); }
  [[nodiscard]] std::size_t usable(std::size_t lane) const { return engine_->usable(lane); }
  double point(std::size_t lane, std::size_t row, std::size_t column) {
    return engine_->point(lane, row, column);
  }
  void run() { engine_->run(); }
  void read_each_point(ProgramEngine::ByLane& values) { engine_->read_each_point(values); }

  /// Calls `visit(k, cells)` for each k from `first` to before `end`, once the program has run for
  /// the problem `row_of(k)` at `x_of(k)`.
  void for_each(std::size_t first, std::size_t end, auto row_of, auto x_of, auto visit) {
    for (; first < end; first += lanes_) {
      const std::size_t count = std::min(lanes_, end - first);
      for (std::size_t lane = 0; lane < count; ++lane) {
        load(lane, row_of(first + lane));
        const double* x = x_of(first + lane);
        for (int i = 0; i < frame().variables; ++i) cells(lane)[i] = x[i];
      }
      run();
      for (std::size_t lane = 0; lane < count; ++lane) visit(first + lane, cells(lane));
    }
  }

 private:
  std::shared_ptr<const Prepared> prepared_;
  std::unique_ptr<ProgramEngine> engine_;
  std::size_t lanes_ = engine_->lanes();
  double* frames_ = engine_->frames();
};

/// For one problem at one point, in double precision.
class PointEvaluator {
 public:
  PointEvaluator(const Batch& batch, Variant variant);
  PointEvaluator(const Batch& batch, const Recipe& recipe);

  /// The program's frame, until the next call. `row` is that of the problem's constants and points.
  const double* at(std::size_t row, std::span<const double> x, double mu = 0);
  [[nodiscard]] const Frame& frame() const { return prepared_->program.frame; }

 private:
  std::size_t constants_;
  std::shared_ptr<const Prepared> prepared_;
  std::unique_ptr<ProgramEngine> engine_;
};

}  // namespace superlin::detail
