#include "fit/shared/search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "engine/dispatch/starts.hpp"
#include "fit/hits.hpp"
#include "fit/shared/joint_starts.hpp"
#include "inference/groups/envelope_factor.hpp"
#include "solve/guess/conventions.hpp"
#include "solve/guess/guess.hpp"
#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

/// Starts for the shared parameters are compared on kCompared curves. A batch of more than
/// kLeastSampled is solved on kSample curves first, which brings the shared values near.
constexpr std::size_t kCompared = 24, kSample = 1000, kLeastSampled = 4 * kSample;
/// Long curves each say more, so guesses are compared on as few as have this many points together.
constexpr std::size_t kComparedPoints = 6000, kFewestCompared = 8;
/// A group's value begins at the median of so many of its curves.
constexpr std::size_t kCurvesForAMedian = 12;
/// How many curves' separate fits are tried as starts for the shared parameters.
constexpr std::size_t kMostLeaders = 6;
constexpr int kAgreeingLeaders = 2;
/// The curves that fit worst look for other minima, so many at first, and more while that pays.
constexpr std::size_t kFirstRestarted = 32;
constexpr int kMostRestarts = 10;
/// A curve whose cost for each point is so many times the median's has its parameters guessed anew.
constexpr double kOutlyingCost = 3;
/// In standard deviations, the most that sharing may cost before other starts are tried.
constexpr double kSharingExcess = 3;

/// So many of the numbers below `total`, evenly spread.
std::vector<std::size_t> spread_over(std::size_t total, std::size_t count) {
  std::vector<std::size_t> chosen(std::min(total, count));
  for (std::size_t k = 0; k < chosen.size(); ++k) chosen[k] = k * total / chosen.size();
  return chosen;
}

double median_of(std::vector<double> values, double otherwise) {
  std::erase_if(values, [](double value) { return !std::isfinite(value); });
  if (values.empty()) return otherwise;
  std::ranges::nth_element(values, values.begin() + std::ssize(values) / 2);
  return values[values.size() / 2];
}

auto rank(const SharedFit& fit) {
  const double doubt = fit.status() == Status::converged ? 0 : core::Tuning<double>::tie_share;
  const bool is_lost = fit.status() == Status::singular && fit.cost.has_only_failures();
  return std::tuple(!fit.is_feasible(), is_lost, fit.cost.size() - fit.cost.included(),
                    fit.value() + doubt * std::abs(fit.value()));
}

class SharedSearch {
 public:
  explicit SharedSearch(Sharing& sharing)
      : sharing_(sharing),
        batch_(sharing.curves),
        n_(sharing.n),
        total_(batch_.problems / batch_.group()),
        compared_(batch_.wanted.hits ? kCompared
                                     : std::clamp(kComparedPoints / (batch_.most_observations + 1),
                                                  kFewestCompared, kCompared)),
        orders_(rearrangements(sharing.structure->families, n_)),
        has_one_own_minimum_(
            sharing.separable ||
            (!is_robust(batch_.recipe.loss) && std::ranges::all_of(sharing.own, [&](std::size_t i) {
              return sharing.structure->is_linear(i) ||
                     (batch_.lower.stride + batch_.upper.stride == 0 &&
                      batch_.lower[0][i] == batch_.upper[0][i]);
            }))) {}

  SharedFit run() {
    if (sharing_.map->has_groups()) return solve_groups();
    std::optional<SharedFit> given;
    if (!batch_.samples()) {
      given = solve_all(
          sharing_.shared_in(medians(default_starts(batch_, spread_over(total_, total_)))));
      // Interchangeable components can be stuck in each other's places, or on top of each other.
      if (orders_.empty() || (has_one_own_minimum_ && given->is_determined()) ||
          !sharing_.curve_runner.go_on())
        return std::move(*given);
    }
    SharedFit best = compare_starts(spread_over(total_, compared_), given);
    if (batch_.wanted.hits) try_joint_starts(best);
    if (total_ <= compared_) return finished(std::move(best));
    if (given && !has_left_start_) return std::move(*given);
    best = solve_all(best.cost.at().shared);
    return given && !(rank(best) < rank(*given)) ? std::move(*given) : std::move(best);
  }

  std::optional<std::uint32_t> hits;
  std::vector<double> start_costs;

 private:
  static SharedFit finished(SharedFit fit) {
    fit.finish();
    return fit;
  }

