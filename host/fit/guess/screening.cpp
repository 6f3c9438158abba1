#include "fit/guess/screening.hpp"

#include <algorithm>

#include "base/parallel.hpp"
#include "fit/guess/candidates.hpp"
#include "fit/sweep.hpp"

namespace superlin::detail {
namespace {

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
        system_(count_ + 1),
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
      for (std::size_t lane = 0; lane < fits.size(); ++lane)
        keep(solve_linear(lane, fits[lane]), &x_[lane * n_], &costs_[lane * kept],
             starts + lane * kept * n_);
    }
  }

 private:
  /// The program has run with the linear parameters at zero. One that would leave its bounds is
  /// held on them, and the others are solved for again.
  double solve_linear(std::size_t lane, std::size_t fit) {
    const Frame& frame = evaluator_.frame();
    const auto cells = evaluator_.cells(lane);
    double* x = &x_[lane * n_];
    std::ranges::fill(is_held_, 0);
    for (bool again = true; again;) {
      system_.load(count_, cells + frame.hessian(), cells + frame.gradient());
      double cost = 2 * cells[frame.value()];
      for (std::size_t k = 0; k < count_; ++k) {
        if (is_held_[k] == 0) continue;
        const double value = x[structure_.linear[k]];
        cost += value * (2 * system_(count_, k) + value * system_(k, k));
        for (std::size_t j = 0; j < count_; ++j)
          system_.set(count_, j, system_(count_, j) + value * system_(k, j));
      }
      for (std::size_t k = 0; k < count_; ++k) {
        if (is_held_[k] == 0) x[structure_.linear[k]] = system_.sweep(k) ? 1 : 0;
      }
      again = false;
      for (std::size_t k = 0; k < count_; ++k) {
        const std::size_t i = structure_.linear[k];
        if (is_held_[k] != 0) continue;
        const double free = x[i] == 0 ? 0 : -system_(count_, k);
        x[i] = core::clamped(free, batch_.lower[fit][i], batch_.upper[fit][i]);
        if (x[i] != free && std::isfinite(free)) is_held_[k] = 1, again = true;
      }
      if (!again) return cost + system_(count_, count_);
    }
    return HUGE_VAL;
  }

  /// A candidate that comes twice is kept once.
  void keep(double cost, const double* x, double* costs, double* starts) const {
    double* end = costs + screening_.kept;
    double* place = std::lower_bound(costs, end, cost);
    if (place == end || !std::isfinite(cost) || *place == cost) return;
    const std::size_t rank = place - costs;
    std::copy_backward(place, end - 1, end);
    std::copy_backward(starts + rank * n_, starts + (screening_.kept - 1) * n_,
                       starts + screening_.kept * n_);
    *place = cost;
    std::copy_n(x, n_, starts + rank * n_);
  }

  const Batch& batch_;
  const Structure& structure_;
  Screening screening_;
  std::size_t n_, count_;
  LaneEvaluator evaluator_;
  Spectrum spectrum_;
  std::vector<Candidates> candidates_;
  std::vector<double> x_, costs_;
  Sweep system_;
  std::vector<char> is_held_;
};

}  // namespace

Wave screen(const Batch& batch, const Structure& structure, std::span<const std::size_t> fits,
            const Screening& screening, std::size_t threads, std::vector<double>& squares) {
  Wave wave;
  for (const std::size_t fit : fits) wave.rows.insert(wave.rows.end(), screening.kept, fit);
  wave.x.resize(wave.size() * batch.spec.n);
  squares.resize(fits.size());
  in_parallel(fits.size(), threads, 32, [&](std::size_t first, std::size_t end) {
    Screen own(batch, structure, screening, end - first);
    for (; first < end; first += own.lanes())
      own.run(fits.subspan(first, std::min(own.lanes(), end - first)),
              &wave.x[first * screening.kept * batch.spec.n], &squares[first]);
  });
  return wave;
}

}  // namespace superlin::detail
