#include <algorithm>
#include <cmath>
#include <mutex>
#include <utility>

#include "model/refuse.hpp"
#include "solve/covariance.hpp"
#include "solve/plan.hpp"
#include "solve/points.hpp"
#include "solve/sampler.hpp"
#include "solve/solve.hpp"
#include "solve/spread.hpp"

namespace superlin {
namespace detail {
namespace {

using Role = Covariance::Role;

template <class Visit>
void for_each_array(FitResult& result, Visit& visit) {
  visit(result.status);
  visit(result.parameters);
  visit(result.standard_errors);
  visit(result.covariance);
  visit(result.rss);
  visit(result.dof);
  visit(result.iterations);
}

void check_options(const FitOptions& options) {
  check_solver(options.solver);
  const Method method = options.solver.method;
  if (method != Method::ocp1 && method != Method::ocp2 && method != Method::newton) {
    refuse("method = {}: a fit takes ocp1, ocp2 or newton", name(method));
  }
  if (!(options.loss_scale > 0 && std::isfinite(options.loss_scale)))
    refuse("loss scale = {}: it must be finite and above 0", options.loss_scale);
}

/// Problem p is start p % group of fit p / group.
class Fitting final : public Task {
 public:
  Fitting(const Function& function, const Data& data, const Starts& starts,
          const FitOptions& options)
      : starts_(starts),
        options_(options),
        n_(function.variables.size()),
        data_(check_data(data, function.predictors, options.loss)),
        batch_(batch_of(data_.fits)),
        bounds_(options.bounds, function.variables, batch_, "bounds"),
        box_(starts, bounds_, function.variables),
        no_point_(n_, std::nan("")) {
    const auto points = starts.points.view();
    points_ = batch_.rows_of(points.empty() ? no_point_ : points, n_, "starts");
    // A parameter that no fit has a start for is tried over a spread.
    for (std::size_t i = 0; i < n_; ++i) {
      bool given = box_.range(0, i).first == box_.range(0, i).second;
      for (std::size_t fit = 0; fit < (points_.stride > 0 ? data_.fits : 1) && !given; ++fit)
        given = !std::isnan(points_[fit][i]);
      has_point_ = has_point_ && given;
    }
    if (!has_point_ && starts_.count == 0) starts_.count = Spread::kDefaultStarts;
    if (starts_.count > 0) sampler_.emplace(starts_, n_);
    job_.group = starts_.count + (has_point_ ? 1 : 0);
    if (static_cast<double>(job_.group) * static_cast<double>(data_.fits) > 1e15)
      refuse("starts = {}: the limit is 1e15 over all fits", starts_.count);
    job_.problems = job_.group * data_.fits;
    // Each of up to 16 lanes has room for the longest fit.
    require_memory(128.0 * static_cast<double>(data_.most_points * (function.predictors + 2)),
                   "the longest fit");
    job_.points = data_.points;
    job_.most_points = data_.most_points;
    job_.lower = bounds_.lower;
    job_.upper = bounds_.upper;
    plan_job(function, options.solver, {.loss = options.loss, .loss_scale = options.loss_scale},
             bounds_.any, job_);
  }

  FitResult run(const Context& context) {
    const auto [first, end] = context.share(data_.fits);
    first_ = first;
    reserve(end - first);
    Outcome outcome =
        drive(job_, *this, first * job_.group, end * job_.group, options_.solver, context);
    gather(
        context, outcome,
        [&](Packer& packer) {
          for_each_array(result_, packer);
          packer(result_.dropped_points);
        },
        [&](Unpacker& unpacker) {
          for_each_array(result_, unpacker);
          std::size_t dropped = 0;
          unpacker(dropped);
          result_.dropped_points += dropped;
        });
    for (const Status status : result_.status) ++result_.statuses[status];
    result_.starts_per_fit = job_.group;
    result_.device = outcome.device;
    result_.device_error = outcome.device_error;
    return std::move(result_);
  }

