#include "solve/guess/screening.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/parallel.hpp"
#include "core/step/linear.hpp"
#include "solve/guess/candidates.hpp"

namespace superlin::detail {
namespace {

/// As a share of the diagonal, it keeps parameters that repeat each other from failing the solve.
constexpr double kRidge = 1e-13;

class Screen {
 public:
  Screen(const Batch& batch, const Structure& structure, const Screening& screening,
         std::size_t fits)
      : batch_(batch),
        structure_(structure),
        screening_(screening),
        n_(batch.spec.n),
        count_(structure.linear.size()),
        evaluator_(batch, prepare(*structure.projected, {}), fits),
        candidates_(evaluator_.lanes(), Candidates(batch, structure)),
        x_(evaluator_.lanes() * n_),
        costs_(evaluator_.lanes() * screening.kept),
        envelope_(evaluator_.program().envelope),
        factor_(envelope_.entries),
        shift_(count_),
        step_(count_),
        is_held_(count_) {}

  [[nodiscard]] std::size_t lanes() const { return evaluator_.lanes(); }

  /// For up to a fit in each lane.
  void run(std::span<const std::size_t> fits, double* starts, double* squares) {
    const std::size_t kept = screening_.kept;
    std::ranges::fill(costs_, HUGE_VAL);
    for (std::size_t lane = 0; lane < fits.size(); ++lane) {
      evaluator_.load(lane, fits[lane]);
      candidates_[lane].survey(evaluator_, lane, fits[lane], spectrum_);
      squares[lane] = candidates_[lane].sum_of_squares();
      for (std::size_t k = 0; k < kept; ++k)
        candidates_[lane].write(0, starts + (lane * kept + k) * n_);
    }
    for (std::size_t number = screening_.first; number < screening_.first + screening_.count;
         ++number) {
      for (std::size_t lane = 0; lane < fits.size(); ++lane) {
        candidates_[lane].write(number, &x_[lane * n_]);
        for (std::size_t i = 0; i < n_; ++i) evaluator_.cells(lane)[count_ + i] = x_[lane * n_ + i];
      }
      evaluator_.run();
      const std::size_t group = screening_.by_groups ? screening_.group_of(number) : 0;
      for (std::size_t lane = 0; lane < fits.size(); ++lane)
        keep(solve_linear(lane, fits[lane]), &x_[lane * n_], screening_.by_groups ? 1 : kept,
             &costs_[lane * kept + group], starts + (lane * kept + group) * n_);
    }
  }

 private:
  /// The program has run with the linear parameters at zero. One that would leave its bounds is
  /// held on them, and the others are solved for again.
  double solve_linear(std::size_t lane, std::size_t fit) {
    const Frame& frame = evaluator_.frame();
    const auto cells = evaluator_.cells(lane);
    double* x = &x_[lane * n_];
    const auto gradient = cells + frame.gradient(), matrix = cells + frame.hessian();
    const auto entry = [&](std::size_t j, std::size_t k) {
      return matrix[envelope_.offset[std::max(j, k)] + std::min(j, k)];
    };
    core::EnvelopeShape shape;
    shape.n = static_cast<int>(count_);
    shape.firsts = envelope_.first.data();
    shape.offsets = envelope_.offset.data();
    std::ranges::fill(is_held_, 0);
    for (bool again = true; std::exchange(again, false);) {
      for (std::size_t k = 0, at = 0; k < count_; ++k) {
        for (std::size_t j = 0; j <= k; ++j, ++at)
          factor_[at] = is_held_[j] + is_held_[k] == 0 ? matrix[at] : 0;
        shift_[k] = std::isnormal(factor_[at - 1]) ? kRidge * factor_[at - 1] : 1;
        step_[k] = -gradient[k];
        for (std::size_t j = 0; j < count_; ++j) {
          if (is_held_[j] != 0) step_[k] -= entry(j, k) * x[structure_.linear[j]];
        }
      }
      double damped_share = 0;
      core::factorise(shape, factor_.data(), shift_.data(), factor_.data(), damped_share);
      core::solve_factored<double>(shape, factor_.data(), step_.data());
      for (std::size_t k = 0; k < count_; ++k) {
        const std::size_t i = structure_.linear[k];
        if (is_held_[k] != 0) continue;
        x[i] = core::clamped(step_[k], batch_.lower[fit][i], batch_.upper[fit][i]);
        if (x[i] == step_[k] || !std::isfinite(step_[k])) continue;
        is_held_[k] = 1;
        again = true;
      }
    }
    double cost = 2 * cells[frame.value()];
    for (std::size_t k = 0; k < count_; ++k) {
      // The gradient at the solution is 0, except where a bound holds.
      double slope = is_held_[k] != 0 ? 2 * gradient[k] : gradient[k];
      for (std::size_t j = 0; j < count_ && is_held_[k] != 0; ++j)
        slope += entry(j, k) * x[structure_.linear[j]];
      cost += slope * x[structure_.linear[k]];
    }
    return cost;
  }

  /// A candidate that comes twice is kept once.
  void keep(double cost, const double* x, std::size_t kept, double* costs, double* starts) const {
    double* end = costs + kept;
    double* place = std::lower_bound(costs, end, cost);
    if (place == end || !std::isfinite(cost) || *place == cost) return;
    const std::size_t rank = place - costs;
    std::copy_backward(place, end - 1, end);
    std::copy_backward(starts + rank * n_, starts + (kept - 1) * n_, starts + kept * n_);
    *place = cost;
    std::copy_n(x, n_, starts + rank * n_);
  }

  const Batch& batch_;
  const Structure& structure_;
  Screening screening_;
  std::size_t n_, count_;
  Evaluator evaluator_;
  Spectrum spectrum_;
  std::vector<Candidates> candidates_;
  std::vector<double> x_, costs_;
  const Envelope& envelope_;
  std::vector<double> factor_, shift_, step_;
  std::vector<char> is_held_;
};

}  // namespace

SubBatch screen(const Runner& runner, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, std::vector<double>& squares) {
  const Batch& batch = runner.batch();
  runner.count_evaluations(fits.size() * screening.count);
  SubBatch sub_batch;
  for (const std::size_t fit : fits)
    sub_batch.rows.insert(sub_batch.rows.end(), screening.kept, fit);
  sub_batch.x.resize(sub_batch.size() * batch.spec.n);
  in_parallel(fits.size(), runner.threads(), 32, [&](std::size_t first, std::size_t end) {
    Screen own(batch, structure, screening, end - first);
    for (; first < end; first += own.lanes())
      own.run(fits.subspan(first, std::min(own.lanes(), end - first)),
              &sub_batch.x[first * screening.kept * batch.spec.n], &squares[first]);
  });
  return sub_batch;
}

}  // namespace superlin::detail
