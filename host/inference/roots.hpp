// The one route from estimates to their covariance, whether fits are plain, constrained, staged or
// share parameters.
#pragma once

#include <Eigen/Core>

#include "inference/errors.hpp"

namespace superlin::detail {

/// For each of some fits, an n x n root F of its covariance F F^T, before the residuals scale that.
/// Its first columns move the fit's own parameters alone. The last, one for each shared parameter,
/// are steps that all fits take together. A column that is not needed is 0.
class Roots {
 public:
  using Square = Eigen::Map<Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
  /// What a root was made from.
  enum class Source : char {
    hessian,   ///< The exact Hessian, which needs no second look.
    expected,  ///< The expected information, or any matrix that is only near the Hessian.
    kinked,    ///< The scores of a logpdf that has no Hessian at its maximum.
    edge       ///< The expected information, with a floor under the means of 0.
  };

  /// Also writes the fits' rss and degrees of freedom, and the failure of those that have no
  /// errors.
  Roots(const FitRange& range, std::span<const std::size_t> fits, FitResult& result);

  /// Each takes a symmetric matrix for each fit, M = F^T A F. Fits that share parameters add up
  /// their matrices A.
  ///
  /// Makes the covariance the inverse of A. Returns by fit whether that was positive definite.
  /// Where it was not, the root stays.
  std::vector<char> invert(std::vector<double> forms);
  /// Makes the covariance C A C, where it was C.
  void sandwich(std::vector<double> forms);
  /// Writes the errors, scaled by the residuals. Given `as_they_are`, it writes those fits alone,
  /// and does not scale them.
  void store(const std::vector<bool>* as_they_are = nullptr);

  [[nodiscard]] std::size_t size() const { return fits.size(); }
  [[nodiscard]] const double* x(std::size_t at) const { return &result.parameters[fits[at] * n]; }
  [[nodiscard]] Square square(std::vector<double>& all, std::size_t at) const {
    return {&all[at * n * n], static_cast<Eigen::Index>(n), static_cast<Eigen::Index>(n)};
  }
  Square root(std::size_t at) { return square(roots_, at); }
  /// Whether a constraint reads only shared parameters.
  [[nodiscard]] bool is_shared(const Constraint& constraint) const;

  const FitRange& range;
  FitResult& result;
  const std::size_t n;
  const std::vector<std::size_t> shared;
  /// Those that have errors.
  std::vector<std::size_t> fits;
  std::vector<Source> sources;

 private:
  /// Leaves the fit's own columns, and in the last ones how it moves with each shared parameter.
  void factorise(Factor& factor, std::size_t at, const Program& program,
                 core::Strided<double> cells, std::size_t points);
  void join();
  /// Each returns the degrees of freedom that the shared parameters take.
  std::int64_t join_all();
  std::int64_t join_groups();
  /// Gives the fit's shared parameter s its role, and with it those that it leaves undetermined.
  void pass_role(std::size_t at, std::size_t s, Role role);
  void drop_failures();
  /// Gives a column of zeros a 1 on the diagonal.
  void fill_unused(std::vector<double>& forms);

  /// From a change of the fit's shared values to the steps of its last columns.
  Eigen::MatrixXd to_steps(std::size_t at);
  /// Adds a matrix of those steps to the envelope of all shared values.
  void add_in_groups(std::size_t at, const Eigen::MatrixXd& form, std::vector<double>& entries);
  void take_covariance(const std::vector<double>& entries);
  bool invert_in_groups(std::vector<double> entries);
  /// Replaces each form's last block by the covariance that all of them give its steps.
  void sandwich_in_groups(std::vector<double>& forms);

  ParameterMap map_;
  /// With groups: the inverse of the shared values' covariance, and by value whether it has none.
  std::vector<double> information_;
  std::vector<char> is_still_;
  std::vector<double> roots_, values_;
  std::vector<Role> roles_;
  /// Whether a covariance is too ill-conditioned to stand in for its root.
  std::vector<char> keeps_root_;
  /// By fit: the rows that its factor leaves for the shared parameters, and its matrix's diagonal.
  std::vector<double> trailing_, diagonals_;
};

/// Calls `visit(roots)` for a part of the fits at a time, or for all that share parameters.
void for_each_roots(const FitRange& range, std::span<const std::size_t> fits, FitResult& result,
                    const std::function<void(Roots&)>& visit);

}  // namespace superlin::detail
