#include "inference/draws/draws.hpp"

#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/runs/chain_dispatcher.hpp"
#include "inference/draws/blocks.hpp"
#include "inference/draws/bootstrap.hpp"
#include "inference/draws/posterior.hpp"
#include "inference/errors.hpp"
#include "inference/propagation.hpp"
#include "model/distributions/families.hpp"
#include "model/structure.hpp"
#include "solve/constraints/constraint_evaluator.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostDraws = 10'000'000, kFitsForEachThread = 16;
/// A device runs the chains of so many fits at once, or of as many as keep so many numbers.
constexpr std::size_t kMostFitsOnADevice = 4096, kMostNumbersKept = 1 << 25;

/// Writes each fit's row of the results. Several threads may call it, for different fits.
class Summariser {
 public:
  Summariser(const FitRange& range, FitResult& result)
      : range_(range), result_(result), n_(range.n()), width_(n_ + range.options.derive.size()) {
    const double missing = std::nan("");
    Draws& draws = result.draws;
    for (auto* rows : {&draws.mean, &draws.sd, &draws.median, &draws.ess, &draws.rhat})
      rows->assign(range.count * width_, missing);
    draws.ok.assign(range.count, 0);
    if (range.options.intervals == Intervals::bootstrap) draws.failed.assign(range.count, 0);
    draws.derived_intervals.assign(2 * range.count * (width_ - n_), missing);
    result.intervals.assign(2 * range.count * n_, missing);
    result.interval_at_bound.assign(2 * range.count * n_, 0);
    const std::size_t kept = range.options.keep_draws ? range.options.draws * n_ : 0;
    require_memory(static_cast<double>(range.count) * static_cast<double>(kept * sizeof(double)),
                   "the draws that are kept");
    draws.kept.assign(range.count * kept, missing);
    for (const Objective& quantity : range.options.derive) {
      const Function& function = FunctionAccess::of(quantity);
      derived_.emplace_back(Part(function.graph, function.root),
                            parameters_of(quantity, *range.batch.function));
    }
  }

  void add(std::size_t k, const Sample& sample) const {
    Draws& draws = result_.draws;
    if (!draws.failed.empty()) draws.failed[k] = sample.failed;
    if (sample.rows.empty()) return;
    draws.ok[k] = sample.is_trusted ? 1 : 0;
    for (std::size_t i = 0; i < width_; ++i) {
      double* ends = i < n_ ? &result_.intervals[2 * (k * n_ + i)]
                            : &draws.derived_intervals[2 * (k * (width_ - n_) + i - n_)];
      std::optional<Marginal> made;
      if (i >= sample.marginals.size())
        made.emplace(i < n_ ? sample.column(i) : derived_column(i - n_, sample), sample.chains);
      summarise(made ? *made : sample.marginals[i], sample.chains, k * width_ + i, ends);
    }
    // Those that are kept are spread evenly over each chain, and row r is again of chain r %
    // chains.
    const std::size_t wanted = range_.options.keep_draws ? range_.options.draws : 0,
                      chains = sample.chains;
    const std::size_t length = sample.size() / chains,
                      kept_length = std::min((wanted + chains - 1) / chains, length);
    for (std::size_t row = 0; row < std::min(wanted, sample.size()); ++row)
      std::copy_n(&sample.rows[(row / chains * length / kept_length * chains + row % chains) * n_],
                  n_, &draws.kept[(k * wanted + row) * n_]);
  }

 private:
  [[nodiscard]] std::vector<double> derived_column(std::size_t d, const Sample& sample) const {
    const auto& [quantity, parameters] = derived_[d];
    std::vector<double> values, own(parameters.size()), scratch;
    for (std::size_t at = 0; at < sample.rows.size(); at += n_) {
      for (std::size_t i = 0; i < own.size(); ++i) own[i] = sample.rows[at + parameters[i]];
      values.push_back(quantity(own.data(), nullptr, scratch));
    }
    return values;
  }

  void summarise(const Marginal& marginal, std::size_t chains, std::size_t at, double* ends) const {
    const std::vector<double>& values = marginal.draws();
    if (std::ranges::any_of(values, [](double value) { return std::isnan(value); })) return;
    Draws& draws = result_.draws;
    const auto count = static_cast<double>(values.size());
    double shift = 0, squares = 0;
    for (const double value : values) shift += value - values[0];
    const double mean = draws.mean[at] = values[0] + shift / count;
    for (const double value : values) squares += (value - mean) * (value - mean);
    draws.sd[at] = std::sqrt(squares / (count - 1));
    const Mixing mixing =
        chains > 1 && squares > 0 ? marginal.mixing() : Mixing{count, count, std::nan("")};
    draws.ess[at] = mixing.ess;
    draws.rhat[at] = mixing.rhat;
    draws.median[at] = marginal.quantile(0.5);
    ends[0] = marginal.quantile((1 - range_.options.confidence) / 2);
    ends[1] = marginal.quantile((1 + range_.options.confidence) / 2);
  }

