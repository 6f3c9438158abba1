#include "solve/guess/guess.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "engine/dispatch/starts.hpp"
#include "engine/width.hpp"
#include "model/distributions/families.hpp"
#include "solve/guess/by_units.hpp"
#include "solve/guess/conventions.hpp"
#include "solve/guess/doubt.hpp"
#include "solve/guess/screening.hpp"
#include "solve/guess/spreads.hpp"
#include "solve/parts.hpp"

namespace superlin::detail {
namespace {

/// All threads together hold as many points as kPartsAtOnce of the largest parts.
constexpr std::size_t kPointsInAPart = 1 << 19, kMostFitsInAPart = 4096, kPartsAtOnce = 4;
constexpr int kMostParametersInParts = 64;
/// A guess that needs more is a poor one, and the best goes on later. From the second round on, so
/// many of a fit's lowest unfinished guesses get further iterations.
constexpr std::size_t kPolishingIterations = 16, kFinished = 2, kFinishingIterations = 200;
/// The first screening has kFirstCandidates, and kCandidatesEach more for each nonlinear parameter,
/// up to kMostCandidates. Each of the later ones has twice as many, and the last is by groups.
constexpr std::size_t kFirstCandidates = 4, kCandidatesEach = 8, kMostCandidates = 64,
                      kMostPolished = 6;
constexpr std::size_t kScreenings = 3, kLaterPolished = 6;
/// A model with stages has no linear parameters to solve for, and so screens more.
constexpr std::size_t kStagedCandidates = 32, kStagedPolished = 3;
constexpr std::size_t kSamplesInARound = 16, kSamplesInASubBatch = 1 << 14;
/// So many guesses must agree where the residuals show no misfit. Where they do, it takes more, and
/// rounds that have found nothing lower.
constexpr std::size_t kAgreeing = 3, kAgreeingOnMisfit = 4, kIdleRounds = 2;
/// An unfinished guess with more than this many times a converged one's cost is not worth
/// finishing.
constexpr double kHopelessCost = 1.5;
/// No round begins for a fit that has had this many times the budget of its solve.
constexpr double kGuessingBudgets = 2;

/// It guesses in rounds: first from candidates that suit the model, and then from samples that
/// assume nothing. A fit leaves once its residuals look right, or independent guesses agree.
class Guesser {
 public:
  Guesser(Runner& runner, SubBatch& found)
      : runner_(runner),
        batch_(runner.batch()),
        model_(*batch_.function),
        n_(batch_.spec.n),
        structure_(structure_of(model_)),
        polishing_(runner.solver()),
        finishing_(runner.solver()),
        best_(batch_, found) {
    polishing_.max_iterations = std::min(polishing_.max_iterations, kPolishingIterations);
    finishing_.max_iterations = std::min(finishing_.max_iterations, kFinishingIterations);
    if (model_.stages && batch_.recipe.loss != Loss::likelihood)
      units_ = model_.programs.get<UnitGuesses>(
          "units", [&] { return std::make_shared<UnitGuesses>(model_); });
  }

  void run(const std::vector<std::size_t>& fits) {
    open_ = fits;
    if (batch_.starts.asked_for_samples || batch_.spec.exact)
      return try_samples(0, batch_.group(), runner_.solver());
    if (batch_.recipe.loss == Loss::likelihood) {
      try_least_squares();
      return try_blind_guesses();
    }
    if (model_.model_callback) return try_blind_guesses();
    if (structure_->nonlinear.empty()) return polish({0, 1, 1});
    try_candidates();
    try_blind_guesses();
    if (!units_ || units_->structure)
      follow_conventions(runner_, polishing_, units_ ? *units_->structure : *structure_, fits,
                         best_);
  }

 private:
  [[nodiscard]] Screening first_screening() const {
    if (units_) return {0, kStagedCandidates, kStagedPolished};
    if (structure_->linear_predictor) return {0, kFirstCandidates + kCandidatesEach, kAgreeing};
    const std::size_t count = structure_->nonlinear.size();
    return {0, std::min(kFirstCandidates + kCandidatesEach * count, kMostCandidates),
            std::min(count > 2 ? count - 1 : 1, kMostPolished)};
  }

  void try_candidates() {
    Screening screening = first_screening();
    const std::size_t later = 2 * screening.count;
    // However many coefficients a linear predictor has, it seldom makes a second minimum.
    const bool is_simple = structure_->linear_predictor.has_value();
    for (std::size_t round = 1; round <= kScreenings; ++round) {
      polish(screening);
      const bool is_last = round == kScreenings;
      close_settled([&](Doubt doubt, const BestGuesses::Tally& tally) {
        if (doubt == Doubt::misfit)
          return (is_simple || is_last) && tally.agreeing == tally.tried &&
                 tally.tried >= kAgreeingOnMisfit;
        return ((is_simple || is_last) && tally.agreeing >= kAgreeing) ||
               (doubt == Doubt::slight && is_last);
      });
      screening = {screening.first + screening.count, later, kLaterPolished,
                   round + 1 == kScreenings};
    }
  }

