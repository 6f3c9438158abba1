// The seam's second verb: evaluating at given points, outside any iteration.
#pragma once

#include <array>
#include <optional>

#include "core/batch/errors.hpp"
#include "engine/batch.hpp"
#include "engine/regular_fits.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

/// Runs a program for several problems at once, one in each lane.
class ProgramEngine {
 public:
  using ByLane = std::array<std::vector<double>, kMostLanes>;

  virtual ~ProgramEngine() = default;
  [[nodiscard]] virtual std::size_t lanes() const = 0;
  /// The lanes' frames, whose cells lie side by side. They never move.
  virtual double* frames() = 0;
  /// Gives the lane a problem's constants and observations. Returns how many of those are usable.
  virtual std::size_t load(std::size_t lane, std::size_t row) = 0;
  [[nodiscard]] virtual std::size_t usable(std::size_t lane) const = 0;
  /// A column of one of the lane's usable observations.
  virtual double point(std::size_t lane, std::size_t row, std::size_t column) = 0;
  virtual void run() = 0;
  /// Runs it for one observation at a time, and keeps the first extra cell: by lane, then by row.
  virtual void read_each_point(ByLane& values) = 0;
};

/// Runs a model's stages at all the rows of one fit.
class StageEngine {
 public:
  virtual ~StageEngine() = default;
  /// Empty, or why the stages cannot run at that fit's rows. `names` are the model's columns'.
  virtual std::string load(std::size_t fit, const std::vector<std::string>& names) = 0;
  virtual void run(const double* parameters) = 0;
  /// An output at a row of the user's data: its value, or its slope by a parameter.
  virtual double read(std::size_t output, std::size_t row, std::optional<std::size_t> by) = 0;
  /// Empty, or why the last integration failed. `axis` is the name of the time.
  [[nodiscard]] virtual std::string failure(const std::string& axis) const = 0;
};

/// Cholesky's way to the errors of plain fits, one in each lane. A Factor takes those that it fails
/// on.
class Inverter {
 public:
  virtual ~Inverter() = default;
  [[nodiscard]] virtual std::size_t lanes() const = 0;
  /// Writes their errors in one go, and returns a bit for each that it has served. The others take
  /// the steps below.
  virtual unsigned finish(const RegularFits& fits) = 0;
  virtual std::span<core::Role> roles(std::size_t lane) = 0;
  /// Once the lane's roles are written. `information` is a packed lower triangle.
  virtual void set(std::size_t lane, const double* information) = 0;
  virtual void invert() = 0;
  /// The n x n inverse, if the matrix is safely definite. The entries of undetermined parameters
  /// are NaN, and those of fixed ones 0.
  virtual std::optional<core::Strided<double>> inverse(std::size_t lane) = 0;
};

}  // namespace superlin::detail
