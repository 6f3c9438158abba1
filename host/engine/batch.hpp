// What the problems of a batch share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "core/batch/starts.hpp"
#include "engine/mirrors.hpp"
#include "engine/reduced_results.hpp"
#include "program/prepare.hpp"

namespace superlin::detail {

using core::Rows;

inline core::Column column_of(const Numbers::Raw& array, bool is_common = false) {
  return {array.data, is_common, static_cast<core::Element>(array.element)};
}

/// The user's rows, for a model whose stages read them whole.
struct SourceRows : core::Extents {
  std::vector<core::Column> columns;
  std::size_t most_rows = 0;
  /// By fit: the relative tolerance of its ODEs.
  std::vector<double> tolerances;
};

/// The data of a batch of fits.
struct Observations : core::Extents {
  /// The predictors, then the response.
  std::vector<core::Column> columns;
  /// Without data, 1 / sigma is `common_precision` throughout.
  core::Column sigma;
  double common_precision = 1;
  /// Where these are a selection, each fit's number among all.
  const std::size_t* numbers = nullptr;
  /// By that number. A pass may tighten their tolerances between solves.
  SourceRows* source = nullptr;

  [[nodiscard]] std::size_t number(std::size_t fit) const {
    return numbers != nullptr ? numbers[fit] : fit;
  }
  [[nodiscard]] bool has_unit_precision() const {
    return sigma.data == nullptr && common_precision == 1;
  }
};

struct Batch {
  core::Spec spec;
  core::Layout layout;
  const Function* function = nullptr;
  Recipe recipe;
  std::shared_ptr<const Prepared> prepared;
  const Callback* callback = nullptr;
  std::vector<double> weight;
  core::StartPlan starts;
  /// Rows that take the place of a single fit's first samples, but for their NaNs.
  std::span<const double> listed_starts;
  Rows lower, upper, constants;
  Observations observations;
  std::size_t most_observations = 0;
  std::size_t problems = 0;
  /// Problems before this one are traced.
  std::size_t traced = 0;
  /// Sees each row of the trace as the CPU writes it.
  std::function<void(const double* row)> observe;
  /// Sees each value that a problem moves to on the CPU; under a likelihood, -log L.
  std::function<void(double value)> watch;
  /// The most gradients of the descent that comes first on the CPU; 0 where there is none.
  int descent_evaluations = 0;
  /// The evaluations that a problem's solve and all its recoveries may take together.
  double budget = core::Tuning<double>::infinity;
  /// The width of the smoothing or the height of the barrier, where problems do not bring their
  /// own.
  double mu = 0;
  /// Whether a problem that is cancelled hands in the point that it has reached.
  bool keeps_unfinished = false;
  /// A device may then evaluate the model in float while it solves, and confirm each estimate in
  /// double. It is for the models that have no program in float.
  bool may_solve_roughly = false;
  GpuStep gpu_step = GpuStep::automatic;
  Wanted wanted;
  Mirrors mirrors;

  /// This many problems in a row share their bounds, constants and data: the starts of one fit.
  [[nodiscard]] std::size_t group() const { return starts.group; }
  [[nodiscard]] bool samples() const { return starts.sampling.count > 0; }
  /// The row of a problem's bounds, constants and data. It spares most batches the division, which
  /// the compiler would keep if the test were for 1.
  [[nodiscard]] std::size_t row_of(std::size_t problem) const {
    return group() < 2 ? problem : problem / group();
  }
  [[nodiscard]] std::size_t start_width() const { return core::start_width(spec); }
  [[nodiscard]] const Program& program() const { return prepared->program; }
  /// The same problems, where each comes with its reach and its iterations so far.
  [[nodiscard]] Batch resumed() const;
  /// The arithmetic of one problem, to within a small factor.
  [[nodiscard]] double evaluation_operations() const;
  [[nodiscard]] double round_operations() const;
  /// Fills the mirrors with what the CPU needs to solve these rows.
  void bring_rows(std::size_t first, std::size_t end) const;
};

}  // namespace superlin::detail
