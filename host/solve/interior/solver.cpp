#include "solve/interior/solver.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "core/probe.hpp"
#include "engine/dispatch/failure.hpp"
#include "engine/dispatch/interior/dispatcher.hpp"

namespace superlin::detail {
namespace {

using core::interior::Opening;
using core::interior::Settings;
using enum core::interior::ResultCell;

/// For each solve, where the user gives no limit.
constexpr int kUsualIterations = 1000;
/// The constraints' tolerance is ten times the user's, within these limits.
constexpr double kLeastViolation = 1e-11, kMostViolation = 1e-7;
/// A probe moves each variable by about this share of its scale, and keeps the barrier low enough
/// to stay near.
constexpr double kProbeShift = 0.02, kProbeClearance = 1e-4;
constexpr unsigned kMostProbings = 4;
/// The barrier of such a start is too low to push a variable far.
constexpr double kFaintClearance = 1e-7;

/// A way to begin again. A start on a line of symmetry, or where a constraint has no slope, needs
/// the shift, which is in units of each variable's size.
struct Restart {
  Opening opening;
  double clearance, shift;
};
constexpr Restart kRestarts[] = {{Opening::restoration, 0.1, 0},
                                 {Opening::barrier, 0.1, 0.3},
                                 {Opening::restoration, 0.01, -1},
                                 {Opening::restoration, 0.1, 3}};

}  // namespace

class InteriorSolver::Recovery {
 public:
  Recovery(InteriorSolver& solver, InteriorSolves& solves)
      : solver_(solver), solves_(solves), shape_(*solves.shape) {}

  void run() {
    // In this order, each row sees the results of those before it.
    static constexpr Remedy kRemedies[] = {
        {&Recovery::may_have_met_kink, &Recovery::lift},
        {&Recovery::is_saddle, &Recovery::probe},
        {&Recovery::may_have_begun_badly, &Recovery::restart},
        {&Recovery::needs_another_method, &Recovery::fall_back},
        {&Recovery::may_be_on_plateau, &Recovery::lower_barrier},
        {&Recovery::needs_second_opinion, &Recovery::cross_check},
        {&Recovery::is_doubtful, &Recovery::probe},
    };
    Indices needy;
    for (std::size_t k = 0; k < solves_.size(); ++k) {
      if (has_symptom(&solves_.at(k, kStatus))) needy.push_back(k);
    }
    for (const Remedy& remedy : kRemedies) {
      if (const Indices chosen = among(needy, remedy.has_symptom); !chosen.empty())
        (this->*remedy.apply)(chosen);
    }
    if (!is_cut_short_) return;
    for (const std::size_t k : needy) solves_.set_status(k, Status::cancelled);
  }

 private:
  using Indices = std::vector<std::size_t>;
  using Symptom = bool (Recovery::*)(std::size_t) const;
  enum class Way { plain, shifted, lifted, other_method };
  struct Remedy {
    Symptom has_symptom;
    void (Recovery::*apply)(const Indices&);
  };

  [[nodiscard]] bool is(std::size_t k, auto... statuses) const {
    return ((solves_.status(k) == statuses) || ...);
  }
  [[nodiscard]] bool is_on_kink(std::size_t k) const { return solves_.at(k, kIsOnKink) == 1; }
  [[nodiscard]] bool may_have_met_kink(std::size_t k) const {
    return solver_.solve_lifted && (!solves_.converged(k) || is_on_kink(k)) &&
           !is(k, Status::cancelled);
  }
  [[nodiscard]] bool is_saddle(std::size_t k) const { return is(k, Status::saddle); }
  [[nodiscard]] bool is_doubtful(std::size_t k) const {
    return solves_.converged(k) &&
           (solves_.at(k, kIsDoubtful) != 0 || (is_on_kink(k) && solver_.has_concave_kinks));
  }
  /// A barrier pushes a variable that f hardly sees far out, to where f does not see it at all.
  [[nodiscard]] bool may_be_on_plateau(std::size_t k) const {
    return solves_.converged(k) && solves_.at(k, kIsDoubtful) != 0 && !is_on_kink(k);
  }
  /// What makes a verdict doubtful may also be scales that are wrong, and then so is the verdict.
  [[nodiscard]] bool needs_second_opinion(std::size_t k) const {
    return solver_.fall_back && may_be_on_plateau(k);
  }
  [[nodiscard]] bool may_have_begun_badly(std::size_t k) const {
    if (is(k, Status::infeasible)) return !solver_.plan().has_linear_rows;
    const bool met_kink = solver_.plan().has_kinks && solves_.is_feasible(k) && solver_.fall_back;
    return is(k, Status::stalled, Status::max_iterations) && !met_kink;
  }
  [[nodiscard]] bool needs_another_method(std::size_t k) const {
    if (!solver_.fall_back) return false;
    if (is(k, Status::converged)) return is_on_kink(k) && shape_.has_objective;
    if (is(k, Status::infeasible))
      return solver_.plan().has_kinks || !solver_.plan().has_linear_rows;
    if (is(k, Status::non_finite)) return std::isfinite(solves_.value(k));
    return is(k, Status::stalled, Status::max_iterations, Status::saddle);
  }