  void try_least_squares() {
    if (has_logpdf(model_)) return;
    SubBatch sub_batch = starts_from_least_squares(runner_, open_);
    runner_.solve(sub_batch);
    best_.take_lower(sub_batch);
    std::erase_if(open_, [&](std::size_t fit) { return best_.is_converged(fit); });
  }

  void try_blind_guesses() {
    SubBatch plain = default_starts(batch_, open_);
    runner_.solve(plain);
    best_.take_lower(plain);
    if (model_.model_callback)
      close_settled([](Doubt doubt, const auto&) { return doubt == Doubt::slight; });
    for (std::size_t first = batch_.starts.any_complete ? 1 : 0;
         first < batch_.group() && !open_.empty(); first += kSamplesInARound) {
      try_samples(first, std::min(first + kSamplesInARound, batch_.group()), polishing_);
      close_settled([&](Doubt doubt, const BestGuesses::Tally& tally) {
        // A callback and a likelihood have had no candidates, so their samples must find the fit.
        const bool needs_agreement = doubt == Doubt::misfit || model_.model_callback;
        if (doubt == Doubt::slight || !needs_agreement)
          return doubt == Doubt::slight || tally.idle_rounds > 0;
        return tally.idle_rounds >= kIdleRounds && first >= kSamplesInARound &&
               tally.agreeing >= kAgreeingOnMisfit;
      });
    }
  }

  /// Ends a round. Beside the fits that `is_settled` names, those leave that are in no doubt or
  /// have spent their budget.
  void close_settled(const auto& is_settled) {
    const std::vector<Doubt> doubts = doubts_about(runner_, best_, open_);
    std::vector<std::size_t> still_open;
    for (std::size_t k = 0; k < open_.size(); ++k) {
      BestGuesses::Tally& tally = best_.tally(open_[k]);
      tally.idle_rounds = std::exchange(tally.has_improved, false) ? 0 : tally.idle_rounds + 1;
      if (doubts[k] != Doubt::none && !is_settled(doubts[k], tally) &&
          tally.evaluations < kGuessingBudgets * batch_.budget)
        still_open.push_back(open_[k]);
    }
    open_ = std::move(still_open);
  }

  void polish(const Screening& screening) {
    if (open_.empty()) return;
    std::vector<double> squares(open_.size());
    SubBatch sub_batch = units_ ? units_->screen(runner_, open_, screening)
                                : screen(runner_, *structure_, open_, screening, squares);
    for (std::size_t k = 0; k < open_.size(); ++k) {
      best_.tally(open_[k]).evaluations += static_cast<double>(screening.count);
      if (screening.first > 0) continue;
      best_.tally(open_[k]).squares = squares[k] * weight(open_[k]);
      std::copy_n(&sub_batch.x[k * screening.kept * n_], n_, best_.x(open_[k]));
    }
    runner_.solve(sub_batch, model_, polishing_);
    if (batch_.recipe.loss == Loss::poisson && !units_) mend_negative_means(sub_batch);
    if (screening.first > 0 || units_) finish_lowest(sub_batch);
    best_.take_lower(sub_batch);
  }

  /// Solves some of the sub-batch again from where they stand.
  void go_on_with(SubBatch& sub_batch, std::span<const std::size_t> chosen, const Solver& solver) {
    SubBatch again;
    for (const std::size_t k : chosen) again.add(sub_batch.rows[k], {&sub_batch.x[k * n_], n_});
    runner_.solve(again, model_, solver);
    for (std::size_t at = 0; at < chosen.size(); ++at) {
      again.gradients[at] += sub_batch.gradients[chosen[at]];
      if (again.status[at] != Status::cancelled) sub_batch.copy_result(chosen[at], again, at);
    }
  }

  /// The screening's least squares may have made a mean count negative.
  void mend_negative_means(SubBatch& sub_batch) {
    std::vector<std::size_t> failed;
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      if (sub_batch.status[k] != Status::non_finite) continue;
      for (const std::size_t i : structure_->linear)
        sub_batch.x[k * n_ + i] = std::abs(sub_batch.x[k * n_ + i]);
      failed.push_back(k);
    }
    go_on_with(sub_batch, failed, polishing_);
  }

