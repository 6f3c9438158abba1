#include "solve/guess/guess.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <tuple>
#include <utility>

#include "base/parallel.hpp"
#include "engine/dispatch/starts.hpp"
#include "model/families.hpp"
#include "program/readings.hpp"
#include "solve/guess/by_units.hpp"
#include "solve/guess/candidates.hpp"
#include "solve/guess/conventions.hpp"
#include "solve/guess/screening.hpp"
#include "solve/guess/spreads.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kPointsAtOnce = 1 << 19, kMostFitsAtOnce = 4096;
/// A guess that needs more is a poor one, and the best goes on later.
constexpr std::size_t kPolishingIterations = 16, kFinished = 4;
/// The first screening has kFirstCandidates, and kCandidatesEach more for each nonlinear parameter,
/// up to kMostCandidates. The second has several times as many, and polishes more of them.
constexpr std::size_t kFirstCandidates = 4, kCandidatesEach = 8, kMostCandidates = 64,
                      kMostPolished = 6;
constexpr std::size_t kSecondFactor = 4, kSecondPolished = 8;
/// A model with stages has no linear parameters to solve for, and so screens more.
constexpr std::size_t kStagedCandidates = 32, kStagedPolished = 3;
/// A callback's samples are tried so many at a time, as they are slow. Others go in sub-batches
/// this large.
constexpr std::size_t kCalledSamples = 16, kSamplesInASubBatch = 1 << 14;
/// Neighbouring residuals that agree by so many standard deviations show a misfit: the first is
/// worth more guesses, and the second, which chance seldom reaches, all of them. Too few points
/// cannot show one, and there the residuals must be small beside the response's spread.
constexpr double kSuspicious = 2.4, kDamning = 3.5, kFewPoints = 25, kUnexplained = 0.02;
/// With enough points, a model that leaves this share of the spread has missed a narrow feature.
constexpr double kMostlyUnexplained = 0.5;

/// It looks harder only for as long as a fit's residuals look wrong.
class Guesser {
 public:
  Guesser(Runner& runner, SubBatch& found)
      : runner_(runner),
        batch_(runner.batch()),
        n_(batch_.spec.n),
        structure_(structure_of(*batch_.function)),
        residuals_(residual_readings(*batch_.function)),
        solver_(runner.solver()),
        best_(found, n_) {
    solver_.max_iterations = std::min(solver_.max_iterations, kPolishingIterations);
  }

  void run(std::vector<std::size_t> fits) {
    if (batch_.starts.asked_for_samples || batch_.spec.exact)
      return try_samples(fits, 0, batch_.group());
    if (batch_.recipe.loss == Loss::likelihood) return guess_for_likelihood(std::move(fits));
    if (batch_.function->stages) return guess_for_stages(std::move(fits));
    if (batch_.function->is_opaque()) return guess_for_callback(std::move(fits));
    const std::size_t count = structure_->nonlinear.size();
    const std::vector<std::size_t> all = fits;
    if (count == 0) return polish({0, 1, 1}, fits);
    const std::size_t first = std::min(kFirstCandidates + kCandidatesEach * count, kMostCandidates);
    polish({0, first, std::min(count > 2 ? count - 1 : 1, kMostPolished)}, fits);
    keep_doubtful(fits, kSuspicious);
    polish({first, kSecondFactor * first, kSecondPolished}, fits);
    keep_doubtful(fits, kDamning);
    try_default_start(fits);
    try_samples(fits, batch_.starts.any_complete ? 1 : 0, batch_.group());
    follow_conventions(runner_, solver_, *structure_, all, best_);
  }

 private:
  void guess_for_likelihood(std::vector<std::size_t> fits) {
    if (!has_logpdf(*batch_.function)) {
      SubBatch sub_batch = starts_from_least_squares(runner_, fits);
      runner_.solve(sub_batch);
      best_.take_lower(sub_batch);
      std::erase_if(fits, [&](std::size_t fit) { return best_.is_converged(fit); });
    }
    try_default_start(fits);
    try_samples(fits, batch_.starts.any_complete ? 1 : 0, batch_.group());
  }

  void guess_for_stages(std::vector<std::size_t> fits) {
    const auto units = batch_.function->programs.get<UnitGuesses>(
        "units", [&] { return std::make_shared<UnitGuesses>(*batch_.function); });
    const auto polish_lowest = [&](std::size_t first, std::size_t end, std::size_t kept) {
      SubBatch sub_batch = units->screen(runner_, fits, first, end, kept);
      runner_.solve(sub_batch, *batch_.function, solver_);
      best_.take_lower(sub_batch);
      finish_lowest(sub_batch);
    };
    const std::vector<std::size_t> all = fits;
    polish_lowest(0, kStagedCandidates, kStagedPolished);
    keep_doubtful(fits, kSuspicious);
    polish_lowest(kStagedCandidates, kSecondFactor * kStagedCandidates, kSecondPolished);
    keep_doubtful(fits, kDamning);
    guess_for_callback(std::move(fits));
    if (const auto& structure = units->structure)
      follow_conventions(runner_, solver_, *structure, all, best_);
  }

