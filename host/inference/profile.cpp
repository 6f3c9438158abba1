#include "inference/profile.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "inference/errors.hpp"
#include "inference/quantiles.hpp"
#include "program/ode/plan.hpp"
#include "program/stages/plan.hpp"
#include "solve/constraints/constrained.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kSidesAtOnce = 1 << 12;
/// With shared parameters, a fit's own are profiled by solving all fits again. Past so many fits
/// the shared ones are held instead, and check_held() tests that shortcut.
constexpr std::size_t kMostResolved = 32;
/// The shortcut stands once so many of a parameter's ends in a row have their height to this share.
constexpr std::size_t kConfirmingEnds = 4;
constexpr double kConfirmedShare = 0.005;
/// Where an end is in doubt, each other parameter is moved by so many standard errors.
constexpr double kKicks[] = {-3, -1.5, -0.5, 0.5, 1.5, 3};

/// An event at a fitted time makes a kink wherever it passes a row.
bool has_kinks(const Batch& batch) {
  const auto& stages = batch.function->stages;
  return batch.spec.kinks ||
         (stages && std::ranges::any_of(plan_of(*stages)->steps, [](const StageStep& step) {
            return step.ode && !step.ode->moved_by(step.ode->time_state).empty();
          }));
}

/// One side of one parameter of one fit.
struct Profile {
  std::size_t fit, parameter;
  /// Where its end goes in the result.
  std::size_t place;
  /// Half the cost at the estimate, and by how much that rises to the interval's end.
  double value, rise;
  Side side;
  /// The farthest point known to be inside, the one before it, and the nearest outside.
  std::vector<double> inside{}, earlier{}, outside{};

  [[nodiscard]] double height(double found) const {
    return std::sqrt(std::max(found - value, 0.0) / rise);
  }
};

class Profiler {
 public:
  Profiler(const FitRange& range, const JointFit* joint, std::span<const double> rise_variances,
           FitResult& result)
      : range_(range),
        joint_(joint),
        rise_variances_(rise_variances),
        result_(result),
        n_(range.n()),
        has_kinks_(has_kinks(range.batch)),
        quantiles_(range.options),
        values_(range.count) {
    range.evaluate(range.batch.prepared, result.parameters,
                   [&](std::size_t k, auto cells, std::size_t) {
                     values_[k] = cells[range.batch.program().frame.value()];
                   });
  }

  void run() {
    std::vector<Profile> open;
    // By shared value: the place of the end that was found for it, on each side.
    std::map<std::pair<std::size_t, std::size_t>, std::size_t> found;
    for (std::size_t k = 0; k < range_.count && range_.runner.go_on(); ++k) {
      const bool has_minimum =
          !std::isnan(result_.rss[k]) &&
          (result_.status[k] == Status::converged || result_.status[k] == Status::singular);
      for (std::size_t end = 0; end < 2 * n_ && has_minimum; ++end) {
        const std::size_t i = end / 2;
        if (result_.standard_errors[k * n_ + i] == 0 || !is_asked_for(i)) continue;
        if (is_shared(i)) {
          const std::size_t place = 2 * k * n_ + end,
                            first = found.try_emplace({joint_->value_of(k, i), end}, place)
                                        .first->second;
          result_.intervals[place] = result_.intervals[first];
          result_.interval_at_bound[place] = result_.interval_at_bound[first];
          if (first != place) continue;
        }
        const bool with_all = is_shared(i) || (joint_ != nullptr && range_.count <= kMostResolved);
        Profile profile = begin(k, end, with_all);
        if (!std::isnormal(profile.rise)) continue;
        if (with_all) {
          follow_with_all(profile);
        } else {
          if (joint_ != nullptr) held_.emplace_back(widening(k, i), profile.place);
          open.push_back(std::move(profile));
        }
      }
      if (open.size() < kSidesAtOnce && k + 1 < range_.count) continue;
      follow(open);
      range_.runner.done = k;
    }
    check_held();
  }

 private:
  [[nodiscard]] bool is_shared(std::size_t i) const {
    return joint_ != nullptr && joint_->is_shared(i);
  }

  [[nodiscard]] bool is_asked_for(std::size_t i) const {
    const std::string_view only = range_.runner.context().only_profiled;
    return only.empty() || only == range_.batch.function->variables[i];
  }

  /// Its standard error or, if the data do not determine it, its size, which is 1 for a logarithm.
  [[nodiscard]] double scale(std::size_t k, std::size_t i) const {
    const std::vector<int>& signs = range_.batch.function->sloppy_signs;
    const double error = result_.standard_errors[k * n_ + i],
                 size =
                     !signs.empty() && signs[i] != 0 ? 0 : std::abs(result_.parameters[k * n_ + i]);
    return std::isfinite(error) ? error : size > 0 ? size : 1;
  }

