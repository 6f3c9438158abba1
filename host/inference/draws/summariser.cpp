#include "inference/draws/summariser.hpp"

#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "inference/propagation.hpp"

namespace superlin::detail {

Summariser::Summariser(const FitRange& range, FitResult& result)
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

void Summariser::add(std::size_t k, const Sample& sample) const {
  Draws& draws = result_.draws;
  if (!draws.failed.empty()) draws.failed[k] = sample.failed;
  if (sample.rows.empty() && sample.summaries.empty()) return;
  draws.ok[k] = sample.is_trusted ? 1 : 0;
  for (std::size_t i = 0, at = k * width_; i < width_; ++i, ++at) {
    double* ends = i < n_ ? &result_.intervals[2 * (k * n_ + i)]
                          : &draws.derived_intervals[2 * (k * (width_ - n_) + i - n_)];
    const core::Summary summary =
        i < sample.summaries.size()
            ? sample.summaries[i]
            : summarise(i < n_ ? sample.column(i) : derived_column(i - n_, sample), sample.chains,
                        range_.options.confidence);
    draws.mean[at] = summary.mean, draws.sd[at] = summary.sd, draws.median[at] = summary.median;
    draws.ess[at] = summary.mixing.ess, draws.rhat[at] = summary.mixing.rhat;
    ends[0] = summary.low, ends[1] = summary.high;
  }
  // Those that are kept are spread evenly over each chain, and row r is again of chain r % chains.
  const std::size_t wanted = range_.options.keep_draws ? range_.options.draws : 0,
                    chains = sample.chains;
  const std::size_t length = sample.size() / chains,
                    kept_length = std::min((wanted + chains - 1) / chains, length);
  for (std::size_t row = 0; row < std::min(wanted, sample.size()); ++row)
    std::copy_n(&sample.rows[(row / chains * length / kept_length * chains + row % chains) * n_],
                n_, &draws.kept[(k * wanted + row) * n_]);
}

std::vector<double> Summariser::derived_column(std::size_t d, const Sample& sample) const {
  const auto& [quantity, parameters] = derived_[d];
  std::vector<double> values, own(parameters.size()), scratch;
  for (std::size_t at = 0; at < sample.rows.size(); at += n_) {
    for (std::size_t i = 0; i < own.size(); ++i) own[i] = sample.rows[at + parameters[i]];
    values.push_back(quantity(own.data(), nullptr, scratch));
  }
  return values;
}

bool can_draw_from(const FitResult& result, std::size_t k, std::size_t n) {
  return result.status[k] == Status::converged &&
         std::isfinite(
             std::reduce(&result.standard_errors[k * n], &result.standard_errors[k * n] + n));
}

}  // namespace superlin::detail
