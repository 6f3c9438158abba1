// The part of Roots for fits that share parameters within groups. No step then moves all fits
// alike, so each fit's last columns are a root of the covariance of its own shared values.
#include <cmath>

#include "inference/groups/envelope_factor.hpp"
#include "inference/roots.hpp"

namespace superlin::detail {
namespace {

/// A sandwich is the inverse's derivative, from differences over this share of the matrix.
constexpr double kSandwichNudge = 1e-4;

/// Cholesky's factor, with zeros for a value that has no variance.
Eigen::MatrixXd semidefinite_root(const Eigen::MatrixXd& matrix) {
  Eigen::MatrixXd lower = Eigen::MatrixXd::Zero(matrix.rows(), matrix.rows());
  for (Eigen::Index j = 0; j < matrix.rows(); ++j) {
    const Eigen::VectorXd rest = matrix.col(j) - lower.lazyProduct(lower.row(j).transpose());
    if (rest[j] > 0)
      lower.col(j).tail(matrix.rows() - j) = rest.tail(matrix.rows() - j) / std::sqrt(rest[j]);
  }
  return lower;
}

}  // namespace

Eigen::MatrixXd Roots::to_steps(std::size_t at) {
  const auto count = std::ssize(shared);
  Eigen::MatrixXd steps(count, count), inverse = Eigen::MatrixXd::Identity(count, count);
  for (Eigen::Index s = 0; s < count; ++s) {
    steps.row(s) = root(at).row(static_cast<Eigen::Index>(shared[s])).tail(count);
    inverse.row(s) =
        (inverse.row(s) - steps.row(s).head(s).lazyProduct(inverse.topRows(s))).eval() /
        (steps(s, s) == 0 ? 1 : steps(s, s));
  }
  return inverse;
}

void Roots::add_in_groups(std::size_t at, const Eigen::MatrixXd& form,
                          std::vector<double>& entries) {
  const Eigen::MatrixXd inverse = to_steps(at), half = form.lazyProduct(inverse),
                        block = inverse.transpose().lazyProduct(half);
  entries.resize(map_.envelope.entries);
  map_.add_block(fits[at], block.data(), entries.data());
}

void Roots::take_covariance(const std::vector<double>& entries) {
  const auto count = std::ssize(shared);
  Eigen::MatrixXd block(count, count);
  for (std::size_t at = 0; at < size(); ++at) {
    map_.read_block(fits[at], entries.data(), block.data());
    const Eigen::MatrixXd change = to_steps(at).lazyProduct(semidefinite_root(block));
    root(at).rightCols(count) = root(at).rightCols(count).lazyProduct(change).eval();
  }
}

std::int64_t Roots::join_groups() {
  const std::size_t count = shared.size();
  std::vector<char> is_held(map_.size(), 1);
  for (std::size_t at = 0; at < size(); ++at) {
    const Eigen::Map<const Eigen::MatrixXd> rows(&trailing_[at * n * count], std::ssize(shared),
                                                 static_cast<Eigen::Index>(n));
    add_in_groups(at, rows.lazyProduct(rows.transpose()), information_);
    for (std::size_t s = 0; s < count; ++s) is_held[map_.value_of(fits[at], s)] = 0;
  }
  for (std::size_t at = 0; at < size() * count; ++at) {
    if (range.is_fixed(fits[at / count], shared[at % count]))
      is_held[map_.value_of(fits[at / count], at % count)] = 1;
  }
  const EnvelopeFactor factor(map_.envelope, information_, is_held);
  const std::vector<char> is_undetermined = factor.undetermined();
  for (std::size_t at = 0; at < size() * count; ++at) {
    const std::size_t value = map_.value_of(fits[at / count], at % count);
    pass_role(at / count, at % count,
              is_held[value] != 0           ? Role::fixed
              : is_undetermined[value] != 0 ? Role::undetermined
                                            : Role::free);
  }
  const std::vector<double> inverse = factor.inverse();
  take_covariance(inverse);
  for (std::size_t v = 0; v < map_.size(); ++v)
    is_still_.push_back(inverse[map_.envelope.offset[v] + static_cast<int>(v)] == 0 ? 1 : 0);
  return std::ranges::count(is_held, 0);
}

bool Roots::invert_in_groups(std::vector<double> entries) {
  const EnvelopeFactor factor(map_.envelope, entries, is_still_);
  if (!factor.is_semidefinite() || std::ranges::count(factor.undetermined(), 1) > 0) return false;
  take_covariance(factor.inverse());
  information_ = std::move(entries);
  return true;
}

// C A C is the derivative of the inverse of (H - t A) by t.
void Roots::sandwich_in_groups(std::vector<double>& forms) {
  const auto count = std::ssize(shared);
  std::vector<double> meat;
  double trace = 0;
  for (std::size_t at = 0; at < size(); ++at) {
    const Eigen::MatrixXd corner = square(forms, at).bottomRightCorner(count, count);
    add_in_groups(at, corner, meat);
    trace += corner.trace();
  }
  const double nudge =
      kSandwichNudge *
      (trace > 0 ? static_cast<double>(std::ranges::count(is_still_, 0)) / trace : 1);
  const auto inverse_at = [&](double t) {
    std::vector<double> entries = information_;
    for (std::size_t k = 0; k < entries.size(); ++k) entries[k] -= t * meat[k];
    return EnvelopeFactor(map_.envelope, std::move(entries), is_still_).inverse();
  };
  const std::vector<double> above = inverse_at(nudge), below = inverse_at(-nudge);
  for (std::size_t k = 0; k < meat.size(); ++k) meat[k] = (above[k] - below[k]) / (2 * nudge);
  Eigen::MatrixXd block(count, count);
  for (std::size_t at = 0; at < size(); ++at) {
    map_.read_block(fits[at], meat.data(), block.data());
    const Eigen::MatrixXd inverse = to_steps(at), half = inverse.lazyProduct(block);
    square(forms, at).bottomRightCorner(count, count) = half.lazyProduct(inverse.transpose());
  }
}

}  // namespace superlin::detail