  /// The variance of a fit's own parameter, over what it would be with the shared ones held.
  [[nodiscard]] double widening(std::size_t k, std::size_t i) const {
    std::vector<std::size_t> order = shared_parameters(*range_.batch.function, range_.options);
    order.push_back(i);
    const std::vector<double> root = triangular_root(Propagator(result_, n_).root_of(k), n_, order);
    const double ratio = result_.standard_errors[k * n_ + i] / root[i * n_ + order.size() - 1];
    return std::isfinite(ratio) ? ratio * ratio : 1;
  }

  /// The variance by which a rise in the cost is judged.
  [[nodiscard]] double variance(std::size_t k, std::size_t i, bool with_all) const {
    const double total = joint_ != nullptr ? joint_->value() : values_[k];
    const auto dof = static_cast<double>(result_.global ? result_.global->dof : result_.dof[k]);
    const double own = rise_variances_.empty() ? std::nan("") : rise_variances_[k * n_ + i];
    // With the shared parameters held, the rise grows by what their own errors add.
    return (joint_ != nullptr && !with_all ? widening(k, i) : 1) *
           (!std::isnan(own)                      ? own
            : has_absolute_errors(range_.options) ? 1
                                                  : 2 * total / dof);
  }

  Profile begin(std::size_t k, std::size_t end, bool with_all) {
    const std::size_t i = end / 2;
    const double *x = &result_.parameters[k * n_],
                 *covariance = &result_.covariance[(k * n_ + i) * n_];
    const double quantile = quantiles_.of(result_, k),
                 reach = (end % 2 == 0 ? -quantile : quantile) * scale(k, i),
                 bound =
                     (end % 2 == 0 ? range_.batch.lower : range_.batch.upper)[range_.first + k][i];
    Profile p{
        k,
        i,
        2 * k * n_ + end,
        with_all ? joint_->value() : values_[k],
        quantile * quantile * variance(k, i, with_all) / 2,
        Side(x[i], reach, bound,
             range_.batch.function->called_cost ? Side::kNoisyTolerance : Side::kHeightTolerance),
        {x, x + n_}};
    p.earlier.reserve(n_);
    // The covariance gives the direction in which the profile sets out.
    for (std::size_t j = 0; j < n_; ++j) {
      const double slope = j == i ? 1 : covariance[j] / covariance[i];
      p.earlier.push_back(x[j] - (is_shared(j) || !std::isfinite(slope) ? 0 : slope * reach));
    }
    return p;
  }

  void store(const Profile& p) {
    result_.intervals[p.place] = p.side.end().value_or(std::nan(""));
    result_.interval_at_bound[p.place] = p.side.is_at_bound() ? 1 : 0;
  }

  void follow_with_all(Profile& p) {
    std::unique_ptr<JointFit> inside = joint_->copy();
    while ((!p.side.end() || (has_kinks_ && p.side.question_end())) && range_.runner.go_on()) {
      std::unique_ptr<JointFit> trial = inside->copy();
      const Side::Found found = trial->solve_holding(p.fit, p.parameter, p.side.next());
      if (p.side.end() && found != Side::Found::nothing)
        trial->look_around(result_.standard_errors, kKicks);
      if (p.side.tell(p.height(trial->value()), found)) inside = std::move(trial);
    }
    if (range_.runner.go_on()) store(p);
  }

  /// Holding the shared parameters is exact only where the cost is a parabola in them. So the ends
  /// that depend on them most are tried with all fits, and found anew until the shortcut proves
  /// right.
  void check_held() {
    std::ranges::sort(held_, std::greater());
    std::vector<std::size_t> confirmed(n_);
    for (const auto& [widened, place] : held_) {
      const std::size_t k = place / (2 * n_), i = place / 2 % n_;
      if (confirmed[i] >= kConfirmingEnds || !range_.runner.go_on()) continue;
      Profile p = begin(k, place % (2 * n_), true);
      const double end = result_.intervals[place];
      if (std::isfinite(end) && result_.interval_at_bound[place] == 0) {
        const std::unique_ptr<JointFit> trial = joint_->copy();
        const bool is_right = trial->solve_holding(k, i, end) == Side::Found::minimum &&
                              std::abs(p.height(trial->value()) - 1) < kConfirmedShare;
        confirmed[i] = is_right ? confirmed[i] + 1 : 0;
        if (is_right) continue;
      }
      follow_with_all(p);
      if (result_.intervals[place] == end) ++confirmed[i];
    }
  }

  void add_start(const Profile& p, std::span<const double> start, SubBatch& sub_batch) const {
    const std::span<double> x =
        sub_batch.add_with_bounds(range_.batch, range_.first + p.fit, start);
    for (std::size_t j = 0; j < n_; ++j) {
      if (j != p.parameter && !is_shared(j)) continue;
      x[j] = j == p.parameter ? p.side.next() : p.inside[j];
      sub_batch.hold_last(j, n_);
    }
  }

