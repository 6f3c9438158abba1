#include "fit/guess/guess.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "fit/guess/candidates.hpp"
#include "fit/guess/screening.hpp"
#include "program/readings.hpp"
#include "run/starts.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kPointsAtOnce = 1 << 19, kMostFitsAtOnce = 4096;
/// A guess that needs more is a poor one, and the best goes on later.
constexpr std::size_t kPolishingIterations = 16, kFinished = 4;
/// A later guess must be lower by this share of the cost, and this one of the response's squares.
constexpr double kTie = 1e-7, kExact = 1e-22;
/// Neighbouring residuals that agree by so many standard deviations show a misfit: the first is
/// worth more guesses, and the second, which chance seldom reaches, all of them. Too few points
/// cannot show one, and there the residuals must be small beside the response's spread.
constexpr double kSuspicious = 2.4, kDamning = 3.5, kFewPoints = 25, kUnexplained = 0.02;

/// It looks harder only for as long as a fit's residuals look wrong.
class Guesser {
 public:
  Guesser(const Stage& stage, Guesses& guesses)
      : stage_(stage),
        batch_(stage.batch),
        guesses_(guesses),
        n_(stage.n()),
        structure_(batch_.function->programs.get<Structure>(
            "structure", [&] { return std::make_shared<Structure>(*batch_.function); })),
        residuals_(residual_readings(*batch_.function)),
        solver_(stage.waves.solver()),
        best_(stage.count) {
    solver_.max_iterations = std::min(solver_.max_iterations, kPolishingIterations);
  }

  void run(std::vector<std::size_t> fits) {
    const std::size_t count = structure_->nonlinear.size();
    const std::vector<std::size_t> all = fits;
    if (count == 0) return polish({0, 1, 1}, fits);
    const std::size_t first = std::min<std::size_t>(4 + 8 * count, 64);
    polish({0, first, std::min<std::size_t>(count > 2 ? count - 1 : 1, 6)}, fits);
    keep_doubtful(fits, kSuspicious);
    polish({first, 4 * first, 8}, fits);
    keep_doubtful(fits, kDamning);
    for (std::size_t at = 0; at < fits.size(); at += kMostFitsAtOnce / 32)
      try_everything(std::span(fits).subspan(at, std::min(kMostFitsAtOnce / 32, fits.size() - at)));
    prefer_positive(all);
    for (const std::size_t a : structure_->nonlinear) mirror(all, a);
  }

 private:
  struct Best {
    double cost = HUGE_VAL, squares = 0;
    bool is_converged = false;
  };

  double* x(std::size_t fit) { return &guesses_.x[(fit - stage_.first) * n_]; }
  Best& best(std::size_t fit) { return best_[fit - stage_.first]; }
  double tie(std::size_t fit) { return kTie * best(fit).cost + kExact * best(fit).squares; }

  void take_best(const Wave& wave) {
    for (std::size_t k = 0; k < wave.size(); ++k) {
      const std::size_t fit = wave.rows[k];
      const bool is_converged = wave.status[k] == Status::converged;
      const double margin = !std::isfinite(best(fit).cost)            ? 0
                            : is_converged && !best(fit).is_converged ? -tie(fit)
                                                                      : tie(fit);
      if (wave.status[k] == Status::non_finite || !(wave.value[k] < best(fit).cost - margin))
        continue;
      best(fit).cost = wave.value[k];
      best(fit).is_converged = is_converged;
      guesses_.iterations[fit - stage_.first] = wave.iterations[k];
      std::copy_n(&wave.x[k * n_], n_, x(fit));
    }
  }

