// Variable projection. Curves that are linear in their own parameters, and have the same
// predictors, are all sums of the same few columns, the *basis*. That is worked out and factorised
// once for each value of the shared parameters. A curve's whole fit is then its products with those
// columns.
#pragma once

#include "base/buffer.hpp"
#include "engine/dispatch/open.hpp"

namespace superlin::detail {

class Basis;

class SeparableCurves {
 public:
  /// Null where the model or the data do not allow it. The arguments must outlive it.
  static std::unique_ptr<SeparableCurves> of(const Batch& batch, std::span<const std::size_t> own,
                                             std::span<const std::size_t> shared);
  SeparableCurves(const Batch& batch, std::span<const std::size_t> own,
                  std::span<const std::size_t> shared, std::shared_ptr<const Stages> parts,
                  std::size_t typical, std::vector<char> is_alike);

  /// Null where the model is not finite there, or the basis hardly tells the own parameters apart.
  std::shared_ptr<const Basis> at(std::span<const double> shared);

 private:
  friend class Basis;
  friend class Projected;
  /// A column of the basis past the own parameters': the slope of one part by a shared parameter.
  struct Slope {
    std::size_t part, shared;
  };

  const Batch& batch_;
  std::span<const std::size_t> own_, shared_;
  /// Its outputs are as linear_parts() gives them.
  std::shared_ptr<const Stages> parts_;
  /// By fit: whether it has the predictors and the weights of the basis.
  std::vector<char> is_alike_;
  std::size_t points_, stride_;
  Buffer weights_;
  SourceRows rows_;
  std::unique_ptr<StageEngine> engine_;
  std::vector<Slope> slopes_;
  Project project_ = open_projection();
};

/// The weighted columns as Q R: first those of the own parameters, and then the slopes.
class Basis {
 public:
  /// From the last run of the curves' engine.
  Basis(const SeparableCurves& curves, std::span<const double> shared);

  [[nodiscard]] bool is_regular() const { return is_regular_; }
  [[nodiscard]] std::size_t points() const { return curves_.points_; }
  /// The packed lower triangle of J^T W J, for a curve with the parameters x.
  void write_matrix(const double* x, double* matrix) const;

 private:
  friend class Projected;
  /// False where the column is not finite.
  bool add_column(std::size_t k, const double* values);
  [[nodiscard]] double r(std::size_t row, std::size_t column) const {
    return r_[column * count_ + row];
  }
  /// What multiplies the slope's part in a curve with the parameters x.
  [[nodiscard]] double height(const SeparableCurves::Slope& slope, const double* x) const {
    return slope.part == 0 ? 1 : x[curves_.own_[slope.part - 1]];
  }

  const SeparableCurves& curves_;
  std::vector<double> shared_;
  std::size_t count_;
  /// The offsets are the part that no own parameter multiplies.
  Buffer offsets_, q_;
  /// R, and R^T R, by columns.
  std::vector<double> r_, products_;
  bool is_regular_ = true;
};

/// One curve after another, for one thread.
class Projected {
 public:
  explicit Projected(const Basis& basis);

  /// Writes the fit's best parameters. False, with x as it was, where the fit is unlike the basis,
  /// has a gap, or would reach a bound.
  bool solve(std::size_t fit, double* x);
  /// Half its cost.
  [[nodiscard]] double value() const { return products_.back() / 2; }
  /// Adds its gradient by the shared parameters, and rotates in its rows of the Schur complement.
  void add_to(double* gradient, double* triangle);

 private:
  const Basis& basis_;
  const SeparableCurves& curves_;
  Buffer rest_;
  std::vector<double> widened_, products_, x_, row_;
};

}  // namespace superlin::detail
