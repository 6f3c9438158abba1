#include "inference/draws/draws.hpp"

#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "inference/draws/bootstrap.hpp"
#include "inference/draws/posterior.hpp"
#include "inference/errors.hpp"
#include "inference/propagation.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostDraws = 10'000'000, kFitsForEachThread = 16;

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
      summarise(i < n_ ? sample.column(i) : derived_column(i - n_, sample), sample.chains,
                k * width_ + i, ends);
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

  void summarise(std::vector<double> values, std::size_t chains, std::size_t at,
                 double* ends) const {
    if (std::ranges::any_of(values, [](double value) { return std::isnan(value); })) return;
    Draws& draws = result_.draws;
    const auto count = static_cast<double>(values.size());
    double shift = 0, squares = 0;
    for (const double value : values) shift += value - values[0];
    const double mean = draws.mean[at] = values[0] + shift / count;
    for (const double value : values) squares += (value - mean) * (value - mean);
    draws.sd[at] = std::sqrt(squares / (count - 1));
    const Mixing mixing =
        chains > 1 && squares > 0 ? mixing_of(values, chains) : Mixing{count, count, std::nan("")};
    draws.ess[at] = mixing.ess;
    draws.rhat[at] = mixing.rhat;
    draws.median[at] = quantile_of(values, 0.5);
    ends[0] = quantile_of(values, (1 - range_.options.confidence) / 2);
    ends[1] = quantile_of(values, (1 + range_.options.confidence) / 2);
  }

  const FitRange& range_;
  FitResult& result_;
  std::size_t n_, width_;
  std::vector<std::pair<Part, std::vector<std::size_t>>> derived_;
};

}  // namespace

void check_draws(const Function& model, const FitOptions& options) {
  if (options.draws < 2 || options.draws > kMostDraws)
    refuse("draws = {}: it must be from 2 to the limit of {}", options.draws, kMostDraws);
  if (!options.shared.empty())
    refuse(
        "a posterior or a bootstrap takes no shared parameters: use profile intervals with those");
  if (options.intervals != Intervals::posterior) return;
  if (is_robust(options.loss))
    refuse(
        "a robust loss is no likelihood, so it has no posterior: use student or cauchy, or a "
        "bootstrap");
  if (std::ranges::count(model.constraints, Relation::equal, &Constraint::relation) > 0)
    refuse(
        "a posterior takes no equality constraints: solve the equality for one parameter, or use a "
        "bootstrap");
}

void add_draws(const FitRange& range, FitResult& result) {
  const std::size_t n = range.n();
  const Summariser summariser(range, result);
  const auto estimate = [&](std::size_t k) {
    return std::span<const double>(&result.parameters[k * n], n);
  };
  // A fit that its data leave open has a posterior with no end, and refits that wander.
  const auto is_usable = [&](std::size_t k) {
    return result.status[k] == Status::converged &&
           std::isfinite(
               std::reduce(&result.standard_errors[k * n], &result.standard_errors[k * n] + n));
  };
  if (range.options.intervals == Intervals::bootstrap) {
    for (std::size_t k = 0; k < range.count && range.waves.go_on(); range.waves.done = ++k) {
      if (is_usable(k))
        summariser.add(k, bootstrap(range, range.first + k, estimate(k), result.dof[k]));
    }
    return;
  }
  const std::size_t threads = range.waves.threads();
  for (std::size_t first = 0; first < range.count && range.waves.go_on();
       range.waves.done = first += threads * kFitsForEachThread) {
    in_parallel(std::min(threads * kFitsForEachThread, range.count - first), threads, 1,
                [&](std::size_t begin, std::size_t end) {
                  PosteriorSampler sampler(range);
                  Propagator propagator(result, n);
                  for (std::size_t k = first + begin; k < first + end; ++k) {
                    if (is_usable(k))
                      summariser.add(
                          k, sampler.draw(range.first + k, estimate(k), propagator.root_of(k)));
                  }
                });
  }
}

}  // namespace superlin::detail
