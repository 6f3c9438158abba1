#include <algorithm>

#include "inference/side.hpp"
#include "fit/statistics/statistics.hpp"
#include "passes/constraints/lagrangian.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kSidesAtOnce = 1 << 15;
/// With shared parameters, a fit's own are profiled by solving all fits again, up to so many fits.
constexpr std::size_t kMostResolved = 32;

/// One side of one parameter of one fit.
struct Profile {
  std::size_t fit, parameter;
  double direction;
  /// Half the cost at the estimate, and by how much that rises to the interval's end.
  double value, rise;
  Side side;
  /// The farthest point known to be inside, and how the parameters move on from there.
  double distance = 0;
  std::vector<double> x{}, slopes{};

  [[nodiscard]] double height(double found) const {
    return std::isfinite(found) ? std::sqrt(std::max(found - value, 0.0) / rise) : std::nan("");
  }
};

class Profiler {
 public:
  Profiler(const Stage& stage, const SharedFit* shared, FitResult& result)
      : stage_(stage),
        shared_(shared),
        result_(result),
        n_(stage.n()),
        quantiles_(stage.options),
        values_(stage.count),
        own_variances_(shared ? stage.count * n_ : 0) {
    const Frame& frame = stage.batch.program().frame;
    stage.evaluate(result.parameters, [&](std::size_t k, auto cells, std::size_t) {
      values_[k] = cells[frame.value()];
      if (shared == nullptr) return;
      Sweep system(n_);
      system.load(n_, cells + frame.hessian(), cells);
      for (std::size_t i = 0; i < n_; ++i) {
        if (!is_shared(i) && !stage.is_fixed(k, i)) system.sweep(i);
      }
      for (std::size_t i = 0; i < n_; ++i) own_variances_[k * n_ + i] = -system(i, i);
    });
  }

  void run() {
    std::vector<Profile> open;
    std::optional<std::size_t> first;
    for (std::size_t k = 0; k < stage_.count && stage_.waves.go_on(); ++k) {
      for (std::size_t end = 0; end < 2 * n_ && result_.status[k] == Status::converged; ++end) {
        const std::size_t i = end / 2;
        if (!std::isnormal(result_.standard_errors[k * n_ + i])) continue;
        if (is_shared(i) && first) {
          result_.intervals[2 * k * n_ + end] = result_.intervals[2 * *first * n_ + end];
          result_.interval_at_bound[2 * k * n_ + end] =
              result_.interval_at_bound[2 * *first * n_ + end];
        } else if (is_shared(i) || (shared_ != nullptr && stage_.count <= kMostResolved)) {
          follow_with_all(begin(k, i, end % 2 == 0 ? -1 : 1, true));
        } else {
          open.push_back(begin(k, i, end % 2 == 0 ? -1 : 1, false));
        }
      }
      if (!first && result_.status[k] == Status::converged) first = k;
      if (open.size() < kSidesAtOnce && k + 1 < stage_.count) continue;
      follow(open);
      stage_.waves.done = k;
    }
  }

 private:
  [[nodiscard]] bool is_shared(std::size_t i) const {
    return shared_ != nullptr && std::ranges::count(shared_->shared(), i) > 0;
  }
  [[nodiscard]] double estimate(const Profile& p) const {
    return result_.parameters[p.fit * n_ + p.parameter];
  }
  [[nodiscard]] double bound(std::size_t k, std::size_t i, double direction) const {
    return (direction < 0 ? stage_.batch.lower : stage_.batch.upper)[stage_.first + k][i];
  }
  [[nodiscard]] double place(const Profile& p, double distance) const {
    const double limit = bound(p.fit, p.parameter, p.direction);
    return distance >= std::abs(limit - estimate(p)) ? limit : estimate(p) + p.direction * distance;
  }

  Profile begin(std::size_t k, std::size_t i, double direction, bool with_all) {
    const double *x = &result_.parameters[k * n_],
                 *covariance = &result_.covariance[(k * n_ + i) * n_],
                 quantile = quantiles_.of(result_, k);
    const double total = shared_ != nullptr ? shared_->value() : values_[k];
    const auto dof = static_cast<double>(result_.global ? result_.global->dof : result_.dof[k]);
    double variance = has_absolute_errors(stage_.options) ? 1 : 2 * total / dof;
    // With the shared parameters held, the rise grows by what their own errors add.
    if (shared_ != nullptr && !with_all) variance = covariance[i] / own_variances_[k * n_ + i];
    Profile p{k,
              i,
              direction,
              with_all ? total : values_[k],
              quantile * quantile * variance / 2,
              Side(quantile * std::sqrt(covariance[i]), std::abs(bound(k, i, direction) - x[i])),
              0,
              {x, x + n_}};
    for (std::size_t j = 0; j < n_; ++j)
      p.slopes.push_back(is_shared(j) ? 0 : direction * covariance[j] / covariance[i]);
    return p;
  }