  const FitRange& range_;
  FitResult& result_;
  std::size_t n_, width_;
  std::vector<std::pair<Part, std::vector<std::size_t>>> derived_;
};

// A fit that its data leave open has a posterior with no end, and refits that wander.
bool can_draw_from(const FitResult& result, std::size_t k, std::size_t n) {
  return result.status[k] == Status::converged &&
         std::isfinite(
             std::reduce(&result.standard_errors[k * n], &result.standard_errors[k * n] + n));
}

class PosteriorRun {
 public:
  PosteriorRun(const FitRange& range, Runner& top, const FitResult& result,
               const Summariser& summariser)
      : range_(range),
        top_(top),
        result_(result),
        summariser_(summariser),
        is_drawn_(range.count) {}

  void run() {
    Batch batch = range_.batch;
    batch.prepared = value_program(batch);
    if (!batch.function->constraints.empty()) gaps_ = ConstraintEvaluator(batch).program();
    ChainDispatcher dispatcher(batch, gaps_, range_.runner.solver(), range_.runner.context(),
                               range_.count, top_.outcome);
    const auto count = static_cast<double>(range_.count);
    top_.outcome.problems += count;
    for (std::size_t first = 0; first < range_.count && range_.runner.go_on();
         top_.done = first += samplers_.size()) {
      const bool has_device = dispatcher.has_device(static_cast<double>(first) / count);
      const std::size_t at_once =
          has_device
              ? std::clamp<std::size_t>(kMostNumbersKept / PosteriorSampler::most_kept(range_), 1,
                                        kMostFitsOnADevice)
              : threads_ * kFitsForEachThread;
      samplers_.assign(std::min(at_once, range_.count - first), std::nullopt);
      if (range_.batch.wanted.hits) draw_from_modes(first);
      has_device ? draw_on(dispatcher, first) : draw_on_cpu(first);
    }
  }

 private:
  /// Calls `visit(the sampler's place, a target)` from several threads.
  void for_each_sampler(const auto& visit) {
    in_parallel(samplers_.size(), threads_, 1, [&](std::size_t begin, std::size_t end) {
      const auto target = open_target(range_.batch, gaps_);
      for (std::size_t at = begin; at < end; ++at) visit(at, *target);
    });
  }

  void draw_from_modes(std::size_t first) {
    for (std::size_t k = first; k < first + samplers_.size(); ++k) {
      if (!can_draw_from(result_, k, range_.n())) continue;
      std::vector<Mode> modes = find_modes(range_, result_, k);
      is_drawn_[k] = modes.size() > 1 ? 1 : 0;
      if (modes.size() > 1)
        summariser_.add(k, sample_in_blocks(range_, {&k, 1}, {std::move(modes)})[0]);
    }
  }

  void begin(std::optional<PosteriorSampler>& sampler, std::size_t k, Target& target) const {
    const std::size_t n = range_.n();
    if (is_drawn_[k] == 0 && can_draw_from(result_, k, n))
      sampler.emplace(range_, target, range_.first + k, std::span(&result_.parameters[k * n], n),
                      Propagator(result_, n).root_of(k));
  }

  /// Does on the CPU what a device has not, and summarises a sample that is complete.
  void advance(std::optional<PosteriorSampler>& sampler, std::size_t k, Target& target) const {
    if (!sampler) return;
    if (ChainRun* run = sampler->next_run()) {
      if (!run->is_done) target.run(*run);
      sampler->advance();
    }
    if (sampler->next_run() != nullptr) return;
    summariser_.add(k, sampler->sample());
    sampler.reset();
  }

  void draw_on_cpu(std::size_t first) {
    for_each_sampler([&](std::size_t at, Target& target) {
      for (begin(samplers_[at], first + at, target); samplers_[at];)
        advance(samplers_[at], first + at, target);
    });
  }

  void draw_on(ChainDispatcher& dispatcher, std::size_t first) {
    std::size_t all_runs = 0, on_device = 0;
    for_each_sampler(
        [&](std::size_t at, Target& target) { begin(samplers_[at], first + at, target); });
    while (
        std::ranges::any_of(samplers_, [](const auto& sampler) { return sampler.has_value(); })) {
      std::vector<ChainRun*> runs;
      for (auto& sampler : samplers_) {
        if (ChainRun* run = sampler ? sampler->next_run() : nullptr) runs.push_back(run);
      }
      try {
        all_runs += runs.size();
        if (!runs.empty()) on_device += dispatcher.run(runs, [&] { return range_.runner.go_on(); });
      } catch (const DeviceError& error) {
        top_.outcome.device_error = error.what();
        top_.is_cancelled = true;
      }
      if (!range_.runner.go_on()) break;
      for_each_sampler(
          [&](std::size_t at, Target& target) { advance(samplers_[at], first + at, target); });
    }
    if (on_device == 0) return;
    top_.outcome.device = Device::cuda;
    top_.outcome.on_device +=
        static_cast<double>(samplers_.size() * on_device) / static_cast<double>(all_runs);
  }