  /// From the start, if there is one. Unless all then goes well, the curves' separate fits give
  /// another.
  SharedFit solve_groups() {
    const std::vector<std::size_t> all = spread_over(total_, total_);
    std::optional<SharedFit> given;
    if (!batch_.samples()) {
      given = finished(solve_from(all, group_medians(default_starts(batch_, all))));
      if (is_settled(*given)) return std::move(*given);
    }
    std::vector<std::size_t> fits, counts(sharing_.map->size());
    for (const std::size_t fit : all) {
      const auto is_short = [&](std::size_t i) {
        return counts[sharing_.value_of(fit, i)] < kCurvesForAMedian;
      };
      if (std::ranges::none_of(sharing_.shared, is_short)) continue;
      for (const std::size_t i : sharing_.shared) ++counts[sharing_.value_of(fit, i)];
      fits.push_back(fit);
    }
    SubBatch apart =
        given ? default_starts(batch_, fits) : guess_starts(sharing_.curve_runner, fits);
    sharing_.curve_runner.solve(apart);
    SharedFit best = finished(solve_from(all, group_medians(apart)));
    if (given && !(rank(best) < rank(*given))) best = std::move(*given);
    if (is_settled(best)) return best;
    // A group of flat or noisy curves has wild medians, and is better begun where all curves are.
    Sharing as_one(sharing_.whole, sharing_.curve_runner,
                   std::make_shared<ParameterMap>(sharing_.shared));
    const std::vector<double> usual =
        sharing_.shared_in(medians(SharedSearch(as_one).run().cost.at().curves));
    for (const bool is_for_all : {true, false}) {
      if (is_settled(best)) break;
      std::vector<double> start = best.cost.at().shared;
      const std::vector<char> is_lost = lost_groups(best.cost);
      for (std::size_t v = 0; v < start.size(); ++v) {
        if (is_for_all || is_lost[v] != 0)
          start[v] = std::clamp(usual[v], sharing_.lower[v], sharing_.upper[v]);
      }
      if (start == best.cost.at().shared) break;
      SharedFit other = finished(solve_from(all, start));
      if (rank(other) < rank(best)) best = std::move(other);
    }
    return best;
  }

  /// By value: whether no curve is left that sees it.
  [[nodiscard]] std::vector<char> lost_groups(const SharedCost& cost) const {
    return EnvelopeFactor(sharing_.map->envelope, cost.at().curvature).undetermined();
  }

  [[nodiscard]] bool is_settled(const SharedFit& fit) const {
    return !sharing_.curve_runner.go_on() ||
           (fit.status() == Status::converged && std::ranges::count(lost_groups(fit.cost), 1) == 0);
  }