  bool conclude(const Profile& p) {
    if (!p.side.end()) return false;
    const std::size_t at = 2 * (p.fit * n_ + p.parameter) + (p.direction > 0 ? 1 : 0);
    result_.intervals[at] = place(p, *p.side.end());
    result_.interval_at_bound[at] = p.side.is_at_bound() ? 1 : 0;
    return true;
  }

  void follow_with_all(Profile p) {
    SharedFit inside = *shared_;
    while (!conclude(p) && stage_.waves.go_on()) {
      SharedFit trial = inside;
      const auto [value, converged] =
          trial.solve_holding(p.parameter, place(p, p.side.next()),
                              is_shared(p.parameter) ? std::nullopt : std::optional(p.fit));
      if (p.side.tell(p.height(value), converged)) inside = std::move(trial);
    }
  }

  void follow(std::vector<Profile>& open) {
    const Batch& batch = stage_.batch;
    while (std::erase_if(open, [&](const Profile& p) { return conclude(p); }),
           !open.empty() && stage_.waves.go_on()) {
      Wave wave;
      for (const Profile& p : open) {
        const std::size_t fit = stage_.first + p.fit, at = wave.x.size();
        wave.add(fit, p.x);
        wave.lower.insert(wave.lower.end(), batch.lower[fit], batch.lower[fit] + n_);
        wave.upper.insert(wave.upper.end(), batch.upper[fit], batch.upper[fit] + n_);
        for (std::size_t j = 0; j < n_; ++j) {
          wave.x[at + j] += p.slopes[j] * (p.side.next() - p.distance);
          if (is_shared(j)) wave.lower[at + j] = wave.upper[at + j] = p.x[j];
        }
        wave.lower[at + p.parameter] = wave.upper[at + p.parameter] = place(p, p.side.next());
      }
      solve_constrained(stage_.waves, wave);
      for (std::size_t k = 0; k < open.size(); ++k) {
        Profile& p = open[k];
        const double distance = p.side.next();
        if (wave.status[k] == Status::cancelled) continue;
        const bool has_cost = wave.status[k] != Status::non_finite &&
                              (wave.is_feasible.empty() || wave.is_feasible[k] != 0);
        if (!p.side.tell(p.height(has_cost ? wave.value[k] : HUGE_VAL),
                         wave.status[k] == Status::converged) ||
            distance == p.distance)
          continue;
        for (std::size_t j = 0; j < n_; ++j)
          p.slopes[j] = (wave.x[k * n_ + j] - p.x[j]) / (distance - p.distance);
        std::copy_n(&wave.x[k * n_], n_, p.x.begin());
        p.distance = distance;
      }
    }
  }

  const Stage& stage_;
  const SharedFit* shared_;
  FitResult& result_;
  std::size_t n_;
  Quantiles quantiles_;
  std::vector<double> values_, own_variances_;
};

}  // namespace

void add_intervals(const Stage& stage, const SharedFit* shared, FitResult& result) {
  const std::size_t n = stage.n();
  const bool by_profile = stage.options.intervals == Intervals::profile;
  result.intervals.assign(2 * stage.count * n, std::nan(""));
  result.interval_at_bound.assign(2 * stage.count * n, 0);
  Quantiles quantiles(stage.options);
  for (std::size_t at = 0; at < stage.count * n; ++at) {
    const std::size_t k = at / n, i = at % n;
    const double error = result.standard_errors[at],
                 reach = error == 0 ? 0 : quantiles.of(result, k) * error;
    if ((result.status[k] != Status::converged && result.status[k] != Status::singular) ||
        (by_profile && error != 0))
      continue;
    for (const std::size_t side : {0, 1}) {
      const double end = result.parameters[at] + (side == 0 ? -reach : reach);
      const double kept = result.intervals[2 * at + side] = core::clamped(
          end, stage.batch.lower[stage.first + k][i], stage.batch.upper[stage.first + k][i]);
      result.interval_at_bound[2 * at + side] = kept != end && !std::isnan(end) ? 1 : 0;
    }
  }
  if (by_profile) Profiler(stage, shared, result).run();
}

}  // namespace superlin::detail
