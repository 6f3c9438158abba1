// fit(): checks its inputs, and joins the starts, the driver and the results.
#include <cmath>

#include "base/refuse.hpp"
#include "fit/fit_results.hpp"
#include "fit/observations.hpp"
#include "run/entry.hpp"
#include "run/plan.hpp"
#include "run/starts.hpp"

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
}

BatchSize batch_of(std::size_t fits) {
  BatchSize batch;
  batch.require(fits, "the batch of fits");
  return batch;
}

class Fitting final : public Client {
 public:
  Fitting(const Function& function, const Data& data, const Starts& starts,
          const FitOptions& options)
      : options_(options),
        data_(check_data(data, function.predictors, options.loss)),
        size_(batch_of(data_.fits)),
        bounds_(options.bounds, function.variables, size_, "bounds"),
        starts_(starts, bounds_, function.variables) {
    batch_.starts = starts_.plan_fits(size_, data_.fits);
    batch_.problems = batch_.group() * data_.fits;
    batch_.observations = data_.observations;
    batch_.most_observations = data_.most_observations;
    batch_.lower = bounds_.lower;
    batch_.upper = bounds_.upper;
    plan_batch(function, options.solver, {.loss = options.loss, .loss_scale = options.loss_scale},
               bounds_.any, batch_);
  }

  FitResult run(const Context& context) {
    const auto [first, end] = context.share(data_.fits);
    results_.emplace(batch_, options_, first, end);
    Outcome outcome = drive(batch_, *this, first * batch_.group(), end * batch_.group(),
                            options_.solver, context);
    gather(
        context, outcome, [&](Packer& packer) { results_->pack(packer); },
        [&](Unpacker& unpacker) { results_->merge_packed(unpacker); });
    FitResult result = results_->take();
    result.device = outcome.device;
    result.device_error = outcome.device_error;
    return result;
  }

  void collect(Block& block) override { results_->collect(block); }

 private:
  const FitOptions& options_;
  CheckedData data_;
  BatchSize size_;
  Bounds bounds_;
  StartSource starts_;
  Batch batch_;
  std::optional<FitResults> results_;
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
