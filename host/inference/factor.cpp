#include "inference/factor.hpp"

#include <Eigen/QR>
#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "core/step/orthogonal.hpp"
#include "model/distributions/families.hpp"
#include "solve/remedies/edge.hpp"

namespace superlin::detail {
namespace {

using Matrix = Eigen::MatrixXd;
using ByRows = Eigen::Map<Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
using Eigen::Index;

/// Cholesky has lost half the digits of a pivot that is this share of its diagonal entry.
constexpr double kLeastPivot = 1e-8;
/// With columns of unit length, a smaller pivot of R is rounding. Short of a minimum, a direction
/// that is merely weak is as good as null.
constexpr double kNullPivot = 2e-12, kUnconvergedNullPivot = 3e-7;
/// A parameter with so large a share in a null direction is undetermined.
constexpr double kNullShare = 1e-5;
/// A constraint repeats others if they leave this share of its gradient.
constexpr double kRepeatedShare = 1e-10;
/// Stands for the length of a column of zeros.
constexpr double kLeastLength = 1e-150;

/// The columns of `basis` span the steps that are allowed, and the first `own` move no shared
/// parameter. Each row uses up one of those. Returns how many did.
Index restrict_to(const ByRows& rows, const Eigen::VectorXd& lengths, Matrix& basis, Index own) {
  Index used = 0;
  for (Index r = 0; r < rows.rows() && used < own; ++r) {
    const Eigen::RowVectorXd along = rows.row(r).lazyProduct(basis),
                             sizes = rows.row(r).cwiseAbs().lazyProduct(basis.cwiseAbs());
    Index pivot = -1;
    double largest = 0;
    for (Index j = used; j < own; ++j) {
      const double size =
          std::abs(along[j]) / basis.col(j).cwiseProduct(lengths).cwiseAbs().maxCoeff();
      if (size > largest && std::abs(along[j]) > kRepeatedShare * sizes[j]) {
        largest = size;
        pivot = j;
      }
    }
    if (pivot < 0) continue;
    for (Index j = used; j < basis.cols(); ++j) {
      if (j != pivot) basis.col(j) -= basis.col(pivot) * (along[j] / along[pivot]);
    }
    basis.col(pivot) = basis.col(used++);
  }
  basis = basis.rightCols(basis.cols() - used).eval();
  return used;
}

}  // namespace

Factor::Factor(const Batch& batch, std::span<const std::size_t> shared)
    : roles(batch.spec.n), batch_(batch), n_(batch.spec.n), shared_(shared) {
  for (const Constraint& constraint : batch.function->constraints)
    is_binding.push_back(constraint.relation == Relation::equal ? 1 : 0);
}

std::shared_ptr<const Prepared> Factor::program_for_errors(const Batch& batch, bool is_shared) {
  const Function& model = *batch.function;
  Recipe recipe = batch.recipe;
  // A curve's Hessian need not be definite along the shared parameters.
  if (!is_shared && has_observed_information(model) && !model.is_opaque())
    recipe.variant = Variant::observed;
  if (recipe.loss == Loss::poisson || (has_counts(model) && !steps_by_hessian(model)))
    recipe.variant = Variant::scatter;
  return prepare(*batch.function, recipe);
}

void Factor::assign_roles(const Place& place, const Program& program, core::Strided<double> cells) {
  const Frame& frame = program.frame;
  core::assign_roles(batch_.spec, cells[frame.value()], place.is_converged, place.x,
                     cells + frame.hessian(), batch_.lower[place.fit], batch_.upper[place.fit],
                     roles.data());
  // A constraint can settle a parameter that the data do not see.
  const std::vector<double>& rows = binding_rows(place.x);
  for (std::size_t at = 0; at < rows.size(); ++at) {
    if (rows[at] != 0 && roles[at % n_] == Role::undetermined) roles[at % n_] = Role::free;
  }
}

const std::vector<double>& Factor::binding_rows(const double* x) {
  rows_.clear();
  if (std::ranges::count(is_binding, 1) == 0) return rows_;
  if (!evaluator_)
    constraints_ = std::make_unique<Evaluator>(batch_, evaluator_.emplace(batch_).program(), 1);
  for (std::size_t i = 0; i < n_; ++i) constraints_->cells(0)[i] = x[i];
  constraints_->run();
  const auto read = constraints_->cells(0) + (constraints_->frame().extra() + is_binding.size());
  int last = -1;
  for (std::size_t s = 0; s < evaluator_->slopes().size(); ++s) {
    const auto [of, by] = evaluator_->slopes()[s];
    if (is_binding[of] == 0) continue;
    if (std::exchange(last, of) != of) rows_.resize(rows_.size() + n_);
    rows_[rows_.size() - n_ + by] = read[s];
  }
  return rows_;
}

void Factor::list_columns() {
  for (const std::size_t i : shared_) roles[i] = Role::fixed;
  columns_.clear();
  for (std::size_t i = 0; i < n_; ++i) {
    if (roles[i] == Role::free) columns_.push_back(i);
  }
  columns_.insert(columns_.end(), shared_.begin(), shared_.end());
  inverse.assign(n_ * n_, 0);
  forced_slopes.assign(n_ * shared_.size(), 0);
  for (std::size_t s = 0; s < shared_.size(); ++s)
    forced_slopes[shared_[s] * shared_.size() + s] = 1;
  slopes = forced_slopes;
  trailing.clear();
  rank = equalities = 0;
}

void Factor::compute(const Place& place, const Program& program, core::Strided<double> cells,
                     std::size_t points) {
  // Where a mean is 0 the expected information has no limit. Seeing no count in m points bounds the
  // mean to about 1 / m, and that is what the floor makes of its error.
  if (has_mean_at_edge(program, cells))
    return compute_orthogonally(place, 1 / static_cast<double>(std::bit_floor(points)));
  // The orthogonal factor of a logpdf is of its scores, which are all 0 where it meets each point.
  const bool is_bound = std::ranges::count(is_binding, 1) > 0;
  if ((is_bound && !steps_by_hessian(*batch_.function)) ||
      !compute_by_cholesky(cells + program.frame.hessian()))
    return compute_orthogonally(place);
  if (!is_bound) return;
  std::vector<double> triangle(n_ * (n_ + 1) / 2), row(n_);
  for (std::size_t i = 0, size = columns_.size(); i < size; ++i) {
    for (std::size_t j = i; j < size; ++j) row[columns_[j]] = work_[j * size + i];
    core::rotate_in<double>(batch_.spec.n, 1, row.data(), triangle.data());
  }
  compute_from(place, triangle.data());
}

bool Factor::compute_by_cholesky(core::Strided<double> information) {
  list_columns();
  is_orthogonal = false;
  const std::size_t size = columns_.size(), count = shared_.size();
  rank = size - count;
  work_.assign(size * size, 0);
  const auto r = [&](std::size_t i, std::size_t j) -> double& { return work_[j * size + i]; };
  for (std::size_t j = 0; j < size; ++j) {
    for (std::size_t i = 0; i <= j; ++i) {
      const auto [low, high] = std::minmax(columns_[i], columns_[j]);
      const double entry = information[high * (high + 1) / 2 + low];
      double rest = entry;
      for (std::size_t k = 0; k < i; ++k) rest -= r(k, i) * r(k, j);
      if (i == j && !(rest > kLeastPivot * entry && std::isnormal(rest))) return false;
      r(i, j) = i == j ? std::sqrt(rest) : rest / r(i, i);
    }
  }
  for (std::size_t i = rank; i-- > 0;) {
    double *row = &inverse[columns_[i] * n_], *moves = slopes.data() + columns_[i] * count;
    row[i] = 1 / r(i, i);
    for (std::size_t k = i + 1; k < rank; ++k) {
      for (std::size_t j = k; j < rank; ++j)
        row[j] -= r(i, k) * row[i] * inverse[columns_[k] * n_ + j];
    }
    for (std::size_t s = 0; s < count; ++s) {
      for (std::size_t k = i; k < rank; ++k) moves[s] -= row[k] * r(k, rank + s);
    }
  }
  for (std::size_t i = rank; i < size; ++i) {
    for (std::size_t j = rank; j < size; ++j) trailing.push_back(r(i, j));
  }
  return true;
}

void Factor::compute_orthogonally(const Place& place, double least_empty_mean) {
  if (std::exchange(orthogonal_floor_, least_empty_mean) != least_empty_mean) {
    Recipe recipe = batch_.recipe;
    recipe.variant = Variant::orthogonal;
    recipe.least_empty_mean = least_empty_mean;
    orthogonal_.emplace(batch_, recipe);
  }
  const double* cells = orthogonal_->at(place.fit, {place.x, n_});
  compute_from(place, cells + orthogonal_->frame().triangle());
}

void Factor::compute_from(const Place& place, const double* triangle) {
  list_columns();
  is_orthogonal = true;
  const auto n = static_cast<Index>(n_), count = std::ssize(shared_);
  Matrix r = Matrix::Zero(n, n), basis = Matrix::Zero(n, std::ssize(columns_));
  for (Index j = 0; j < basis.cols(); ++j) {
    const auto i = static_cast<Index>(columns_[j]);
    basis(i, j) = 1;
    for (Index k = 0; k <= i; ++k)
      r(k, i) = std::sqrt(triangle[k * (k + 3) / 2]) * (k == i ? 1 : triangle[i * (i + 1) / 2 + k]);
  }
  if (!r.allFinite()) return std::ranges::replace(roles, Role::free, Role::undetermined), void();
  const Eigen::VectorXd lengths = r.colwise().norm().transpose().cwiseMax(kLeastLength);
  const Index gaps = std::ssize(binding_rows(place.x)) / n;
  equalities = restrict_to(ByRows(rows_.data(), gaps, n), lengths, basis, basis.cols() - count);
  const Index own = basis.cols() - count;
  for (Index j = 0; j < own; ++j) basis.col(j) /= basis.col(j).cwiseProduct(lengths).norm();

  const double null_pivot = place.is_converged ? kNullPivot : kUnconvergedNullPivot;
  Matrix last = r.lazyProduct(basis.rightCols(count)), free = basis.leftCols(own);
  ByRows root(inverse.data(), n, n);
  Index found = 0;
  if (own > 0) {
    const Eigen::ColPivHouseholderQR<Matrix> qr(r.lazyProduct(free));
    const Matrix& upper = qr.matrixQR();
    while (found < own && std::abs(upper(found, found)) > null_pivot) ++found;
    free = free * qr.colsPermutation();
    last.applyOnTheLeft(qr.householderQ().transpose());
    for (Index j = 0; j < own; ++j) {
      const Index before = std::min(j, found);
      const Eigen::VectorXd rest =
          free.col(j) - root.leftCols(before).lazyProduct(upper.col(j).head(before));
      if (j < found) root.col(j) = rest / upper(j, j);
      for (Index i = 0; i < n && j >= found; ++i) {
        if (std::abs(rest[i]) * lengths[i] > kNullShare) roles[i] = Role::undetermined;
      }
    }
  }
  rank = found;
  ByRows(forced_slopes.data(), n, count) = basis.rightCols(count);
  ByRows(slopes.data(), n, count) =
      basis.rightCols(count) - root.leftCols(found).lazyProduct(last.topRows(found));
  trailing.resize((n - found) * count);
  ByRows rows(trailing.data(), n - found, count);
  rows = last.bottomRows(n - found);
  // A curve says nothing about a shared parameter that its own parameters can mimic.
  for (Index s = 0; s < count; ++s) {
    if (rows.col(s).norm() <= kNullPivot * last.col(s).norm()) rows.col(s).setZero();
  }
}

}  // namespace superlin::detail