  void polish(const Screening& screening, std::span<const std::size_t> fits) {
    if (fits.empty()) return;
    std::vector<double> squares;
    Wave wave = screen(batch_, *structure_, fits, screening, stage_.waves.threads(), squares);
    for (std::size_t k = 0; k < fits.size() && screening.first == 0; ++k) {
      best(fits[k]).squares = squares[k] * weight(fits[k]);
      std::copy_n(&wave.x[k * screening.kept * n_], n_, x(fits[k]));
    }
    stage_.waves.solve(wave, *batch_.function, solver_);
    take_best(wave);
    // Least squares may have made a mean count negative.
    Wave again;
    for (std::size_t k = 0; k < wave.size() && batch_.recipe.loss == Loss::poisson; ++k) {
      if (wave.status[k] != Status::non_finite) continue;
      for (const std::size_t i : structure_->linear)
        wave.x[k * n_ + i] = std::abs(wave.x[k * n_ + i]);
      again.add(wave.rows[k], {&wave.x[k * n_], n_});
    }
    stage_.waves.solve(again, *batch_.function, solver_);
    take_best(again);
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
    in_parallel(fits.size(), stage_.waves.threads(), 256, [&](std::size_t first, std::size_t end) {
      if (first == end) return;
      LaneEvaluator evaluator(batch_, residuals_->prepared, end - first);
      std::array<std::vector<double>, kMostLanes> values;
      std::vector<std::size_t> order;
      for (const std::size_t lanes = evaluator.lanes(); first < end; first += lanes) {
        const std::size_t count = std::min(lanes, end - first);
        for (std::size_t lane = 0; lane < count; ++lane) {
          evaluator.load(lane, fits[first + lane]);
          for (std::size_t i = 0; i < n_; ++i) evaluator.cells(lane)[i] = x(fits[first + lane])[i];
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
    if (best(fit).cost <= kExact * best(fit).squares) return false;
    if (!best(fit).is_converged && (deviations < kDamning || evaluator.usable(lane) < kFewPoints))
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
           !(unexplained < (count < kFewPoints ? kUnexplained : 0.5)) ||
           count < static_cast<double>(n_ + 3);
  }

  /// Guesses that know nothing of the model.
  void try_everything(std::span<const std::size_t> fits) {
    std::vector<std::size_t> problems;
    for (const std::size_t fit : fits) {
      for (std::size_t k = batch_.starts.any_complete ? 1 : 0; k < batch_.group(); ++k)
        problems.push_back(fit * batch_.group() + k);
    }
    for (int attempt = 0; !problems.empty() && attempt <= core::StartPlan::kMostRedraws;
         ++attempt) {
      Wave wave;
      for (const std::size_t problem : problems) wave.rows.push_back(batch_.row_of(problem));
      wave.x.resize(wave.size() * n_);
      FitStartDrawer drawer(batch_);
      for (std::size_t k = 0; k < problems.size(); ++k)
        drawer.draw(problems[k], attempt, &wave.x[k * n_]);
      for (std::size_t k = 0; k < fits.size() && attempt == 0; ++k) {
        wave.add(fits[k], std::vector<double>(n_));
        write_default_start(batch_, fits[k], &wave.x[wave.x.size() - n_]);
      }
      stage_.waves.solve(wave, *batch_.function, solver_);
      take_best(wave);
      finish_lowest(wave);
      std::size_t k = 0;
      std::erase_if(problems, [&](std::size_t) { return wave.status[k++] != Status::non_finite; });
    }
  }

  /// The polish was too short for some. Each fit's lowest few of those go on.
  void finish_lowest(const Wave& wave) {
    std::vector<std::size_t> open;
    for (std::size_t k = 0; k < wave.size(); ++k) {
      if (wave.status[k] == Status::max_iterations) open.push_back(k);
    }
    std::ranges::sort(open, {},
                      [&](std::size_t k) { return std::tuple(wave.rows[k], wave.value[k], k); });
    Wave longer;
    for (std::size_t at = 0; at < open.size(); ++at) {
      if (at < kFinished || wave.rows[open[at - kFinished]] != wave.rows[open[at]])
        longer.add(wave.rows[open[at]], {&wave.x[open[at] * n_], n_});
    }
    stage_.waves.solve(longer);
    take_best(longer);
  }

  /// A negative scale changes its sign where that leaves the cost as it is: alone, or together
  /// with one or two others, such as a phase and an amplitude.
  void prefer_positive(std::span<const std::size_t> fits) {
    std::optional<LaneEvaluator> evaluator;
    std::vector<double> trial;
    const auto is_free = [&](std::size_t fit, std::size_t i) {
      return std::isnan(batch_.starts.given_or_fixed(fit, static_cast<int>(i)));
    };
    const auto flips = [&](std::size_t fit, std::size_t a, std::size_t b, std::size_t c) {
      trial.assign(x(fit), x(fit) + n_);
      for (const std::size_t i : {a, b, c}) {
        trial[i] = -x(fit)[i];
        if (trial[i] < batch_.lower[fit][i] || trial[i] > batch_.upper[fit][i] ||
            (i != a && is_scale(i) && trial[i] < 0))
          return false;
      }
      if (!evaluator) evaluator.emplace(batch_, batch_.prepared, 1);
      double cost = 0;
      evaluator->for_each(
          fit, fit + 1, std::identity(), [&](std::size_t) { return trial.data(); },
          [&](std::size_t, auto cells) { cost = cells[evaluator->frame().value()]; });
      if (cost <= best(fit).cost + tie(fit)) std::ranges::copy(trial, x(fit));
      return cost <= best(fit).cost + tie(fit);
    };
    for (const std::size_t fit : fits) {
      for (const std::size_t a : structure_->nonlinear) {
        const auto& parameter = structure_->parameters[a];
        const bool may_be_mirrored =
            parameter.is_even || parameter.dimension > 0 || is_frequency(a);
        if (!(x(fit)[a] < 0) || !is_scale(a) || !may_be_mirrored || !is_free(fit, a) ||
            flips(fit, a, a, a))
          continue;
        for (std::size_t pair = 0; pair < n_ * n_ && n_ <= 12; ++pair) {
          if (pair / n_ <= pair % n_ && flips(fit, a, pair / n_, pair % n_)) break;
        }
      }
    }
  }

  /// So does a rate or an exponent where the linear parameters can make up for it, as a sigmoid's
  /// two levels do by changing places.
  void mirror(std::span<const std::size_t> fits, std::size_t a) {
    if (structure_->linear.empty() || structure_->parameters[a].partner) return;
    Wave wave;
    for (const std::size_t fit : fits) {
      if (!(x(fit)[a] < 0) || -x(fit)[a] > batch_.upper[fit][a] ||
          !std::isnan(batch_.starts.given_or_fixed(fit, static_cast<int>(a))))
        continue;
      wave.add(fit, {x(fit), n_});
      double* start = &wave.x[wave.x.size() - n_];
      start[a] = -start[a];
      for (std::size_t i = 0; i < n_; ++i) {
        const bool is_linear = std::ranges::count(structure_->linear, i) > 0;
        wave.lower.push_back(is_linear ? batch_.lower[fit][i] : start[i]);
        wave.upper.push_back(is_linear ? batch_.upper[fit][i] : start[i]);
      }
    }
    stage_.waves.solve(wave, *batch_.function, solver_);
    for (std::size_t k = 0; k < wave.size(); ++k) {
      const std::size_t fit = wave.rows[k];
      if (wave.status[k] == Status::converged && wave.value[k] <= best(fit).cost + tie(fit))
        std::copy_n(&wave.x[k * n_], n_, x(fit));
    }
  }

  [[nodiscard]] bool is_frequency(std::size_t i) const {
    return std::ranges::count(structure_->oscillations, i, &Structure::Oscillation::frequency) > 0;
  }
  [[nodiscard]] bool is_scale(std::size_t i) const {
    const auto& parameter = structure_->parameters[i];
    return is_frequency(i) || parameter.is_even ||
           (!parameter.partner && parameter.dimension.value_or(0) != 0);
  }

  const Stage& stage_;
  const Batch& batch_;
  Guesses& guesses_;
  std::size_t n_;
  std::shared_ptr<const Structure> structure_;
  std::shared_ptr<const Readings> residuals_;
  Solver solver_;
  std::vector<Best> best_;
};

}  // namespace

Guesses guess_starts(const Stage& stage) {
  const Batch& batch = stage.batch;
  Guesses guesses{std::vector<double>(stage.count * stage.n()),
                  std::vector<std::uint32_t>(stage.count)};
  Guesser guesser(stage, guesses);
  const std::size_t at_once =
      std::clamp<std::size_t>(kPointsAtOnce / (batch.most_observations + 1), 16, kMostFitsAtOnce);
  std::vector<std::size_t> open;
  for (std::size_t k = 0; k < stage.count && !stage.waves.is_cancelled; ++k) {
    write_default_start(batch, stage.first + k, &guesses.x[k * stage.n()]);
    if (!batch.starts.is_complete(stage.first + k)) open.push_back(stage.first + k);
    if (open.size() < at_once && k + 1 < stage.count) continue;
    guesser.run(std::exchange(open, {}));
    if (stage.waves.go_on()) guesses.finished = stage.waves.done = k + 1;
  }
  return guesses;
}

}  // namespace superlin::detail