  /// A user's limit is for all of a problem's solves together.
  [[nodiscard]] std::size_t iterations_left(std::size_t k) const {
    const std::size_t limit = solver_.solver_.max_iterations;
    if (limit == kAutomaticIterations) return limit;
    return limit - std::min(limit, static_cast<std::size_t>(solves_.at(k, kIterations)));
  }

  [[nodiscard]] Indices among(const Indices& all, Symptom has) const {
    Indices chosen;
    std::ranges::copy_if(all, std::back_inserter(chosen), [&](std::size_t k) {
      return !is_cut_short_ && iterations_left(k) > 0 && (this->*has)(k);
    });
    return chosen;
  }

  /// Solves the problems again from the starts that `add(k, into)` makes, and calls
  /// `review(k, solves, index)` on each result.
  void again(const Indices& chosen, Way way, Settings how, const auto& add, const auto& review) {
    std::map<std::size_t, Indices> by_limit;
    for (const std::size_t k : chosen) by_limit[iterations_left(k)].push_back(k);
    for (const auto& [limit, own] : by_limit) {
      InteriorSolves next(shape_, solves_.has_slopes);
      for (const std::size_t k : own) add(k, next);
      how.max_iterations =
          static_cast<int>(std::min<std::size_t>(limit, solver_.settings.max_iterations));
      if (way == Way::shifted && solver_.complete_starts) solver_.complete_starts(next);
      way == Way::other_method ? solver_.fall_back(next, limit)
      : way == Way::lifted     ? solver_.solve_lifted(next, how)
                               : solver_.run(next, how);
      for (std::size_t at = 0; at < own.size(); ++at) {
        is_cut_short_ = is_cut_short_ || next.status(at) == Status::cancelled;
        solves_.charge(own[at], next, at);
        review(own[at], next, at);
      }
    }
  }

  [[nodiscard]] auto from_start() const {
    return [this](std::size_t k, InteriorSolves& into) {
      into.add(solves_.rows[k], solves_.of(solves_.starts, k));
    };
  }

  void lift(const Indices& chosen) {
    again(chosen, Way::lifted, solver_.settings, from_start(),
          [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
            if (next.converged(at)) solves_.adopt(k, next, at);
          });
  }

  void lower_barrier(const Indices& chosen) {
    Settings how = solver_.settings;
    how.opening = Opening::barrier, how.clearance = kFaintClearance;
    again(chosen, Way::plain, how, from_start(),
          [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
            if (next.converged(at) && next.is_clearly_below(at, solves_, k))
              solves_.adopt(k, next, at);
          });
  }

