#include "inference/roots.hpp"

#include <Eigen/Cholesky>
#include <cmath>
#include <functional>
#include <numeric>

#include "core/step/orthogonal.hpp"
#include "model/distributions/families.hpp"
#include "solve/remedies/edge.hpp"

namespace superlin::detail {
namespace {

/// A variance that is inflated by more than this needs its root kept.
constexpr double kMostInflation = 1e7;

/// Cholesky's lower factor, where the matrix is positive definite.
std::optional<Eigen::MatrixXd> lower_factor(const Eigen::MatrixXd& matrix) {
  const Eigen::LLT<Eigen::MatrixXd> cholesky(matrix);
  if (!matrix.allFinite() || cholesky.info() != Eigen::Success) return std::nullopt;
  return cholesky.matrixL();
}

/// Of an upper triangle, given as its transpose.
Eigen::MatrixXd inverse_transpose(const Eigen::MatrixXd& lower) {
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(lower.rows(), lower.rows());
  for (Eigen::Index j = 0; j < lower.rows(); ++j)
    inverse.col(j) =
        (inverse.col(j) - inverse.leftCols(j).lazyProduct(lower.row(j).head(j).transpose()))
            .eval() /
        lower(j, j);
  return inverse;
}

}  // namespace

Roots::Roots(const FitRange& range, std::span<const std::size_t> fits, FitResult& result)
    : range(range),
      result(result),
      n(range.n()),
      shared(shared_parameters(*range.batch.function, range.options)),
      fits(fits.begin(), fits.end()),
      sources(size()),
      map_(*range.batch.function, range.options, range.count),
      roots_(size() * n * n),
      values_(size()),
      roles_(size() * n),
      keeps_root_(size()),
      trailing_(size() * n * shared.size()),
      diagonals_(size() * n) {
  const auto prepared = Factor::program_for_errors(range.batch, !shared.empty());
  const Program& program = prepared->program;
  const auto factoriser = [&](const std::vector<std::size_t>& places) {
    Factor factor(range.batch, shared);
    for (std::size_t j = 0; j < factor.is_binding.size(); ++j)
      factor.is_binding[j] &= is_shared(range.batch.function->constraints[j]) ? 0 : 1;
    return [&, factor = std::move(factor)](std::size_t k, core::Strided<double> cells,
                                           std::size_t points) mutable {
      if (has_value(result.status[fits[places[k]]]))
        factorise(factor, places[k], program, cells, points);
    };
  };
  std::vector<std::size_t> known, others;
  for (std::size_t at = 0; at < size(); ++at)
    (range.known != nullptr && range.known->has(fits[at]) ? known : others).push_back(at);
  in_parallel(known.size(), range.runner.threads(), kFitsForAThread,
              [&](std::size_t k, std::size_t end) {
                auto visit = factoriser(known);
                std::vector<double> cells(program.frame.value() + program.outputs);
                for (; k < end; ++k)
                  visit(k, {cells.data(), 1},
                        range.known->write(fits[known[k]], program.frame, cells.data()));
              });
  if (!others.empty())
    evaluate_fits(
        range.runner, prepared, others.size(),
        [&](std::size_t k) { return range.first + fits[others[k]]; },
        [&](std::size_t k) { return x(others[k]); }, [&] { return factoriser(others); });
  if (!shared.empty()) join();
  drop_failures();
}

bool Roots::is_shared(const Constraint& constraint) const {
  return !shared.empty() &&
         !range.batch.function->graph.reaches(constraint.gap, [&](const Node& node) {
           return node.op == Op::variable && std::ranges::count(shared, node.index()) == 0;
         });
}

void Roots::factorise(Factor& factor, std::size_t at, const Program& program,
                      core::Strided<double> cells, std::size_t points) {
  const std::size_t k = fits[at], count = shared.size();
  const Status status = result.status[k];
  const Factor::Place place{range.first + k, x(at),
                            status == Status::converged || status == Status::singular};
  factor.assign_roles(place, program, cells);
  const bool may_be_kinked = range.batch.spec.kinks && has_logpdf(*range.batch.function);
  const bool is_kinked =
      may_be_kinked &&
      (result.kink[k] != 0 || std::ranges::count(factor.roles, Role::undetermined) > 0);
  if (is_kinked) {
    std::ranges::replace(factor.roles, Role::undetermined, Role::free);
    factor.compute_orthogonally(place);
  } else {
    factor.compute(place, program, cells, points);
  }
  sources[at] = is_kinked                                                       ? Source::kinked
                : has_mean_at_edge(program, cells)                              ? Source::edge
                : program.variant == Variant::observed && !factor.is_orthogonal ? Source::hessian
                                                                                : Source::expected;
  values_[at] = cells[program.frame.value()];
  result.rss[k] = cells[program.frame.magnitude()];
  result.dof[k] = static_cast<std::int64_t>(points + factor.equalities - n) +
                  std::ranges::count(factor.roles, Role::fixed);
  keeps_root_[at] = factor.is_orthogonal ? 1 : 0;
  std::ranges::copy(factor.roles, &roles_[at * n]);
  std::ranges::copy(factor.trailing, trailing_.data() + at * n * count);
  for (std::size_t i = 0; i < n; ++i) {
    double* row = &roots_[(at * n + i) * n];
    std::copy_n(&factor.inverse[i * n], n - count, row);
    std::copy_n(factor.slopes.data() + i * count, count, row + n - count);
    diagonals_[at * n + i] = cells[program.frame.hessian() + i * (i + 3) / 2];
  }
}

void Roots::join() {
  GlobalFit& global = result.global ? *result.global : result.global.emplace();
  global.rss = 0, global.dof = 0;
  if (fits.empty() || !has_value(result.status[fits[0]])) return;
  global.dof = -(map_.has_groups() ? join_groups() : join_all());
  std::ranges::fill(values_, std::reduce(values_.begin(), values_.end()));
  for (std::size_t at = 0; at < size(); ++at) {
    global.rss += result.rss[fits[at]];
    global.dof += result.dof[fits[at]];
    for (std::size_t i = 0; i < n; ++i) {
      const double variance = root(at).row(static_cast<Eigen::Index>(i)).squaredNorm();
      if (variance * diagonals_[at * n + i] > kMostInflation) keeps_root_[at] = 1;
    }
  }
}

void Roots::pass_role(std::size_t at, std::size_t s, Role role) {
  for (std::size_t i = 0; i < n; ++i) {
    const double slope = roots_[(at * n + i + 1) * n - shared.size() + s];
    if (i == shared[s] || (slope != 0 && role == Role::undetermined)) roles_[at * n + i] = role;
  }
}

// The fits' trailing rows are stacked, as the rows of one more fit that has only the shared
// parameters.
std::int64_t Roots::join_all() {
  const std::size_t count = shared.size();
  const Program& program = range.batch.program();
  std::vector<double> triangle(n * (n + 1) / 2), row(n),
      cells(program.frame.value() + program.outputs);
  std::vector<double> stacked(count * (count + 1) / 2);
  for (std::size_t at = 0; at < trailing_.size(); at += count) {
    double* own = &trailing_[at];
    if (std::all_of(own, own + count, [](double entry) { return entry == 0; })) continue;
    for (std::size_t s = 0; s < count; ++s)
      cells[program.frame.hessian() + shared[s] * (shared[s] + 3) / 2] += own[s] * own[s];
    core::rotate_in<double>(static_cast<int>(count), 1, own, stacked.data());
  }
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t s = k; s < count; ++s)
      row[shared[s]] = s == k ? 1 : stacked[s * (s + 1) / 2 + k];
    core::rotate_in<double>(range.batch.spec.n, stacked[k * (k + 3) / 2], row.data(),
                            triangle.data());
  }
  cells[program.frame.value()] = std::reduce(values_.begin(), values_.end());
  Factor factor(range.batch);
  for (std::size_t j = 0; j < factor.is_binding.size(); ++j)
    factor.is_binding[j] &= is_shared(range.batch.function->constraints[j]) ? 1 : 0;
  const Status status = result.status[fits[0]];
  const Factor::Place place{range.first + fits[0], x(0),
                            status == Status::converged || status == Status::singular};
  factor.assign_roles(place, program, {cells.data(), 1});
  for (std::size_t i = 0; i < n; ++i) {
    if (std::ranges::count(shared, i) == 0 ||
        std::ranges::any_of(fits, [&](std::size_t k) { return range.is_fixed(k, i); }))
      factor.roles[i] = Role::fixed;
  }
  factor.compute_from(place, triangle.data());

  for (std::size_t at = 0; at < size(); ++at) {
    for (std::size_t s = 0; s < count; ++s) pass_role(at, s, factor.roles[shared[s]]);
    if (factor.equalities > 0) keeps_root_[at] = 1;
    for (std::size_t i = 0; i < n; ++i) {
      double* last = &roots_[(at * n + i + 1) * n - count];
      std::copy_n(last, count, row.begin());
      std::fill_n(last, count, 0);
      for (std::size_t s = 0; s < count; ++s) {
        for (std::size_t t = 0; t < factor.rank && row[s] != 0; ++t)
          last[t] += row[s] * factor.inverse[shared[s] * n + t];
      }
    }
  }
  return static_cast<std::int64_t>(n - factor.equalities) -
         std::ranges::count(factor.roles, Role::fixed);
}