  void guess_for_callback(std::vector<std::size_t> fits) {
    try_default_start(fits);
    for (std::size_t first = batch_.starts.any_complete ? 1 : 0; first < batch_.group();
         first += kCalledSamples) {
      keep_doubtful(fits, kDamning);
      try_samples(fits, first, std::min(first + kCalledSamples, batch_.group()));
    }
  }

  void try_default_start(std::span<const std::size_t> fits) {
    SubBatch sub_batch = default_starts(batch_, {fits.begin(), fits.end()});
    runner_.solve(sub_batch);
    best_.take_lower(sub_batch);
  }

  void polish(const Screening& screening, std::span<const std::size_t> fits) {
    if (fits.empty()) return;
    std::vector<double> squares;
    SubBatch sub_batch = screen(batch_, *structure_, fits, screening, runner_.threads(), squares);
    for (std::size_t k = 0; k < fits.size() && screening.first == 0; ++k) {
      best_.squares(fits[k]) = squares[k] * weight(fits[k]);
      std::copy_n(&sub_batch.x[k * screening.kept * n_], n_, best_.x(fits[k]));
    }
    runner_.solve(sub_batch, *batch_.function, solver_);
    best_.take_lower(sub_batch);
    // Least squares may have made a mean count negative.
    SubBatch again;
    for (std::size_t k = 0; k < sub_batch.size() && batch_.recipe.loss == Loss::poisson; ++k) {
      if (sub_batch.status[k] != Status::non_finite) continue;
      for (const std::size_t i : structure_->linear)
        sub_batch.x[k * n_ + i] = std::abs(sub_batch.x[k * n_ + i]);
      again.add(sub_batch.rows[k], {&sub_batch.x[k * n_], n_});
    }
    runner_.solve(again, *batch_.function, solver_);
    best_.take_lower(again);
  }

  /// The least that a point has.
  [[nodiscard]] double weight(std::size_t fit) const {
    const Observations& all = batch_.observations;
    const double precision =
        all.sigma.data == nullptr
            ? all.common_precision
            : 1 / core::range_of(all.values(all.sigma, fit), all.size(fit)).high;
    return precision * precision;
  }

  void keep_doubtful(std::vector<std::size_t>& fits, double deviations) {
    std::vector<std::size_t> doubtful(fits.size(), SIZE_MAX);
    in_parallel(fits.size(), runner_.threads(), 256, [&](std::size_t first, std::size_t end) {
      if (first == end) return;
      LaneEvaluator evaluator(batch_, residuals_, end - first);
      std::array<std::vector<double>, kMostLanes> values;
      std::vector<std::size_t> order;
      for (const std::size_t lanes = evaluator.lanes(); first < end; first += lanes) {
        const std::size_t count = std::min(lanes, end - first);
        for (std::size_t lane = 0; lane < count; ++lane) {
          evaluator.load(lane, fits[first + lane]);
          for (std::size_t i = 0; i < n_; ++i)
            evaluator.cells(lane)[i] = best_.x(fits[first + lane])[i];
        }
        evaluator.read_each_point(values);
        for (std::size_t lane = 0; lane < count; ++lane) {
          if (is_doubtful(fits[first + lane], evaluator, lane, values[lane], order, deviations))
            doubtful[first + lane] = fits[first + lane];
        }
      }
    });
    std::erase(doubtful, SIZE_MAX);
    fits = std::move(doubtful);
  }

  bool is_doubtful(std::size_t fit, LaneEvaluator& evaluator, std::size_t lane,
                   const std::vector<double>& residuals, std::vector<std::size_t>& order,
                   double deviations) {
    if (evaluator.usable(lane) == 0) return false;
    if (!std::isfinite(best_.value(fit))) return true;
    if (best_.value(fit) <= BestGuesses::kExact * best_.squares(fit)) return false;
    if (!best_.is_converged(fit) && (deviations < kDamning || evaluator.usable(lane) < kFewPoints))
      return true;
    order_points(evaluator, lane, order);
    const auto y = [&](std::size_t row) {
      return evaluator.point(lane, row, batch_.function->predictors);
    };
    const auto count = static_cast<double>(order.size());
    double together = 0, variance = 0, squares = 0, last = 0, sum = 0, spread = 0;
    for (const std::size_t row : order) {
      const double residual = residuals[row], product = residual * std::exchange(last, residual);
      together += product;
      variance += product * product;
      squares += residual * residual;
      sum += y(row) - y(0);
      spread += (y(row) - y(0)) * (y(row) - y(0));
    }
    // A model that explains nothing leaves a narrow feature in its residuals, or a fast one.
    const double unexplained = squares / (spread - sum * sum / count);
    return !(together < deviations * std::max(std::sqrt(variance), squares / std::sqrt(count))) ||
           !(unexplained < (count < kFewPoints && !batch_.function->is_opaque()
                                ? kUnexplained
                                : kMostlyUnexplained)) ||
           count < static_cast<double>(n_ + 3);
  }

