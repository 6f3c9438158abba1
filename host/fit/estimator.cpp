#include "fit/estimator.hpp"

#include <numeric>

#include "fit/collector.hpp"
#include "fit/constrained.hpp"
#include "fit/shared/search.hpp"
#include "fit/staged.hpp"
#include "fit/starts/many_starts.hpp"
#include "fit/watcher.hpp"
#include "inference/errors.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/guess/guess.hpp"
#include "solve/linear_start.hpp"

namespace superlin::detail {
namespace {

class Apart final : public Estimator {
 public:
  Apart(const FitRange& range, const SolveFits& solve) : range_(range), solve_(solve) {}

  FitResult solve() override {
    Batch started = range_.batch;
    const bool is_single = started.problems == started.group();
    SubBatch guesses;
    std::vector<double> linear;
    if (is_guessed(started)) {
      std::vector<std::size_t> fits(range_.count);
      std::iota(fits.begin(), fits.end(), range_.first);
      guesses = guess_starts(range_.runner, std::move(fits));
      start_from(guesses.x, started);
    } else if (begins_with_linear(started)) {
      start_from(linear = linear_starts(range_), started);
    }
    std::optional<ManyStarts> many;
    if (goes_by_many_starts(started, range_.options)) {
      guesses = many.emplace(range_).best();
      start_from(guesses.x, started);
      started.wanted.hits = false;
    }
    started.keeps_unfinished = is_single && started.group() == 1;
    if (started.keeps_unfinished && range_.options.watch)
      started.watch = Watcher(range_.options, started);
    ask_for_check(range_, is_confirmed, started.wanted);
    FitResult result = solve_(started, range_.first, range_.first + range_.count);
    for (std::size_t k = 0; k < std::min(guesses.size(), range_.count); ++k) {
      result.iterations[k] += guesses.iterations[k];
      if (guesses.status[k] == Status::cancelled) result.status[k] = Status::cancelled;
    }
    // The solve's own errors know nothing of logarithms.
    if (started.spec.sloppy && range_.count == 1 && has_value(result.status[0]))
      measure_errors(range_, std::array{std::size_t{0}}, result);
    if (is_single) best_point = result.parameters;
    if (!best_point.empty() && std::isnan(best_point[0]) && guesses.size() == 1 &&
        std::isfinite(guesses.value[0]))
      best_point = guesses.x;
    if (!is_single && started.function->constraints.empty()) keep_finished_guesses(guesses, result);
    if (range_.count > 0 && !started.function->constraints.empty()) {
      started.mirrors.bring_all();
      constrain_fits({many ? started : range_.batch, range_.options, range_.runner, range_.first,
                      range_.count},
                     result);
      // The first solve knew nothing of the constraints.
      if (is_single) best_point = result.parameters;
    }
    if (many) many->report(result);
    return result;
  }

  void solve_again(std::span<const std::size_t> fits, FitResult& result) override {
    const std::size_t n = range_.n();
    SubBatch sub_batch;
    for (const std::size_t k : fits)
      sub_batch.add(range_.first + k, {&result.parameters[k * n], n});
    solve_constrained(range_.runner, sub_batch);
    for (std::size_t at = 0; at < fits.size(); ++at) take_solve(sub_batch, at, fits[at], result);
    measure_errors(range_, fits, result);
  }

 private:
  /// Guessing is nearly all of the work, and a run that is cancelled should not lose that.
  void keep_finished_guesses(const SubBatch& guesses, FitResult& result) const {
    const std::size_t n = range_.n();
    for (std::size_t k = 0; k < guesses.size() && !result.parameters.empty(); ++k) {
      if (result.status[k] == Status::cancelled && guesses.converged(k))
        std::copy_n(&guesses.x[(range_.first + k) * n], n, &result.parameters[k * n]);
    }
  }

  /// `x` has a row for each fit of the range, and gets one for each of the batch.
  void start_from(std::vector<double>& x, Batch& batch) const {
    batch.problems /= batch.group();
    x.insert(x.begin(), range_.first * range_.n(), 0);
    x.resize(batch.problems * range_.n());
    batch.starts.given = {x.data(), range_.n()};
    batch.starts.sampling.count = 0;
    batch.starts.group = 1;
    batch.starts.any_complete = true;
  }

  const FitRange& range_;
  const SolveFits& solve_;
};

class Together final : public Estimator {
 public:
  explicit Together(const FitRange& range)
      : range_(range),
        sharing_(
            range.batch, range.runner,
            std::make_shared<ParameterMap>(*range.batch.function, range.options, range.count)) {}

  FitResult solve() override {
    if (range_.options.watch) sharing_.watch = Watcher(range_.options, range_.batch);
    outcome_.emplace(solve_shared(sharing_));
    sharing_.watch = {};
    const SharedCost& cost = outcome_->fit.cost;
    if (cost.included() > 0) best_point = cost.at().curves.x;
    return report();
  }

  void solve_again(std::span<const std::size_t>, FitResult& result) override {
    SharedFit& fit = outcome_->fit;
    fit.cost.begin();
    fit.descend();
    fit.finish();
    result = report();
  }

  [[nodiscard]] const JointFit* joint() const override { return &outcome_->fit; }

 private:
  FitResult report() {
    FitResult found = FitCollector(range_.batch, 0, range_.count, {}).take();
    outcome_->fit.report(range_, found);
    found.hits.clear();
    found.start_costs = outcome_->start_costs;
    if (found.global) found.global->hits = outcome_->hits;
    return found;
  }

  const FitRange& range_;
  Sharing sharing_;
  std::optional<SharedOutcome> outcome_;
};

}  // namespace

std::unique_ptr<Estimator> estimate_apart(const FitRange& range, const SolveFits& solve) {
  return std::make_unique<Apart>(range, solve);
}

std::unique_ptr<Estimator> estimate_together(const FitRange& range, Communicator* communicator) {
  range.batch.mirrors.bring_all();
  range.runner.divide_among(communicator);
  return std::make_unique<Together>(range);
}

void take_solve(const SubBatch& sub_batch, std::size_t at, std::size_t k, FitResult& result) {
  const std::size_t n = sub_batch.x.size() / sub_batch.size();
  result.status[k] = sub_batch.status[at];
  result.iterations[k] += sub_batch.iterations[at];
  result.kink[k] = sub_batch.on_kink[at];
  if (!sub_batch.violation.empty()) result.violation[k] = sub_batch.violation[at];
  std::copy_n(&sub_batch.x[at * n], n, &result.parameters[k * n]);
}

}  // namespace superlin::detail