void Roots::drop_failures() {
  ErrorStore errors(result, columns_of(result), n);
  std::size_t kept = 0;
  for (std::size_t at = 0; at < size(); ++at) {
    const std::size_t k = fits[at];
    const Status status = result.status[k];
    const bool has_too_few =
        has_value(status) && (result.global ? result.global->dof : result.dof[k]) < 0;
    if (has_too_few || !has_value(status) || status == Status::infeasible) {
      errors.store_failure(k, has_too_few ? Status::too_few_points : status);
      continue;
    }
    const auto move = [&](auto& all, std::size_t width) {
      if (kept < at) std::copy_n(&all[at * width], width, &all[kept * width]);
    };
    move(fits, 1), move(sources, 1), move(values_, 1), move(keeps_root_, 1), move(roles_, n);
    move(roots_, n * n);
    ++kept;
  }
  fits.resize(kept), sources.resize(kept);
}

void Roots::fill_unused(std::vector<double>& forms) {
  for (std::size_t at = 0; at < size(); ++at) {
    for (Eigen::Index j = 0; j < root(at).cols(); ++j) {
      if (root(at).col(j).isZero(0)) square(forms, at)(j, j) = 1;
    }
  }
}

// Each fit's own block is eliminated, and leaves its part of the shared parameters' Schur
// complement. A fit whose own block is not definite adds nothing to that.
std::vector<char> Roots::invert(std::vector<double> forms) {
  fill_unused(forms);
  const auto count = std::ssize(shared), own = static_cast<Eigen::Index>(n) - count;
  std::vector<char> is_definite(size());
  Eigen::MatrixXd complement = Eigen::MatrixXd::Zero(count, count);
  std::vector<double> entries(map_.envelope.entries);
  for (std::size_t at = 0; at < size(); ++at) {
    const Square form = square(forms, at);
    const auto lower = lower_factor(form.topLeftCorner(own, own));
    if (!lower || !form.allFinite()) continue;
    is_definite[at] = 1;
    const Eigen::MatrixXd inverse = inverse_transpose(*lower),
                          coupling =
                              inverse.transpose().lazyProduct(form.topRightCorner(own, count));
    const Eigen::MatrixXd part =
        form.bottomRightCorner(count, count) - coupling.transpose().lazyProduct(coupling);
    complement += part;
    if (map_.has_groups()) add_in_groups(at, part, entries);
    root(at).leftCols(own) = root(at).leftCols(own).lazyProduct(inverse).eval();
    root(at).rightCols(count) -= root(at).leftCols(own).lazyProduct(coupling);
  }
  if (count == 0) return is_definite;
  if (map_.has_groups())
    return invert_in_groups(std::move(entries)) ? is_definite : std::vector<char>(size());
  const auto lower = lower_factor(complement);
  if (!lower) return std::vector<char>(size());
  const Eigen::MatrixXd inverse = inverse_transpose(*lower);
  for (std::size_t at = 0; at < size(); ++at)
    root(at).rightCols(count) = root(at).rightCols(count).lazyProduct(inverse).eval();
  return is_definite;
}

