// fit(): checks its inputs, and joins the starts, the driver and the results.
#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "engine/dispatch/plan.hpp"
#include "engine/dispatch/starts.hpp"
#include "fit/collector.hpp"
#include "fit/derived_profiles.hpp"
#include "fit/fixed.hpp"
#include "fit/lowered.hpp"
#include "fit/population/population.hpp"
#include "fit/prefit.hpp"
#include "fit/rows/observations.hpp"
#include "fit/steps.hpp"
#include "inference/predictor.hpp"
#include "solve/fit_range.hpp"
#include "solve/recovery.hpp"

namespace superlin {
namespace detail {
namespace {

void check_options(const FitOptions& options) {
  check_solver(options.solver);
  const Method method = options.solver.method;
  if (method != Method::ocp1 && method != Method::ocp2 && method != Method::newton) {
    refuse("method = {}: a fit takes ocp1, ocp2 or newton", name(method));
  }
  if (!(options.loss_scale > 0 && std::isfinite(options.loss_scale)))
    refuse("loss scale = {}: it must be finite and above 0", options.loss_scale);
  if (options.loss == Loss::likelihood)
    refuse("loss = likelihood: write the family in the model instead");
  check_ode_tolerance(options.ode_tolerance);
}

BatchSize batch_of(std::size_t fits) {
  BatchSize batch;
  batch.require(fits, "the batch of fits");
  return batch;
}

/// The arguments of a fit, with mirrors in place of the arrays that are on a device.
struct Inputs {
  Inputs(const Function& function, const Data& given, Starts given_starts,
         const Limits& given_bounds, const Context& context, Mirrors& mirrors)
      : starts(std::move(given_starts)), bounds(context.mirror(given_bounds, mirrors)) {
    const std::size_t total = given.y.raw().size;
    const auto column = [&](const Numbers& numbers) {
      return context.mirror(numbers, mirrors, total > 1 && numbers.raw().size == total);
    };
    for (const Numbers& x : given.x) data.x.push_back(column(x));
    data.y = column(given.y);
    data.sigma = column(given.sigma);
    data.points = given.points;
    data.offsets = given.offsets;
    if (function.model_callback && !function.is_lowered)
      add_called_columns(function.predictors, data, point_numbers);
    if (!starts.points.device_view().empty())
      starts.points = context.mirror(starts.points, mirrors);
  }

  std::vector<double> point_numbers;
  Data data;
  Starts starts;
  Limits bounds;
};

class Fitting {
 public:
  Fitting(const Function& function, const Data& data, const Starts& starts,
          const FitOptions& options, const Context& context, SourceRows* source)
      : options_(options),
        inputs_(function, data, starts, options.bounds, context, batch_.mirrors),
        data_(check_data(inputs_.data, function.predictors, options.loss)),
        size_(batch_of(data_.fits)),
        bounds_(inputs_.bounds, function.variables, size_, "bounds"),
        listed_(take_listed_starts(function.variables.size(), context)),
        starts_(inputs_.starts, bounds_, function.variables) {
    if (data_.fits > 1 && (options.keep_starts || options.checkpoint != nullptr))
      refuse("the ends of starts are kept for a single fit, and here are {} fits", data_.fits);
    batch_.starts = starts_.plan_fits(size_, data_.fits);
    batch_.listed_starts = listed_.view();
    batch_.problems = batch_.group() * data_.fits;
    batch_.observations = data_.observations;
    batch_.observations.source = source;
    batch_.most_observations = data_.most_observations;
    batch_.lower = bounds_.lower;
    batch_.upper = bounds_.upper;
    batch_.wanted = {.absolute_sigma = has_absolute_errors(options),
                     .covariance = options.keep_covariance || needs_covariance(function, options),
                     .hits = batch_.group() > 1 && batch_.starts.asked_for_samples};
    plan_batch(function, options.solver, {.loss = options.loss, .loss_scale = options.loss_scale},
               bounds_.any, batch_);
  }

