#include "fit/shared/shared.hpp"

#include <algorithm>
#include <atomic>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

/// Of a larger batch, about so many fits are solved first, which brings the shared values near.
constexpr std::size_t kSample = 1000;
constexpr std::size_t kFitsAtOnce = 1 << 15, kOwnIterations = 200, kMostSteps = 200;
constexpr double kFirstDamping = 1e-3, kMostDamping = 1e12, kCostNoise = 1e-13;

bool has_cost(Status status) {
  return status != Status::non_finite && status != Status::too_few_points &&
         status != Status::cancelled;
}

}  // namespace

SharedFit::SharedFit(const Stage& stage, std::vector<std::size_t> shared,
                     std::vector<double> starts)
    : stage_(&stage),
      n_(stage.n()),
      shared_(std::move(shared)),
      is_shared_(n_),
      is_included_(stage.count, 1),
      at_{{}, std::move(starts), std::vector(stage.count, Status::cancelled)} {
  for (const std::size_t i : shared_) {
    is_shared_[i] = 1;
    std::vector<double> values;
    double low = -HUGE_VAL, high = HUGE_VAL;
    for (std::size_t k = 0; k < stage.count; ++k) {
      if (std::isfinite(at_.x[k * n_ + i])) values.push_back(at_.x[k * n_ + i]);
      low = std::max(low, stage.batch.lower[stage.first + k][i]);
      high = std::min(high, stage.batch.upper[stage.first + k][i]);
    }
    if (low > high)
      refuse("shared: the fits' bounds on {} leave no value for all of them",
             printable(stage.batch.function->variables[i]));
    if (values.empty()) values = {1};
    std::ranges::nth_element(values, values.begin() + std::ssize(values) / 2);
    at_.shared.push_back(std::clamp(values[values.size() / 2], low, high));
    lower_.push_back(low);
    upper_.push_back(high);
  }
}

/// Solves each fit that is included, at the point's shared values.
void SharedFit::settle(Point& point) {
  const Batch& batch = stage_->batch;
  Solver solver = stage_->waves.solver();
  solver.max_iterations = std::min(solver.max_iterations, kOwnIterations);
  const bool has_own_bounds = batch.lower.stride > 0 || batch.upper.stride > 0 || held_;
  point.value = 0;
  for (std::size_t begin = 0; begin < stage_->count; begin += kFitsAtOnce) {
    Wave wave;
    for (std::size_t k = begin; k < std::min(begin + kFitsAtOnce, stage_->count); ++k) {
      if (is_included_[k] == 0) continue;
      const std::size_t fit = stage_->first + k, at = wave.lower.size();
      for (std::size_t s = 0; s < shared_.size(); ++s)
        point.x[k * n_ + shared_[s]] = point.shared[s];
      wave.add(fit, {&point.x[k * n_], n_});
      if (at > 0 && !has_own_bounds) continue;
      wave.lower.insert(wave.lower.end(), batch.lower[fit], batch.lower[fit] + n_);
      wave.upper.insert(wave.upper.end(), batch.upper[fit], batch.upper[fit] + n_);
      for (const std::size_t i : shared_)
        wave.lower[at + i] = wave.upper[at + i] = point.x[k * n_ + i];
      if (held_ && held_->fit == k)
        wave.lower[at + held_->parameter] = wave.upper[at + held_->parameter] = held_->value;
    }
    stage_->waves.solve(wave, *batch.function, solver);
    for (std::size_t j = 0; j < wave.size(); ++j) {
      const std::size_t k = wave.rows[j] - stage_->first;
      point.status[k] = wave.status[j];
      point.value += has_cost(wave.status[j]) ? wave.value[j] : HUGE_VAL;
      if (has_cost(wave.status[j])) std::copy_n(&wave.x[j * n_], n_, &point.x[k * n_]);
    }
  }
}

/// Returns whether the data determine all of the fit's own parameters. As in a single fit, a bound
/// holds a step, but does not shrink an error.
bool SharedFit::eliminate(std::size_t k, bool for_errors, Sweep& system,
                          std::vector<char>& is_swept) const {
  bool is_determined = true;
  for (std::size_t i = 0; i < n_; ++i) {
    const bool is_held = for_errors ? stage_->is_fixed(k, i)
                                    : stage_->is_on_bound(k, i, at_.x[k * n_ + i]) ||
                                          (held_ && held_->fit == k && held_->parameter == i);
    is_swept[i] = static_cast<char>(is_shared_[i] == 0 && !is_held && system.sweep(i));
    is_determined = is_determined && (is_shared_[i] != 0 || is_held || is_swept[i] != 0);
  }
  return is_determined;
}