  const FitRange& range_;
  /// The runner that reports the progress, and the device's outcome.
  Runner& top_;
  std::shared_ptr<const Prepared> gaps_;
  const FitResult& result_;
  const Summariser& summariser_;
  /// By fit: whether it has had its draws already, for its several modes.
  std::vector<char> is_drawn_;
  std::size_t threads_ = range_.runner.threads();
  std::vector<std::optional<PosteriorSampler>> samplers_;
};

/// Whether some of a shared fit's starts ended at another minimum, which its chains would miss.
bool has_rival_minimum(const FitRange& range, const FitResult& result) {
  constexpr double kSameDrop = 0.05, kNegligibleDrop = 5;
  const std::vector<double>& costs = result.start_costs;
  const double variance = has_absolute_errors(range.options)
                              ? 1
                              : result.global->rss / static_cast<double>(result.global->dof);
  return std::ranges::any_of(costs, [&](double cost) {
    const double drop = (cost - costs[0]) / 2 / variance;
    return drop > kSameDrop && drop < kNegligibleDrop;
  });
}

void draw_together(const FitRange& range, const JointFit& joint, const Spreads& spreads,
                   const Summariser& summariser, const FitResult& result) {
  std::vector<std::size_t> fits;
  std::vector<std::vector<Mode>> modes;
  for (std::size_t k = 0; k < range.count; ++k) {
    if (!std::isnan(result.rss[k])) fits.push_back(k);
  }
  if (std::ranges::none_of(fits,
                           [&](std::size_t k) { return can_draw_from(result, k, range.n()); }))
    return;
  const bool is_posterior = range.options.intervals == Intervals::posterior;
  require_memory(static_cast<double>(fits.size() * range.n() * sizeof(double)) *
                     static_cast<double>(range.options.draws),
                 "the draws");
  for (const std::size_t k : fits) modes.push_back({mode_at_estimate(range, result, k)});
  std::vector<Sample> samples = is_posterior ? sample_in_blocks(range, fits, std::move(modes))
                                             : bootstrap(range, fits, &joint, spreads, result);
  const bool has_rival = is_posterior && has_rival_minimum(range, result);
  for (std::size_t at = 0; at < fits.size(); ++at) {
    samples[at].is_trusted = samples[at].is_trusted && !has_rival;
    if (can_draw_from(result, fits[at], range.n())) summariser.add(fits[at], samples[at]);
  }
}

}  // namespace

void check_draws(const Function& model, const FitOptions& options) {
  if (options.draws < 2 || options.draws > kMostDraws)
    refuse("draws = {}: it must be from 2 to the limit of {}", options.draws, kMostDraws);
  if (options.intervals != Intervals::posterior) return;
  if (model.effects) refuse("a population has no posterior here: use profile or bootstrap");
  if (has_groups(model, options))
    refuse(
        "a posterior takes no parameters that are shared within groups: use profile or bootstrap");
  if (robust_loss_of(model, options))
    refuse(
        "a robust loss is no likelihood, so it has no posterior: use student or cauchy, or a "
        "bootstrap");
  if (std::ranges::count(model.constraints, Relation::equal, &Constraint::relation) > 0)
    refuse(
        "a posterior takes no equality constraints: solve the equality for one parameter, or use a "
        "bootstrap");
}

void add_sample(const FitRange& range, const Sample& sample, FitResult& result) {
  Summariser(range, result).add(0, sample);
}

void add_draws(const FitRange& given, const JointFit* joint, const Spreads& spreads,
               FitResult& result) {
  const bool is_posterior = given.options.intervals == Intervals::posterior;
  // Responses whose spreads differ count in the posterior with each one's own.
  std::optional<Reweighted> reweighted;
  if (is_posterior && std::ranges::any_of(spreads.variances, [](double own) { return own > 0; })) {
    const std::size_t responses = spreads.variances.size() / given.count;
    reweighted.emplace(given, [&](std::size_t k, std::size_t r) {
      const double own = r < responses ? spreads.variances[k * responses + r] : 0;
      const bool is_hidden = given.batch.function->has_hidden_spread;
      return own > 0 ? std::sqrt(own) / (is_hidden ? result.parameters[(k + 1) * given.n() - 1] : 1)
                     : 1;
    });
  }
  const FitRange& range = reweighted ? reweighted->range : given;
  const Summariser summariser(range, result);
  if (joint != nullptr) return draw_together(range, *joint, spreads, summariser, result);
  if (is_posterior) return PosteriorRun(range, given.runner, result, summariser).run();
  for (std::size_t k = 0; k < range.count && range.runner.go_on(); range.runner.done = ++k) {
    if (can_draw_from(result, k, range.n()))
      summariser.add(k, bootstrap(range, {&k, 1}, nullptr, spreads, result)[0]);
  }
}

}  // namespace superlin::detail