  void draw(Block& block) const override {
    std::optional<UnitSampler> sampler = sampler_;
    std::optional<Spread> spread;
    std::size_t spread_fit = SIZE_MAX;
    for (const std::size_t index : block.pending) {
      const std::size_t problem = block.first + index,
                        fit = job_.group == 1 ? problem : problem / job_.group;
      double* x = &block.starts[index * n_];
      if (!sampler || !is_sampled(problem)) {
        for (std::size_t i = 0; i < n_; ++i) {
          const double given = points_[fit][i];
          x[i] = std::isnan(given) && box_.range(fit, i).first == box_.range(fit, i).second
                     ? box_.range(fit, i).first
                     : given;
        }
        continue;
      }
      const std::size_t sample = problem % job_.group - (has_point_ ? 1 : 0);
      sampler->draw(sample, block.attempt, x);
      for (std::size_t i = 0; i < n_; ++i) {
        if (box_.is_finite(fit, i) && (is_boxed(i) || has_point_ || std::isnan(points_[fit][i]))) {
          x[i] = box_.place(fit, i, x[i]);
        } else if (!std::isnan(points_[fit][i]) && (!has_point_ || is_boxed())) {
          x[i] = points_[fit][i];
        } else {
          if (std::exchange(spread_fit, fit) != fit) spread.emplace(job_.points, fit);
          x[i] = spread->guess(random_fraction(starts_.seed, sample, n_ + i, block.attempt), x[i]);
        }
      }
    }
  }

  [[nodiscard]] bool is_sampled(std::size_t problem) const override {
    return starts_.count > 0 && (!has_point_ || problem % job_.group > 0);
  }

  void collect(Block& block) override {
    Covariance covariance(job_.plan.n);
    std::vector<Role> roles(n_);
    std::size_t dropped = 0;
    // With one start each, blocks write to different fits.
    std::unique_lock lock(mutex_, std::defer_lock);
    if (job_.group > 1) lock.lock();
    for (std::size_t index = 0; index < block.count; ++index) {
      const Real* record = &block.records[index * job_.plan.work];
      const std::size_t problem = block.first + index,
                        fit = job_.group == 1 ? problem : problem / job_.group;
      if (status_of(record) == Status::cancelled) continue;
      if (problem == fit * job_.group)
        dropped += job_.points.size(fit) - static_cast<std::size_t>(record[rules::kPoints]);
      if (job_.group == 1 || is_best_yet(record, problem, fit))
        store(record, fit, covariance, roles);
    }
    if (job_.group == 1) lock.lock();
    result_.dropped_points += dropped;
  }

 private:
  static BatchSize batch_of(std::size_t fits) {
    BatchSize batch;
    batch.require(fits, "the batch of fits");
    return batch;
  }

  [[nodiscard]] bool is_boxed(std::size_t i) const {
    const auto lower = starts_.box.lower.view();
    return !lower.empty() && std::isfinite(lower[lower.size() == 1 ? 0 : i]);
  }
  [[nodiscard]] bool is_boxed() const { return !starts_.box.lower.view().empty(); }

  void reserve(std::size_t fits) {
    const std::size_t matrix = options_.keep_covariance ? n_ * n_ : 0;
    require_memory(static_cast<double>(data_.fits) * static_cast<double>(8 * (2 * n_ + matrix + 3)),
                   "the results of the fits");
    const double missing = std::nan("");
    result_.status.assign(fits, Status::cancelled);
    result_.parameters.assign(fits * n_, missing);
    result_.standard_errors.assign(fits * n_, missing);
    result_.covariance.assign(fits * matrix, missing);
    result_.rss.assign(fits, missing);
    result_.dof.assign(fits, 0);
    result_.iterations.assign(fits, 0);
    if (job_.group > 1) best_.assign(fits, {HUGE_VAL, SIZE_MAX});
  }