SharedFit::Reduced SharedFit::reduce(bool for_errors) const {
  const std::size_t count = shared_.size(), width = (count + 1) * (count + 1) + 1;
  const Frame& frame = stage_->batch.program().frame;
  Reduced reduced{Sweep(count + 1), std::vector<double>(stage_->count * n_ * count)};
  std::vector<double> parts(stage_->count * width);
  const auto index = [&](std::size_t s) { return s < count ? shared_[s] : n_; };
  stage_->evaluate_with(at_.x, [&] {
    return [&, system = Sweep(n_ + 1), is_swept = std::vector<char>(n_)](std::size_t k, auto cells,
                                                                         std::size_t) mutable {
      if (is_included_[k] == 0) return;
      double* part = &parts[k * width];
      system.load(n_, cells + frame.hessian(), cells + frame.gradient());
      for (std::size_t i = 0; i < n_; ++i)
        part[width - 1] += 1e-29 * system(i, i) * at_.x[k * n_ + i] * at_.x[k * n_ + i];
      const Sweep whole = for_errors ? system : Sweep(0);
      eliminate(k, for_errors, system, is_swept);
      for (std::size_t s = 0; s <= count; ++s) {
        for (std::size_t t = 0; t <= s; ++t) part[s * (count + 1) + t] = system(index(s), index(t));
        for (std::size_t i = 0; i < n_ && s < count; ++i)
          reduced.slopes[(k * n_ + i) * count + s] = is_swept[i] != 0  ? -system(i, shared_[s])
                                                     : i == shared_[s] ? 1
                                                                       : 0;
        // What the fit's own parameters can stand in for, to within rounding, it does not know.
        if (for_errors && s < count &&
            system(shared_[s], shared_[s]) < 1e-12 * whole(shared_[s], shared_[s]))
          part[s * (count + 2)] = 0;
      }
    };
  });
  std::vector<double> sums(width);
  for (std::size_t at = 0; at < parts.size(); at += width) {
    for (std::size_t j = 0; j < width; ++j) sums[j] += parts[at + j];
  }
  for (std::size_t s = 0; s <= count; ++s) {
    for (std::size_t t = 0; t <= s; ++t)
      reduced.system.set(s, t, t == count ? 0 : sums[s * (count + 1) + t]);
  }
  reduced.noise = sums.back();
  return reduced;
}

/// A parameter on a bound stays there where the gradient, or else the step, points outward.
std::vector<double> SharedFit::step(const Reduced& reduced, double damping,
                                    double& decrement) const {
  const std::size_t count = shared_.size();
  const auto is_blocked = [&](std::size_t s, double move) {
    return (at_.shared[s] <= lower_[s] && move <= 0) || (at_.shared[s] >= upper_[s] && move >= 0);
  };
  std::vector<char> is_free;
  for (std::size_t s = 0; s < count; ++s)
    is_free.push_back(static_cast<char>(!is_blocked(s, -reduced.system(count, s))));
  std::vector<double> moves(count);
  for (bool again = true; std::exchange(again, false);) {
    Sweep system = reduced.system;
    for (std::size_t s = 0; s < count; ++s) system.set(s, s, system(s, s) * (1 + damping));
    for (std::size_t s = 0; s < count; ++s)
      is_free[s] = static_cast<char>(is_free[s] != 0 && system.sweep(s));
    decrement = std::max(decrement, -system(count, count));
    for (std::size_t s = 0; s < count; ++s) {
      moves[s] = is_free[s] != 0 ? -system(count, s) : 0;
      if (is_free[s] != 0 && is_blocked(s, moves[s])) is_free[s] = 0, again = true;
    }
  }
  return moves;
}

Status SharedFit::descend() {
  const std::size_t count = shared_.size();
  const double tolerance = std::max(stage_->batch.spec.tolerance, 1e-8);
  double damping = 0;
  for (std::size_t steps = 0; stage_->waves.go_on(); ++steps, ++iterations_) {
    const Reduced reduced = reduce(false);
    double decrement = 0;
    step(reduced, 0, decrement);
    if (decrement <= tolerance * tolerance * at_.value + reduced.noise) return Status::converged;
    if (steps == std::min(kMostSteps, stage_->waves.solver().max_iterations))
      return Status::max_iterations;
    for (;; damping = std::max(10 * damping, kFirstDamping)) {
      if (damping > kMostDamping) return Status::stalled;
      if (!stage_->waves.go_on()) return Status::cancelled;
      const std::vector<double> moves = step(reduced, damping, decrement);
      Point trial = at_;
      for (std::size_t s = 0; s < count; ++s) {
        trial.shared[s] = std::clamp(at_.shared[s] + moves[s], lower_[s], upper_[s]);
        for (std::size_t j = 0; j < trial.x.size(); ++j)
          trial.x[j] += reduced.slopes[j * count + s] * (trial.shared[s] - at_.shared[s]);
      }
      settle(trial);
      if (!(trial.value <= at_.value * (1 + kCostNoise) + reduced.noise)) continue;
      at_ = std::move(trial);
      damping = damping > kFirstDamping ? damping / 10 : 0;
      break;
    }
  }
  return Status::cancelled;
}