  void restart(const Indices& first) {
    Indices chosen = first;
    for (unsigned attempt = 0; attempt < std::size(kRestarts); ++attempt) {
      const Restart& way = kRestarts[attempt];
      Settings how = solver_.settings;
      how.opening = way.opening, how.clearance = way.clearance;
      const double shift = way.shift;
      const auto add = [&](std::size_t k, InteriorSolves& into) {
        const std::span<double> x = into.add(solves_.rows[k], solves_.of(solves_.starts, k));
        for (int i = 0; i < shape_.n; ++i)
          x[i] += shift * size_of(k, i) * core::arbitrary(shape_.group[i], attempt + 1);
      };
      again(chosen, shift != 0 ? Way::shifted : Way::plain, how, add,
            [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
              const bool was_infeasible =
                  is(k, Status::infeasible) || next.status(at) == Status::infeasible;
              // A far start has coarse scales, so its doubtful verdict yields to any lower point.
              const bool is_refuted = next.at(at, kIsDoubtful) != 0 && solves_.is_feasible(k) &&
                                      solves_.value(k) < next.value(at);
              if (!is_refuted && next.is_better(at, solves_, k)) solves_.adopt(k, next, at);
              if (was_infeasible && !solves_.is_feasible(k))
                solves_.set_status(k, Status::infeasible);
            });
      chosen = among(chosen, &Recovery::may_have_begun_badly);
    }
  }

  /// Half of a narrow box, or else the size of the start.
  [[nodiscard]] double size_of(std::size_t k, int i) const {
    constexpr double kWideBox = 100;
    const double start = std::abs(solves_.of(solves_.starts, k)[i]);
    const double size = std::isnormal(start) ? start : 1;
    if (i >= shape_.bounded) return size;
    const int group = shape_.group[i];
    const double width =
        solver_.upper[solves_.rows[k]][group] - solver_.lower[solves_.rows[k]][group];
    return width < kWideBox * size ? width / 2 : size;
  }

  /// The other method's answer stands only where Newton's method on its active set confirms it, or
  /// finds nothing lower. In that case it is doubtful.
  void fall_back(const Indices& chosen) {
    Indices unconfirmed;
    again(chosen, Way::other_method, {}, from_start(),
          [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
            if (solves_.converged(k)) solves_.set_status(k, Status::stalled);
            const bool is_verdict =
                next.status(at) == Status::unbounded ||
                (next.status(at) == Status::infeasible && !solves_.is_feasible(k));
            if (!is_verdict && !next.is_better(at, solves_, k)) return;
            adopt_keeping_lengths(k, next, at);
            if (solves_.converged(k) && !is_on_kink(k)) unconfirmed.push_back(k);
          });
    confirm(unconfirmed);
  }

  /// The other method, which has scales of its own, tries to go on down from the answer.
  void cross_check(const Indices& chosen) {
    Indices unconfirmed;
    const auto from_x = [&](std::size_t k, InteriorSolves& into) {
      into.add(solves_.rows[k], solves_.of(solves_.x, k));
    };
    again(chosen, Way::other_method, {}, from_x,
          [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
            if (!next.is_clearly_below(at, solves_, k)) return;
            adopt_keeping_lengths(k, next, at);
            if (solves_.converged(k) && !is_on_kink(k)) unconfirmed.push_back(k);
          });
    confirm(unconfirmed);
  }

  void confirm(const Indices& unconfirmed) {
    const auto from_answer = [&](std::size_t k, InteriorSolves& into) {
      into.add(solves_.rows[k], solves_.of(solves_.x, k));
      std::ranges::copy(solves_.of(solves_.multipliers, k), std::back_inserter(into.multipliers));
    };
    again(unconfirmed, Way::plain, solver_.from_answers(), from_answer,
          [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
            solves_.at(k, kIsDoubtful) = shape_.has_objective ? 1 : 0;
            const bool is_confirmed = next.converged(at) && next.at(at, kIsOnKink) == 0 &&
                                      !solves_.is_clearly_below(k, next, at);
            if (is_confirmed || next.is_clearly_below(at, solves_, k)) solves_.adopt(k, next, at);
          });
  }

  void adopt_keeping_lengths(std::size_t k, const InteriorSolves& next, std::size_t at) {
    const std::span<const double> own = solves_.of(solves_.lengths, k);
    const std::vector<double> lengths(own.begin(), own.end());
    solves_.adopt(k, next, at);
    std::ranges::copy(lengths, &solves_.lengths[k * lengths.size()]);
  }