  FitResult run(const Context& context) {
    // A plain batch begins its work only once its device is open.
    const bool has_several_steps = has_steps(batch_, options_);
    if (has_several_steps) context.begin_work();
    const SolveFits solve_share = [&](const Batch& batch, std::size_t first, std::size_t end) {
      return solve(batch, first, end, has_several_steps ? context.alone() : context);
    };
    FitResult result = run_steps(batch_, options_, context, solve_share);
    Outcome outcome = Outcome::of(result, result.status.size());
    if (options_.shared.empty()) {
      gather(
          context, outcome, [&](Packer& packer) { pack(result, packer); },
          [&](Unpacker& unpacker) { merge_packed(result, unpacker); });
    }
    outcome.report(result);
    count_statuses(result);
    if (!options_.keep_covariance) result.covariance = result.covariance_root = {};
    if (options_.results_on_device && !writes_to_device())
      result.on_device = device_columns(context).send(result);
    return result;
  }

 private:
  /// Several rows for a single fit are so many starts, and are planned as samples.
  Numbers take_listed_starts(std::size_t n, const Context& context) {
    Starts& starts = inputs_.starts;
    const std::size_t size = starts.points.view().size();
    if (data_.fits > 1 || context.share_of_run < 1 || !options_.shared.empty() || size <= n ||
        size % n != 0)
      return {};
    starts.count += size / n;
    return std::exchange(starts.points, {});
  }

  /// Results that the host must work on go to the device only at the end.
  [[nodiscard]] bool writes_to_device() const {
    return options_.results_on_device && options_.loss == Loss::squares &&
           !needs_covariance(*batch_.function, options_);
  }
  [[nodiscard]] DeviceColumns device_columns(const Context& context) const {
    return {context.module(), std::max(batch_.mirrors.device(), 0), data_.fits,
            static_cast<std::size_t>(batch_.spec.n), options_.keep_covariance};
  }

  [[nodiscard]] FitResult solve(Batch batch, std::size_t first, std::size_t end,
                                const Context& context) const {
    plan_precision(options_.solver, batch);
    plan_last_step(options_.solver, batch);
    std::optional<DeviceColumns> on_device;
    if (writes_to_device()) {
      on_device.emplace(device_columns(context));
      on_device->point_to_device(batch.wanted.on_device);
    }
    FitCollector results(batch, first, end, std::move(on_device));
    const Outcome outcome = solve_batch(batch, results, first * batch.group(), end * batch.group(),
                                        options_.solver, context);
    FitResult result = results.take();
    if (batch.spec.single) result.precision = Precision::single_precision;
    outcome.report(result);
    return result;
  }

  const FitOptions& options_;
  Batch batch_;
  Inputs inputs_;
  CheckedData data_;
  BatchSize size_;
  Bounds bounds_;
  Numbers listed_;
  StartSource starts_;
};

}  // namespace

FitResult fit_points(const Function& function, const Data& data, const Starts& starts,
                     const FitOptions& options, const Context& context, SourceRows* source) {
  check_steps(function, options);
  return Fitting(function, data, starts, options, context, source).run(context);
}

FitResult run_fit(const Function& function, const Data& data, const Starts& starts,
                  const FitOptions& options, const Context& context) {
  const Stopwatch stopwatch;
  check_options(options);
  if (function.effects) {
    FitResult result = fit_population(function, data, starts, options, context);
    result.seconds = stopwatch.seconds();
    return result;
  }
  if (const FixedParameters fixed(function, starts, options); fixed.any()) {
    FitResult result = run_fit(*fixed.without(function), data, fixed.without(starts),
                               fixed.without(options), context);
    fixed.restore(result);
    result.seconds = stopwatch.seconds();
    return result;
  }
  if (auto result = fit_in_logarithms(function, data, starts, options, context)) {
    result->seconds = stopwatch.seconds();
    return std::move(*result);
  }
  const std::optional<Prefit> prefit = run_prefit(function, data, starts, options, context);
  FitResult result = fit_model(function, data, prefit ? prefit->starts : starts,
                               prefit ? prefit->options : options, context);
  profile_derived(function, data, options, context, result);
  if (prefit) result.hits = prefit->hits, result.start_costs = prefit->start_costs;
  if (prefit) result.ends = prefit->ends;
  if (prefit) result.evaluations += prefit->evaluations;
  if (prefit && result.global) result.global->hits = prefit->joint_hits;
  result.seconds = stopwatch.seconds();
  return result;
}

}  // namespace detail

FitResult fit(const Model& model, const Data& data, const Starts& starts,
              const FitOptions& options) {
  return detail::run_fit(detail::FunctionAccess::of(model), data, starts, options,
                         {.first_fit = options.first_fit});
}

}  // namespace superlin