  /// Of the curves that have converged, if any have been solved. A group with none takes all
  /// groups'.
  [[nodiscard]] std::vector<double> group_medians(const SubBatch& sub_batch) const {
    std::vector<std::vector<double>> found(sharing_.map->size());
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      if (!sub_batch.status.empty() && sub_batch.status[k] != Status::converged &&
          sub_batch.status[k] != Status::cancelled)
        continue;
      for (const std::size_t i : sharing_.shared)
        found[sharing_.value_of(sub_batch.rows[k], i)].push_back(sub_batch.x[k * n_ + i]);
    }
    std::vector<double> values = sharing_.shared_in(medians(sub_batch));
    for (std::size_t v = 0; v < values.size(); ++v)
      values[v] = std::clamp(median_of(std::move(found[v]), values[v]), sharing_.lower[v],
                             sharing_.upper[v]);
    return values;
  }

  SharedFit solve_all(std::vector<double> shared) {
    if (total_ > kLeastSampled) {
      const SharedFit sample = finished(solve_from(spread_over(total_, kSample), shared));
      if (sample.status() == Status::converged) shared = sample.cost.at().shared;
    }
    return finished(solve_from(spread_over(total_, total_), shared));
  }

  [[nodiscard]] std::vector<double> medians(const SubBatch& sub_batch) const {
    std::vector<double> found, values(sub_batch.size());
    for (std::size_t i = 0; i < n_; ++i) {
      for (std::size_t k = 0; k < sub_batch.size(); ++k) values[k] = sub_batch.x[k * n_ + i];
      found.push_back(median_of(values, 1));
    }
    return found;
  }

  /// Guesses with the shared parameters fixed. Unless it `heeds_starts`, all others are guessed.
  SubBatch guess_at(std::vector<std::size_t> fits, std::span<const double> shared,
                    bool heeds_starts) {
    const auto rows_with_shared = [&](const Rows& rows, std::vector<double>& kept) {
      const bool has_row_each = rows.stride > 0 || sharing_.map->has_groups();
      for (std::size_t fit = 0; fit < (has_row_each ? total_ : 1); ++fit) {
        kept.insert(kept.end(), rows[fit], rows[fit] + n_);
        for (const std::size_t i : sharing_.shared)
          kept[fit * n_ + i] = shared[sharing_.value_of(fit, i)];
      }
      return Rows{kept.data(), has_row_each ? n_ : 0};
    };
    std::vector<double> lower, upper, given;
    const std::vector<double> none(n_, std::nan(""));
    Batch fixed = batch_;
    fixed.spec.bounded = true;
    fixed.lower = fixed.starts.box.lower = rows_with_shared(batch_.lower, lower);
    fixed.upper = fixed.starts.box.upper = rows_with_shared(batch_.upper, upper);
    fixed.starts.given =
        rows_with_shared(heeds_starts ? batch_.starts.given : Rows{none.data()}, given);
    if (!heeds_starts) {
      fixed.starts.asked_for_samples = fixed.starts.any_complete = false;
      fixed.starts.group = StartSource::kDefaultGuesses;
      fixed.starts.sampling = {StartSource::kDefaultGuesses, batch_.starts.sampling.seed};
    }
    Runner runner(fixed, sharing_.curve_runner);
    return guess_starts(runner, std::move(fits));
  }

  SharedFit solve_from(std::vector<std::size_t> fits, const std::vector<double>& shared) {
    SubBatch starts = batch_.samples() && !sharing_.separable
                          ? guess_at(std::move(fits), shared, true)
                          : default_starts(batch_, std::move(fits));
    SharedFit fit(sharing_, std::move(starts), shared);
    descend_with_restarts(fit);
    return fit;
  }

  void descend_with_restarts(SharedFit& fit) {
    fit.descend_sifting();
    for (int round = 0;
         round < kMostRestarts && fit.status() != Status::cancelled && restart_curves(fit.cost);
         ++round)
      fit.descend_sifting();
  }

  /// Sharing costs each curve about one variance for each shared parameter. Where it has cost far
  /// more, as it does on most real data, the separate fits suggest other starts until two agree.
  SharedFit compare_starts(const std::vector<std::size_t>& fits,
                           const std::optional<SharedFit>& given) {
    SubBatch apart =
        given ? default_starts(batch_, fits) : guess_starts(sharing_.curve_runner, fits);
    const std::vector<double> first =
        given ? given->cost.at().shared : sharing_.shared_in(medians(apart));
    sharing_.curve_runner.solve(apart);
    SharedFit best = given && total_ <= compared_ ? *given : solve_from(fits, first);
    int agreeing = 0;
    for (const std::size_t k : spread_over(fits.size(), kMostLeaders)) {
      if (agreeing == kAgreeingLeaders || is_adequate(best, apart) ||
          !sharing_.curve_runner.go_on())
        break;
      if (!has_value(apart.status[k])) continue;
      SharedFit other = solve_from(fits, sharing_.shared_in({&apart.x[k * n_], n_}));
      const double unit =
          likelihood_unit(batch_, best.value(), static_cast<std::size_t>(best.cost.points()));
      const bool agrees = best.status() == Status::converged &&
                          std::abs(other.value() - best.value()) < kNegligibleLikelihood * unit;
      agreeing += agrees ? 1 : 0;
      if (agrees || !(rank(other) < rank(best))) continue;
      best = std::move(other);
      agreeing = 0;
      has_left_start_ = true;
    }
    return best;
  }

  /// Curves that only determine the shared parameters together show no start when fitted apart.
  void try_joint_starts(SharedFit& best) {
    JointEnds ends = descend_from_each_start(sharing_, best.cost.at().curves.rows);
    if (ends.lowest.curves.size() > 0) {
      SharedFit other(sharing_, std::move(ends.lowest.curves), std::move(ends.lowest.shared));
      descend_with_restarts(other);
      if (other.cost.included() < best.cost.included()) ends.values.clear();
      if (rank(other) < rank(best)) best = std::move(other);
    }
    const std::vector<std::size_t>& points = best.cost.at().points;
    hits = best.is_feasible()
               ? hits_among(ends.values, best.value(), std::reduce(points.begin(), points.end()),
                            batch_.wanted.absolute_sigma)
               : 0;
    start_costs = sorted_costs(std::move(ends.values));
  }

  [[nodiscard]] bool is_adequate(const SharedFit& fit, const SubBatch& apart) const {
    const bool is_likelihood = batch_.recipe.loss == Loss::likelihood;
    if (sharing_.structure->nonlinear.empty() && !is_likelihood) return true;
    if (fit.status() != Status::converged) return false;
    double value = 0, dof = 0;
    for (std::size_t k = 0; k < apart.size(); ++k) {
      if (!fit.cost.is_included(k)) continue;
      value += std::fmin(apart.value[k], fit.cost.at().curves.value[k]);
      dof += std::max(static_cast<double>(fit.cost.at().points[k]) - static_cast<double>(n_), 0.0);
    }
    const auto given_up = static_cast<double>(sharing_.shared.size() *
                                              (std::max<std::size_t>(fit.cost.included(), 2) - 1));
    return dof > 0 &&
           fit.value() - value <= (is_likelihood ? 0.5 : value / dof) *
                                      (given_up + kSharingExcess * std::sqrt(2 * given_up));
  }

  /// Returns whether any curve has found a lower minimum at the present shared values.
  bool restart_curves(SharedCost& cost) {
    if (has_one_own_minimum_ && cost.included() == cost.size()) return false;
    std::vector<double> misfit(cost.size(), HUGE_VAL);
    for (std::size_t k = 0; k < cost.size(); ++k) {
      if (cost.is_included(k) && cost.at().curves.converged(k) && cost.at().is_determined[k] != 0)
        misfit[k] = cost.at().curves.value[k] / static_cast<double>(cost.at().points[k]);
    }
    const double outlying = kOutlyingCost * median_of(misfit, 0);
    const std::vector<double> usual = medians(cost.at().curves);
    std::vector<std::size_t> ranked = spread_over(cost.size(), cost.size());
    std::size_t first = 0;
    for (std::size_t end = kFirstRestarted; first < ranked.size(); first = end, end *= 3) {
      end = std::min(end, ranked.size());
      const auto tranche = std::span(ranked).subspan(first, end - first);
      std::ranges::nth_element(std::span(ranked).subspan(first), tranche.end() - 1, {},
                               [&](std::size_t k) { return std::pair(-misfit[k], k); });
      std::ranges::sort(tranche);
      std::vector<std::size_t> lost;
      std::ranges::copy_if(tranche, std::back_inserter(lost), [&](std::size_t k) {
        return misfit[k] > outlying || is_guessed(batch_);
      });
      const bool by_exchange = cost.try_starts(exchanged_starts(cost, tranche, usual));
      if (!cost.try_starts(guessed_starts(cost, lost)) && !by_exchange) break;
    }
    return first > 0;
  }

  /// For each of the curves: what is usual in the others, and its components in other orders.
  SubBatch exchanged_starts(const SharedCost& cost, std::span<const std::size_t> chosen,
                            std::span<const double> usual) {
    const SubBatch& curves = cost.at().curves;
    SubBatch exchanged, starts;
    for (const std::size_t k : chosen) {
      for (const Rearrangement& source : orders_) {
        add_rearranged(batch_, curves.rows[k], &curves.x[k * n_], source, exchanged);
        for (const std::size_t i : sharing_.shared) {
          exchanged.x[exchanged.x.size() - n_ + i] = curves.x[k * n_ + i];
          exchanged.hold_last(i, n_);
        }
      }
    }
    sharing_.curve_runner.solve(exchanged);
    const double* next = exchanged.x.data();
    for (const std::size_t k : chosen) {
      starts.add(k, usual);
      for (std::size_t order = 0; order < orders_.size(); ++order, next += n_)
        starts.add(k, {next, n_});
    }
    return starts;
  }

  SubBatch guessed_starts(const SharedCost& cost, const std::vector<std::size_t>& chosen) {
    // A user's callback may be safe only near the start that the user gave.
    if (chosen.empty() || batch_.spec.exact ||
        (batch_.function->model_callback && !batch_.samples()))
      return {};
    std::vector<std::size_t> fits;
    for (const std::size_t k : chosen) fits.push_back(cost.at().curves.rows[k]);
    SubBatch starts = guess_at(std::move(fits), cost.at().shared, is_guessed(batch_));
    starts.rows = chosen;
    return starts;
  }

  Sharing& sharing_;
  const Batch& batch_;
  std::size_t n_, total_, compared_;
  std::vector<Rearrangement> orders_;
  bool has_one_own_minimum_;
  /// Whether a separate fit has led to a lower minimum than the first start.
  bool has_left_start_ = false;
};

}  // namespace

SharedOutcome solve_shared(Sharing& sharing) {
  SharedSearch search(sharing);
  SharedFit fit = search.run();
  return {std::move(fit), search.hits, std::move(search.start_costs)};
}

}  // namespace superlin::detail