  /// Where second derivatives cannot tell a minimum from a saddle, solves from either side of x.
  void probe(const Indices& first) {
    Indices chosen = first;
    Settings how = solver_.settings;
    how.opening = Opening::barrier, how.clearance = kProbeClearance;
    for (unsigned turn = 0; turn < kMostProbings && !chosen.empty(); ++turn) {
      Indices smooth, kinked, fallen;
      for (const std::size_t k : chosen)
        (is_on_kink(k) && solver_.fall_back ? kinked : smooth).push_back(k);
      for (const double side : {kProbeShift, -kProbeShift}) {
        const auto add = [&](std::size_t k, InteriorSolves& into) {
          const std::span<double> x = into.add(solves_.rows[k], solves_.of(solves_.x, k));
          for (int i = 0; i < shape_.n; ++i)
            x[i] +=
                side * solves_.of(solves_.lengths, k)[shape_.group[i]] * core::arbitrary(i, turn);
        };
        const auto review = [&](std::size_t k, const InteriorSolves& next, std::size_t at) {
          if (!next.is_clearly_below(at, solves_, k)) return;
          is_on_kink(k) ? adopt_keeping_lengths(k, next, at) : solves_.adopt(k, next, at);
          if (fallen.empty() || fallen.back() != k) fallen.push_back(k);
        };
        again(smooth, Way::plain, how, add, review);
        again(kinked, Way::other_method, {}, add, review);
      }
      std::ranges::sort(fallen);
      fallen.erase(std::unique(fallen.begin(), fallen.end()), fallen.end());
      chosen = among(fallen, &Recovery::is_unsettled);
    }
    // Each probe has found a way down, so the last point is no more a minimum than the others.
    for (const std::size_t k : chosen) {
      if (solves_.converged(k)) solves_.set_status(k, Status::stalled);
    }
  }
  [[nodiscard]] bool is_unsettled(std::size_t k) const { return is_saddle(k) || is_doubtful(k); }

  InteriorSolver& solver_;
  InteriorSolves& solves_;
  const core::interior::Shape& shape_;
  bool is_cut_short_ = false;
};

InteriorSolver::InteriorSolver(std::shared_ptr<const InteriorPlan> plan, const Solver& solver,
                               const Context& context, std::function<bool()> go_on,
                               Outcome& outcome)
    : plan_(std::move(plan)),
      solver_(solver),
      context_(context),
      go_on_(std::move(go_on)),
      outcome_(outcome) {
  settings.tolerance = solver.tolerance.value_or(settings.tolerance);
  settings.feasibility = std::clamp(10 * settings.tolerance, kLeastViolation, kMostViolation);
  settings.max_iterations =
      solver.max_iterations == kAutomaticIterations
          ? kUsualIterations
          : static_cast<int>(std::min<std::size_t>(solver.max_iterations, 1 << 30));
}

bool InteriorSolver::has_symptom(const double* result) {
  return result[kStatus] != static_cast<double>(Status::converged) || result[kIsDoubtful] != 0 ||
         result[kIsOnKink] == 1;
}

core::interior::Settings InteriorSolver::from_answers() const {
  Settings how = settings;
  how.opening = Opening::active_set, how.clearance = kProbeClearance;
  return how;
}

void InteriorSolver::run(InteriorSolves& solves, const Settings& how, bool is_observed) {
  solves.clear_results();
  if (solves.size() == 0 || is_fatal(outcome_.device_error) || !go_on_()) return;
  const core::interior::Shape& shape = plan_->shape();
  InteriorBatch batch{
      *plan_,
      how,
      {.rows = solves.rows.data(),
       .lower = lower,
       .upper = upper,
       .constants = constants,
       .starts = {solves.starts.data(), static_cast<std::size_t>(shape.n)},
       .start_multipliers = {solves.multipliers.data(), static_cast<std::size_t>(shape.m)},
       .results = solves.results.data(),
       .x = solves.x.data(),
       .multipliers = solves.multipliers.data(),
       .lengths = solves.lengths.data()},
      solves.size()};
  batch.settings.sensitivities = !solves.x_slopes.empty();
  if (batch.settings.sensitivities) {
    batch.problems.value_slopes = solves.value_slopes.data();
    batch.problems.x_slopes = solves.x_slopes.data();
  }
  if (is_observed) batch.observed = observed, batch.observe = observe;
  outcome_.add(drive_interior(batch, solver_, context_, go_on_));
}

void InteriorSolver::solve(InteriorSolves& solves) {
  run(solves, settings, true);
  Recovery(*this, solves).run();
}

}  // namespace superlin::detail