  /// The path is carried on in a line, and in a doubtful profile also in other ways.
  void add_starts(const Profile& p, SubBatch& sub_batch) {
    const double next = p.side.next(), last = p.inside[p.parameter],
                 before = p.earlier[p.parameter];
    const auto along = [&](auto coordinate) {
      start_.resize(n_);
      for (std::size_t j = 0; j < n_; ++j) start_[j] = coordinate(p.inside[j], p.earlier[j]);
      if (std::ranges::all_of(start_, [](double x) { return std::isfinite(x); }))
        add_start(p, start_, sub_batch);
    };
    const std::size_t size = sub_batch.size();
    const double steps = (next - last) / (last - before);
    along([&](double x, double earlier) { return x + steps * (x - earlier); });
    if (sub_batch.size() > size && !p.side.end() && !p.side.is_irregular()) return;
    add_start(p, p.inside, sub_batch);
    if (!p.outside.empty()) add_start(p, p.outside, sub_batch);
    const double decades = std::log(next / last) / std::log(last / before);
    // A prefactor and its exponent are linear in each other's logarithm, and two scales in both.
    along([&](double x, double earlier) { return x + decades * (x - earlier); });
    along([&](double x, double earlier) {
      return x / earlier > 0 ? x * std::pow(x / earlier, steps) : x;
    });
    along([&](double x, double earlier) {
      return x / earlier > 0 ? x * std::pow(x / earlier, decades) : x;
    });
    if (!p.side.end()) return;
    add_start(p, {&result_.parameters[p.fit * n_], n_}, sub_batch);
    for (std::size_t j = 0; j < n_; ++j) {
      if (j == p.parameter || is_shared(j) || scale(p.fit, j) == 0) continue;
      start_ = p.inside;
      for (const double kick : kKicks) {
        start_[j] = p.inside[j] + kick * scale(p.fit, j);
        add_start(p, start_, sub_batch);
      }
    }
  }

  /// Takes the lowest of the profile's solves, which are those from `first` to before `end`.
  void learn(Profile& p, const SubBatch& sub_batch, std::size_t first, std::size_t end) const {
    const std::size_t k = sub_batch.lowest(first, end);
    // On a plateau the solve stalls, but the cost is as low as it gets.
    const Side::Found found = !sub_batch.has_usable_value(k) ? Side::Found::nothing
                              : sub_batch.status[k] == Status::max_iterations
                                  ? Side::Found::unsure
                                  : Side::Found::minimum;
    const std::span x(&sub_batch.x[k * n_], n_);
    if (p.side.tell(p.height(sub_batch.value[k]), found)) {
      if (x[p.parameter] != p.inside[p.parameter]) p.earlier = p.inside;
      p.inside.assign(x.begin(), x.end());
    } else if (found != Side::Found::nothing && (has_kinks_ || p.side.is_irregular())) {
      p.outside.assign(x.begin(), x.end());
    }
  }

  void follow(std::vector<Profile>& open) {
    const auto is_done = [&](Profile& p) {
      if (!p.side.end() || ((has_kinks_ || p.side.is_irregular()) && p.side.question_end()))
        return false;
      store(p);
      return true;
    };
    for (std::erase_if(open, is_done); !open.empty(); std::erase_if(open, is_done)) {
      SubBatch sub_batch;
      std::vector<std::size_t> firsts{0};
      for (const Profile& p : open) {
        add_starts(p, sub_batch);
        firsts.push_back(sub_batch.size());
      }
      solve_constrained(range_.runner, sub_batch);
      if (!range_.runner.go_on()) return;
      for (std::size_t k = 0; k < open.size(); ++k)
        learn(open[k], sub_batch, firsts[k], firsts[k + 1]);
    }
  }

  const FitRange& range_;
  const JointFit* joint_;
  std::span<const double> rise_variances_;
  FitResult& result_;
  std::size_t n_;
  bool has_kinks_;
  Quantiles quantiles_;
  std::vector<double> values_, start_;
  /// The widening and the place of each end that was sought with the shared parameters held.
  std::vector<std::pair<double, std::size_t>> held_;
};

}  // namespace

void add_intervals(const FitRange& range, const JointFit* joint,
                   std::span<const double> rise_variances, FitResult& result) {
  const std::size_t n = range.n();
  const bool by_profile = range.options.intervals == Intervals::profile;
  result.intervals.assign(2 * range.count * n, std::nan(""));
  result.interval_at_bound.assign(2 * range.count * n, 0);
  Quantiles quantiles(range.options);
  for (std::size_t at = 0; at < range.count * n; ++at) {
    const std::size_t k = at / n, i = at % n;
    const double error = result.standard_errors[at],
                 reach = error == 0 ? 0 : quantiles.of(result, k) * error;
    if ((result.status[k] != Status::converged && result.status[k] != Status::singular) ||
        (by_profile && error != 0))
      continue;
    for (const std::size_t side : {0, 1}) {
      const double end = result.parameters[at] + (side == 0 ? -reach : reach);
      const double kept = result.intervals[2 * at + side] = core::clamped(
          end, range.batch.lower[range.first + k][i], range.batch.upper[range.first + k][i]);
      result.interval_at_bound[2 * at + side] = kept != end && !std::isnan(end) ? 1 : 0;
    }
  }
  if (by_profile) Profiler(range, joint, rise_variances, result).run();
}

}  // namespace superlin::detail