  /// The polish was too short for some. Each fit's lowest few of those go on.
  void finish_lowest(SubBatch& sub_batch) {
    std::vector<std::size_t> unfinished, chosen;
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      const std::size_t fit = sub_batch.rows[k];
      const bool is_hopeless = best_.is_converged(fit) &&
                               sub_batch.value[k] > kHopelessCost * std::abs(best_.value(fit));
      if (sub_batch.status[k] == Status::max_iterations && !is_hopeless) unfinished.push_back(k);
    }
    std::ranges::sort(unfinished, {}, [&](std::size_t k) {
      return std::tuple(sub_batch.rows[k], sub_batch.value[k], k);
    });
    for (std::size_t at = 0; at < unfinished.size(); ++at) {
      if (at < kFinished ||
          sub_batch.rows[unfinished[at - kFinished]] != sub_batch.rows[unfinished[at]])
        chosen.push_back(unfinished[at]);
    }
    go_on_with(sub_batch, chosen, finishing_);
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

  /// Each fit's starts from `first` to before `end`, which know nothing of the model.
  void try_samples(std::size_t first, std::size_t end, const Solver& solver) {
    std::vector<std::size_t> problems;
    for (const std::size_t fit : open_) {
      for (std::size_t k = first; k < end; ++k) {
        problems.push_back(fit * batch_.group() + k);
        if (problems.size() == kSamplesInASubBatch)
          solve_samples(std::exchange(problems, {}), solver);
      }
    }
    solve_samples(std::move(problems), solver);
  }

  void solve_samples(std::vector<std::size_t> problems, const Solver& solver) {
    draw_until_usable(problems, [&](int attempt) {
      SubBatch sub_batch;
      for (const std::size_t problem : problems) sub_batch.rows.push_back(batch_.row_of(problem));
      sub_batch.x.resize(sub_batch.size() * n_);
      FitStartDrawer drawer(batch_);
      for (std::size_t k = 0; k < problems.size(); ++k)
        drawer.draw(problems[k], attempt, &sub_batch.x[k * n_]);
      runner_.solve(sub_batch, model_, solver);
      finish_lowest(sub_batch);
      best_.take_lower(sub_batch);
      std::size_t k = 0;
      std::erase_if(problems, [&](std::size_t problem) {
        return sub_batch.status[k++] != Status::non_finite || !batch_.starts.is_sampled(problem) ||
               best_.tally(batch_.row_of(problem)).evaluations >= kGuessingBudgets * batch_.budget;
      });
    });
  }

  Runner& runner_;
  const Batch& batch_;
  const Function& model_;
  std::size_t n_;
  std::shared_ptr<const Structure> structure_;
  /// Only for a model with stages.
  std::shared_ptr<const UnitGuesses> units_;
  Solver polishing_, finishing_;
  BestGuesses best_;
  /// The fits that are still being guessed.
  std::vector<std::size_t> open_;
};

SubBatch unguessed(std::size_t n, std::vector<std::size_t> fits) {
  SubBatch found;
  found.rows = std::move(fits);
  found.x.resize(found.size() * n);
  found.clear_results(n);
  std::ranges::fill(found.value, HUGE_VAL);
  return found;
}

}  // namespace

// Data that lie on a GPU stay there.
bool is_guessed(const Batch& batch) {
  return batch.samples() && !batch.starts.asked_for_samples && batch.mirrors.device() < 0 &&
         !batch.spec.exact;
}

SubBatch guess_starts(Runner& runner, std::vector<std::size_t> fits) {
  const Batch& batch = runner.batch();
  const std::size_t n = batch.spec.n, fitting = kPointsInAPart / (batch.most_observations + 1);
  SubBatch found = unguessed(n, std::move(fits));
  const auto guess_part = [&](Runner& own, RowRange part) {
    if (!own.go_on()) return;
    SubBatch best = unguessed(n, {&found.rows[part.first], &found.rows[part.first] + part.size()});
    std::vector<std::size_t> open;
    for (std::size_t k = 0; k < best.size(); ++k) {
      write_default_start(batch, best.rows[k], &best.x[k * n]);
      best.status[k] = Status::non_finite;
      if (batch.starts.asked_for_samples || !batch.starts.is_complete(best.rows[k]))
        open.push_back(best.rows[k]);
    }
    Guesser(own, best).run(open);
    if (!own.go_on()) std::ranges::fill(best.status, Status::cancelled);
    for (std::size_t k = 0; k < best.size(); ++k) found.copy_result(part.first + k, best, k);
  };
  // The library path sizes its memory as if it had the device to itself.
  const bool is_small =
      batch.spec.n <= kMostParametersInParts && batch.gpu_step != GpuStep::library;
  in_parts(runner, found.size(),
           {std::clamp<std::size_t>(fitting, kMostLanes, kMostFitsInAPart), kPartsAtOnce * fitting},
           is_small ? runner.threads() : 1, guess_part);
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