/// Returns whether there were any.
bool SharedFit::leave_out_failures() {
  const Frame& frame = stage_->batch.program().frame;
  const std::vector<char> before = is_included_;
  stage_->evaluate_with(at_.x, [&] {
    return [&, system = Sweep(n_), is_swept = std::vector<char>(n_)](std::size_t k, auto cells,
                                                                     std::size_t points) mutable {
      if (is_included_[k] == 0) return;
      system.load(n_, cells + frame.hessian(), cells);
      std::size_t own = 0;
      for (std::size_t i = 0; i < n_; ++i)
        own += is_shared_[i] == 0 && !stage_->is_fixed(k, i) ? 1 : 0;
      if (points < std::max<std::size_t>(own, 1)) at_.status[k] = Status::too_few_points;
      if (at_.status[k] == Status::converged && !eliminate(k, true, system, is_swept))
        at_.status[k] = Status::singular;
      is_included_[k] = static_cast<char>(at_.status[k] == Status::converged);
    };
  });
  return is_included_ != before;
}

void SharedFit::solve() {
  if (stage_->count > 4 * kSample) {
    const Stage sample{stage_->batch, stage_->options, stage_->waves, stage_->first, kSample};
    SharedFit first(sample, shared_,
                    {at_.x.begin(), at_.x.begin() + static_cast<long>(kSample * n_)});
    first.solve();
    for (std::size_t s = 0; s < shared_.size() && first.status_ == Status::converged; ++s)
      at_.shared[s] = std::clamp(first.at_.shared[s], lower_[s], upper_[s]);
  }
  settle(at_);
  for (std::size_t k = 0; k < stage_->count; ++k)
    is_included_[k] = static_cast<char>(has_cost(at_.status[k]));
  if (!std::isfinite(at_.value)) settle(at_);
  for (status_ = descend(); status_ != Status::cancelled && leave_out_failures();
       status_ = descend())
    settle(at_);
}

std::pair<double, bool> SharedFit::solve_holding(std::size_t parameter, double value,
                                                 std::optional<std::size_t> fit) {
  if (fit) {
    held_ = {parameter, *fit, value};
  } else {
    const std::size_t s = std::ranges::find(shared_, parameter) - shared_.begin();
    at_.shared[s] = lower_[s] = upper_[s] = value;
  }
  settle(at_);
  const bool converged = std::isfinite(at_.value) && descend() == Status::converged;
  return {at_.value, converged};
}

void SharedFit::report(FitResult& result) const {
  const std::size_t count = shared_.size();
  const Frame& frame = stage_->batch.program().frame;
  const Reduced reduced = reduce(true);
  Sweep inverse = reduced.system;
  std::vector<core::Role> roles(n_, core::Role::free);
  result.global = {0, 0};
  for (std::size_t s = 0; s < count; ++s) {
    roles[shared_[s]] = lower_[s] == upper_[s] ? core::Role::fixed
                        : inverse.sweep(s)     ? core::Role::free
                                               : core::Role::undetermined;
    result.global->dof -= lower_[s] == upper_[s] ? 0 : 1;
  }
  const bool is_determined = std::ranges::count(roles, core::Role::undetermined) == 0;
  result.parameters = at_.x;
  std::atomic<std::size_t> dropped = 0;
  stage_->evaluate_with(at_.x, [&] {
    return [&, system = Sweep(n_), is_swept = std::vector<char>(n_)](std::size_t k, auto cells,
                                                                     std::size_t points) mutable {
      system.load(n_, cells + frame.hessian(), cells);
      eliminate(k, true, system, is_swept);
      const bool is_in = is_included_[k] != 0;
      result.status[k] = is_in ? status_ : at_.status[k];
      result.iterations[k] = iterations_;
      dropped += stage_->batch.observations.size(stage_->first + k) - points;
      result.rss[k] = is_in ? cells[frame.magnitude()] : std::nan("");
      result.dof[k] = static_cast<std::int64_t>(points) - std::ranges::count(is_swept, 1);
      if (!is_in) std::fill_n(&result.parameters[k * n_], n_, std::nan(""));
      const double* slopes = &reduced.slopes[k * n_ * count];
      for (std::size_t entry = 0; entry < n_ * n_; ++entry) {
        const std::size_t i = entry / n_, j = entry % n_;
        double sum = is_swept[i] != 0 && is_swept[j] != 0 ? -system(i, j) : 0;
        for (std::size_t pair = 0; pair < count * count; ++pair) {
          const std::size_t s = pair / count, t = pair % count;
          if (roles[shared_[s]] == core::Role::free && roles[shared_[t]] == core::Role::free)
            sum -= slopes[i * count + s] * inverse(s, t) * slopes[j * count + t];
        }
        result.covariance[k * n_ * n_ + entry] = is_determined ? sum : std::nan("");
      }
    };
  });
  for (std::size_t k = 0; k < stage_->count; ++k) {
    if (is_included_[k] != 0)
      result.global->rss += result.rss[k], result.global->dof += result.dof[k];
  }
  result.dropped_points = dropped;
  for (std::size_t k = 0; k < stage_->count; ++k)
    finish_errors(*stage_, k, 2 * at_.value, result.global->dof, result);
}

}  // namespace superlin::detail