void Roots::sandwich(std::vector<double> forms) {
  if (map_.has_groups()) sandwich_in_groups(forms);
  fill_unused(forms);
  const auto count = std::ssize(shared);
  Eigen::MatrixXd sum = Eigen::MatrixXd::Zero(count, count);
  for (std::size_t at = 0; at < size(); ++at)
    sum += square(forms, at).bottomRightCorner(count, count);
  for (std::size_t at = 0; at < size(); ++at) {
    Square form = square(forms, at);
    if (!map_.has_groups()) form.bottomRightCorner(count, count) = sum;
    // A response with no noise leaves the matrix semidefinite, which the pivots allow for.
    const Eigen::LDLT<Eigen::MatrixXd> ldl(form);
    Eigen::MatrixXd lower = ldl.matrixL();
    lower = ldl.transpositionsP().transpose() * lower *
            ldl.vectorD().cwiseMax(0).cwiseSqrt().asDiagonal();
    root(at) = root(at).lazyProduct(lower).eval();
  }
}

void Roots::store(const std::vector<bool>* as_they_are) {
  ErrorStore errors(result, columns_of(result), n, range.batch.function->sloppy_signs);
  for (std::size_t at = 0; at < size(); ++at) {
    if (as_they_are != nullptr && !(*as_they_are)[at]) continue;
    const auto dof = static_cast<double>(result.global ? result.global->dof : result.dof[fits[at]]);
    const double variance = as_they_are != nullptr || range.batch.wanted.absolute_sigma ? 1
                            : dof > 0 ? 2 * values_[at] / dof
                                      : std::nan("");
    errors.store(fits[at], {&roots_[at * n * n], n * n}, &roles_[at * n], variance,
                 keeps_root_[at] != 0);
  }
}

void for_each_roots(const FitRange& range, std::span<const std::size_t> fits, FitResult& result,
                    const std::function<void(Roots&)>& visit) {
  constexpr std::size_t kNumbersAtOnce = 1 << 20;
  const std::size_t at_once =
      range.options.shared.empty()
          ? std::max<std::size_t>(kNumbersAtOnce / range.n() / range.n(), kMostLanes)
          : fits.size();
  while (!fits.empty() || (at_once == 0 && !result.global)) {
    Roots roots(range, fits.first(std::min(at_once, fits.size())), result);
    visit(roots);
    fits = fits.subspan(std::min(at_once, fits.size()));
  }
}

}  // namespace superlin::detail