  /// Each fit's starts from `first` to before `end`, which know nothing of the model.
  void try_samples(std::span<const std::size_t> fits, std::size_t first, std::size_t end) {
    std::vector<std::size_t> problems;
    for (const std::size_t fit : fits) {
      for (std::size_t k = first; k < end; ++k) {
        problems.push_back(fit * batch_.group() + k);
        if (problems.size() == kSamplesInASubBatch) solve_samples(std::exchange(problems, {}));
      }
    }
    solve_samples(std::move(problems));
  }

  void solve_samples(std::vector<std::size_t> problems) {
    draw_until_usable(problems, [&](int attempt) {
      SubBatch sub_batch;
      for (const std::size_t problem : problems) sub_batch.rows.push_back(batch_.row_of(problem));
      sub_batch.x.resize(sub_batch.size() * n_);
      FitStartDrawer drawer(batch_);
      for (std::size_t k = 0; k < problems.size(); ++k)
        drawer.draw(problems[k], attempt, &sub_batch.x[k * n_]);
      runner_.solve(sub_batch, *batch_.function,
                    batch_.starts.asked_for_samples ? runner_.solver() : solver_);
      best_.take_lower(sub_batch);
      finish_lowest(sub_batch);
      std::size_t k = 0;
      std::erase_if(problems, [&](std::size_t problem) {
        return sub_batch.status[k++] != Status::non_finite || !batch_.starts.is_sampled(problem);
      });
    });
  }

  /// The polish was too short for some. Each fit's lowest few of those go on.
  void finish_lowest(const SubBatch& sub_batch) {
    std::vector<std::size_t> open;
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      if (sub_batch.status[k] == Status::max_iterations) open.push_back(k);
    }
    std::ranges::sort(open, {}, [&](std::size_t k) {
      return std::tuple(sub_batch.rows[k], sub_batch.value[k], k);
    });
    SubBatch longer;
    for (std::size_t at = 0; at < open.size(); ++at) {
      if (at < kFinished || sub_batch.rows[open[at - kFinished]] != sub_batch.rows[open[at]])
        longer.add(sub_batch.rows[open[at]], {&sub_batch.x[open[at] * n_], n_});
    }
    runner_.solve(longer);
    best_.take_lower(longer);
  }

  Runner& runner_;
  const Batch& batch_;
  std::size_t n_;
  std::shared_ptr<const Structure> structure_;
  std::shared_ptr<const Prepared> residuals_;
  Solver solver_;
  BestGuesses best_;
};

}  // namespace

// Data that lie on a GPU stay there.
bool is_guessed(const Batch& batch) {
  return batch.samples() && !batch.starts.asked_for_samples && batch.mirrors.device() < 0 &&
         !batch.spec.exact;
}

SubBatch guess_starts(Runner& runner, std::vector<std::size_t> fits) {
  const Batch& batch = runner.batch();
  const std::size_t n = batch.spec.n,
                    at_once = std::clamp<std::size_t>(kPointsAtOnce / (batch.most_observations + 1),
                                                      kMostLanes, kMostFitsAtOnce);
  SubBatch found;
  found.rows = std::move(fits);
  found.x.resize(found.size() * n);
  found.clear_results(n);
  std::ranges::fill(found.value, HUGE_VAL);
  Guesser guesser(runner, found);
  for (std::size_t first = 0; first < found.size() && runner.go_on(); first += at_once) {
    const std::size_t end = std::min(first + at_once, found.size());
    std::vector<std::size_t> open;
    for (std::size_t k = first; k < end; ++k) {
      write_default_start(batch, found.rows[k], &found.x[k * n]);
      found.status[k] = Status::non_finite;
      if (batch.starts.asked_for_samples || !batch.starts.is_complete(found.rows[k]))
        open.push_back(found.rows[k]);
    }
    guesser.run(std::move(open));
    if (!runner.go_on()) std::fill_n(&found.status[first], end - first, Status::cancelled);
    runner.done = end;
  }
  return found;
}

SubBatch default_starts(const Batch& batch, std::vector<std::size_t> fits) {
  const std::size_t n = batch.spec.n;
  SubBatch sub_batch;
  sub_batch.rows = std::move(fits);
  sub_batch.x.resize(sub_batch.size() * n);
  for (std::size_t k = 0; k < sub_batch.size(); ++k)
    write_default_start(batch, sub_batch.rows[k], &sub_batch.x[k * n]);
  return sub_batch;
}

}  // namespace superlin::detail
