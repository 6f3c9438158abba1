// What the problems of a batch share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "core/state.hpp"
#include "program/prepare.hpp"

namespace superlin::detail {

/// One row of numbers for all problems, or a row each.
struct Rows {
  const double* data = nullptr;
  std::size_t stride = 0;
  [[nodiscard]] const double* operator[](std::size_t i) const { return data + i * stride; }
};

/// The data of a batch of fits.
struct Observations {
  struct Column {
    const double* data = nullptr;
    bool shared = false;  ///< One fit's values serve all.
  };
  /// The predictors, then the response.
  std::vector<Column> columns;
  /// Without data, 1 / sigma is `common_precision` throughout.
  Column sigma;
  double common_precision = 1;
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

struct Batch {
  core::Spec spec;
  core::Layout layout;
  const Function* function = nullptr;
  Recipe recipe;
  std::shared_ptr<const Prepared> prepared;
  const Callback* callback = nullptr;
  std::vector<double> weight;
  Rows lower, upper, constants;
  Observations observations;
  std::size_t most_observations = 0;
  std::size_t problems = 0;
  /// This many problems in a row share their bounds, constants and points: the starts of one fit.
  std::size_t group = 1;
  /// Problems before this one are traced.
  std::size_t traced = 0;
  GpuStep gpu_step = GpuStep::automatic;

  /// The row of a problem's bounds, constants and points. It spares most batches the division.
  [[nodiscard]] std::size_t row_of(std::size_t problem) const {
    return group == 1 ? problem : problem / group;
  }
  /// A start is x. A resumed one goes on with its reach, its iterations and its kinks' width.
  [[nodiscard]] std::size_t start_width() const { return spec.resumed ? 2 * spec.n + 2 : spec.n; }
  [[nodiscard]] const Program& program() const { return prepared->program; }
};

}  // namespace superlin::detail
