#include "solve/guess/conventions.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {
namespace {

/// Past this many parameters, a sign is changed only alone.
constexpr std::size_t kMostFlippedTogether = 12;

class Conventions {
 public:
  Conventions(Runner& runner, const Solver& solver, const Structure& structure, BestGuesses& best)
      : runner_(runner),
        batch_(runner.batch()),
        solver_(solver),
        structure_(structure),
        best_(best),
        n_(batch_.spec.n) {}

  /// A negative scale changes its sign alone, or together with one or two others, such as a phase
  /// and an amplitude.
  void prefer_positive(std::size_t fit, std::size_t a) {
    const auto& parameter = structure_.parameters[a];
    const bool may_be_mirrored =
        parameter.is_even || parameter.dimension > 0 || structure_.is_frequency(a);
    if (!(best_.x(fit)[a] < 0) || !is_scale(a) || !may_be_mirrored || !is_guessed(fit, a) ||
        flip(fit, a, a, a))
      return;
    for (std::size_t pair = 0; pair < n_ * n_ && n_ <= kMostFlippedTogether; ++pair) {
      if (pair / n_ <= pair % n_ && flip(fit, a, pair / n_, pair % n_)) break;
    }
  }

  /// A rate or an exponent changes its sign where the linear parameters can make up for it, as a
  /// sigmoid's two levels do by changing places.
  void mirror(std::span<const std::size_t> fits, std::size_t a) {
    if (structure_.linear.empty() || structure_.parameters[a].partner) return;
    SubBatch sub_batch;
    for (const std::size_t fit : fits) {
      const double value = best_.x(fit)[a];
      if (!(value < 0) || -value > batch_.upper[fit][a] || !is_guessed(fit, a)) continue;
      sub_batch.add_with_bounds(batch_, fit, {best_.x(fit), n_})[a] = -value;
      for (const std::size_t i : structure_.nonlinear) sub_batch.hold_last(i, n_);
    }
    runner_.solve(sub_batch, *batch_.function, solver_);
    best_.take_equal(sub_batch);
  }

  void put_in_order(std::span<const std::size_t> fits, const Components& parts) {
    const std::size_t key = structure_.key_of(parts[0]);
    SubBatch sub_batch;
    std::vector<std::size_t> order(parts.size());
    Rearrangement source(n_);
    for (const std::size_t fit : fits) {
      const double* x = best_.x(fit);
      std::iota(order.begin(), order.end(), 0);
      std::iota(source.begin(), source.end(), 0);
      if (!std::isfinite(best_.value(fit)) ||
          std::ranges::is_sorted(order, {}, [&](std::size_t k) { return x[parts[k][key]]; }))
        continue;
      std::ranges::stable_sort(order, {}, [&](std::size_t k) { return x[parts[k][key]]; });
      rearrange(parts, order, source);
      bool may_move = true;
      for (std::size_t i = 0; i < n_; ++i)
        may_move = may_move && (source[i] == i ||
                                (is_guessed(fit, i) && is_within_bounds(fit, i, x[source[i]])));
      if (may_move) add_rearranged(batch_, fit, x, source, sub_batch);
    }
    runner_.solve(sub_batch, *batch_.function, solver_);
    best_.take_equal(sub_batch);
  }

 private:
  bool flip(std::size_t fit, std::size_t a, std::size_t b, std::size_t c) {
    trial_.assign(best_.x(fit), best_.x(fit) + n_);
    for (const std::size_t i : {a, b, c}) {
      trial_[i] = -best_.x(fit)[i];
      if (!is_within_bounds(fit, i, trial_[i]) || (i != a && is_scale(i) && trial_[i] < 0))
        return false;
    }
    if (!evaluator_) evaluator_.emplace(batch_, batch_.prepared, 1);
    double value = 0;
    evaluator_->for_each(
        fit, fit + 1, std::identity(), [&](std::size_t) { return trial_.data(); },
        [&](std::size_t, auto cells) { value = cells[evaluator_->frame().value()]; });
    if (!(value <= best_.value(fit) + best_.tie(fit))) return false;
    std::ranges::copy(trial_, best_.x(fit));
    return true;
  }

  [[nodiscard]] bool is_within_bounds(std::size_t fit, std::size_t i, double value) const {
    return value >= batch_.lower[fit][i] && value <= batch_.upper[fit][i];
  }
  [[nodiscard]] bool is_guessed(std::size_t fit, std::size_t i) const {
    return std::isnan(batch_.starts.given_or_fixed(fit, static_cast<int>(i)));
  }
  [[nodiscard]] bool is_scale(std::size_t i) const {
    const auto& parameter = structure_.parameters[i];
    return structure_.is_frequency(i) || parameter.is_even ||
           (!parameter.partner && parameter.dimension.value_or(0) != 0);
  }

  Runner& runner_;
  const Batch& batch_;
  const Solver& solver_;
  const Structure& structure_;
  BestGuesses& best_;
  std::size_t n_;
  std::optional<Evaluator> evaluator_;
  std::vector<double> trial_;
};

}  // namespace

void add_rearranged(const Batch& batch, std::size_t fit, const double* x,
                    const Rearrangement& source, SubBatch& sub_batch) {
  const std::size_t n = source.size();
  const std::span<double> start = sub_batch.add_with_bounds(batch, fit, {x, n});
  for (std::size_t i = 0; i < n; ++i) {
    if (source[i] == i) continue;
    start[i] = core::clamped(x[source[i]], batch.lower[fit][i], batch.upper[fit][i]);
    sub_batch.hold_last(i, n);
  }
}

void follow_conventions(Runner& runner, const Solver& solver, const Structure& structure,
                        std::span<const std::size_t> fits, BestGuesses& best) {
  Conventions conventions(runner, solver, structure, best);
  for (const std::size_t fit : fits) {
    for (const std::size_t a : structure.nonlinear) conventions.prefer_positive(fit, a);
  }
  for (const std::size_t a : structure.nonlinear) conventions.mirror(fits, a);
  for (const Components& parts : structure.families) conventions.put_in_order(fits, parts);
}

}  // namespace superlin::detail