  /// The lowest cost wins, and a converged start wins what is a tie but for rounding.
  bool is_best_yet(const Real* record, std::size_t problem, std::size_t fit) {
    const double cost =
        record[rules::kValue] * (status_of(record) == Status::converged ? 1 : 1 + 1e-6);
    const std::pair rank{std::isfinite(cost) ? cost : HUGE_VAL, problem};
    auto& best = best_[fit - first_];
    best = std::min(best, rank);
    return best == rank;
  }

  /// Returns the number of parameters that are not fixed. The data cannot see a parameter where
  /// changing it by its whole size would be lost in the residuals.
  std::int64_t assign_roles(const Real* record, std::size_t fit, std::vector<Role>& roles) const {
    const rules::Plan& plan = job_.plan;
    const double unseen =
        (status_of(record) == Status::converged ? 1e-26 : 1e-12) * record[rules::kValue];
    std::int64_t free = 0;
    for (int i = 0; i < plan.n; ++i) {
      const double length = std::max(std::abs(record[plan.x + i]), 1.0),
                   information = record[plan.information + plan.offset[i] + i];
      const bool seen = information * length * length > unseen && std::isnormal(information);
      roles[i] = bounds_.lower[fit][i] == bounds_.upper[fit][i] ? Role::fixed
                 : seen                                         ? Role::free
                                                                : Role::undetermined;
      free += roles[i] != Role::fixed ? 1 : 0;
    }
    return free;
  }

  void store(const Real* record, std::size_t fit, Covariance& covariance,
             std::vector<Role>& roles) {
    const std::size_t row = fit - first_;
    Status& status = result_.status[row] = status_of(record);
    const auto points = static_cast<std::int64_t>(record[rules::kPoints]);
    const std::int64_t dof = result_.dof[row] = points - assign_roles(record, fit, roles);
    if (dof < 0 || points == 0) status = Status::too_few_points;
    if (status == Status::too_few_points || status == Status::non_finite) return;

    std::copy_n(record + job_.plan.x, n_, &result_.parameters[row * n_]);
    result_.rss[row] = record[rules::kMagnitude];
    result_.iterations[row] = static_cast<std::uint32_t>(record[rules::kIterations]);
    const auto inverse = covariance.invert(record + job_.plan.information, roles);
    const bool deficient = std::ranges::find(roles, Role::undetermined) != roles.end();
    if (deficient && status != Status::max_iterations) status = Status::singular;

    const bool absolute = options_.absolute_sigma || options_.loss == Loss::poisson;
    const double variance = absolute  ? 1
                            : dof > 0 ? 2 * record[rules::kValue] / static_cast<double>(dof)
                                      : std::nan("");
    const auto entry = [&](std::size_t k) { return inverse[k] == 0 ? 0 : variance * inverse[k]; };
    for (std::size_t i = 0; i < n_; ++i)
      result_.standard_errors[row * n_ + i] = std::sqrt(entry(i * n_ + i));
    for (std::size_t k = 0; k < inverse.size() && options_.keep_covariance; ++k)
      result_.covariance[row * inverse.size() + k] = entry(k);
  }

  Starts starts_;
  const FitOptions& options_;
  std::size_t n_;
  CheckedData data_;
  BatchSize batch_;
  Bounds bounds_;
  Box box_;
  std::vector<double> no_point_;
  std::optional<UnitSampler> sampler_;
  Rows points_;
  /// Whether each fit's first start is the given one.
  bool has_point_ = true;
  Job job_;
  std::size_t first_ = 0;
  std::mutex mutex_;
  FitResult result_;
  std::vector<std::pair<double, std::size_t>> best_;
};

}  // namespace

FitResult run_fit(const Function& function, const Data& data, const Starts& starts,
                  const FitOptions& options, const Context& context) {
  const Stopwatch stopwatch;
  check_options(options);
  FitResult result = Fitting(function, data, starts, options).run(context);
  result.seconds = stopwatch.seconds();
  return result;
}

}  // namespace detail

FitResult fit(const Model& model, const Data& data, const Starts& starts,
              const FitOptions& options) {
  return detail::run_fit(detail::FunctionAccess::of(model), data, starts, options, {});
}

}  // namespace superlin
