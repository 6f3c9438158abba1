#include "fit/fixed.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "inference/groups/parameter_map.hpp"
#include "inference/propagation.hpp"
#include "model/distributions/families.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

/// Whether the arrays by parameter are on the host and well formed. The fit itself refuses others.
bool has_plain_rows(const Starts& starts, const FitOptions& options, std::size_t n) {
  const auto is_plain = [&](const Numbers* numbers) {
    const Numbers::Raw raw = numbers->raw();
    return !raw.is_on_device && (raw.size <= 1 || raw.size % n == 0);
  };
  return std::ranges::all_of(std::array{&starts.points, &starts.box.lower, &starts.box.upper,
                                        &options.bounds.lower, &options.bounds.upper},
                             is_plain) &&
         starts.points.raw().size != 1 &&
         std::ranges::all_of(starts.log_scale, [&](std::size_t i) { return i < n; });
}

/// Those that must stay parameters even if fixed, as something beside the curve refers to them. A
/// spread that is a number would also change the units of the rss.
std::vector<std::size_t> named_elsewhere(const Function& model, const FitOptions& options) {
  std::vector<std::size_t> found;
  const auto add = [&](const std::vector<std::size_t>& more) {
    found.insert(found.end(), more.begin(), more.end());
  };
  add(shared_parameters(model, options));
  for (const Objective& quantity : options.derive) add(parameters_of(quantity, model));
  for (const Constraint& constraint : model.constraints)
    add(variables_under(model.graph, constraint.gap));
  for (const Distribution& own : model.distributions) {
    if (!own.response) add(variables_under(model.graph, own.observed));
    for (std::size_t k = 0; k < own.arguments.size(); ++k) {
      if (is_spread(own.family, k)) add(variables_under(model.graph, own.arguments[k]));
    }
  }
  return found;
}

}  // namespace

FixedParameters::FixedParameters(const Function& model, const Starts& starts,
                                 const FitOptions& options) {
  const std::size_t n = model.variables.size();
  if (options.bounds.lower.raw().size != n || options.bounds.upper.raw().size != n ||
      model.calls_back() || options.results_on_device ||
      options.intervals == Intervals::posterior || options.intervals == Intervals::bootstrap ||
      !has_plain_rows(starts, options, n))
    return;
  const std::span<const double> lower = options.bounds.lower.view(),
                                upper = options.bounds.upper.view();
  if (std::ranges::equal(lower, upper, std::not_equal_to())) return;
  const std::vector<std::size_t> kept = named_elsewhere(model, options);
  values_.assign(n, std::nan(""));
  for (std::size_t i = 0; i < n; ++i) {
    if (lower[i] == upper[i] && std::isfinite(lower[i]) && std::ranges::count(kept, i) == 0) {
      values_[i] = lower[i];
    } else {
      free_.push_back(i);
    }
  }
  if (free_.empty()) values_.clear();
}

std::shared_ptr<const Function> FixedParameters::without(const Function& model) const {
  return model.programs.get<Function>(fmt::format("fixed {}", fmt::join(values_, " ")), [&] {
    std::shared_ptr<Function> result = model.copy();
    Graph& graph = result->graph;
    for (NodeId* root : result->roots()) {
      graph.substitute({root, 1}, [&](NodeId id) {
        if (graph[id].op != Op::variable) return kNoNode;
        const std::size_t i = graph[id].index();
        return std::isnan(values_[i])
                   ? graph.leaf(Op::variable, std::ranges::find(free_, i) - free_.begin())
                   : graph.constant(values_[i]);
      });
    }
    result->variables.clear();
    for (const std::size_t i : free_) result->variables.push_back(model.variables[i]);
    return result;
  });
}

Numbers FixedParameters::free_columns(const Numbers& rows) const {
  const std::span<const double> given = rows.view();
  if (given.size() <= 1) return rows;
  std::vector<double> kept;
  for (std::size_t row = 0; row < given.size(); row += values_.size()) {
    for (const std::size_t i : free_) kept.push_back(given[row + i]);
  }
  return kept;
}

Starts FixedParameters::without(Starts starts) const {
  for (Numbers* rows : {&starts.points, &starts.box.lower, &starts.box.upper})
    *rows = free_columns(*rows);
  std::erase_if(starts.log_scale, [&](std::size_t i) { return !std::isnan(values_[i]); });
  for (std::size_t& i : starts.log_scale) i = std::ranges::find(free_, i) - free_.begin();
  return starts;
}

FitOptions FixedParameters::without(FitOptions options) const {
  options.bounds = {free_columns(options.bounds.lower), free_columns(options.bounds.upper)};
  return options;
}

void FixedParameters::restore(FitResult& result) const {
  const std::size_t n = values_.size(), count = free_.size(), fits = result.status.size();
  const std::vector<double> estimates = result.parameters;
  // In an array, each free parameter has `each` numbers in a row, and a fit has one or more rows.
  const auto widen = [&]<class T>(std::vector<T>& all, std::size_t each, const auto& fixed_entry) {
    if (all.empty()) return;
    const std::size_t rows = all.size() / (count * each);
    std::vector<T> wide;
    wide.reserve(rows * n * each);
    auto next = all.begin();
    for (std::size_t row = 0; row < rows; ++row) {
      const bool has_failed = std::isnan(estimates[row / (rows / fits) * count]);
      for (std::size_t i = 0; i < n; ++i) {
        for (std::size_t k = 0; k < each; ++k)
          wide.push_back(std::isnan(values_[i]) ? *next++ : fixed_entry(i, has_failed));
      }
    }
    all = std::move(wide);
  };
  const double unknown = std::nan("");
  const auto value = [&](std::size_t i, bool has_failed) {
    return has_failed ? unknown : values_[i];
  };
  const auto zero = [&](std::size_t, bool has_failed) { return has_failed ? unknown : 0; };
  const auto none = [&](std::size_t, bool) { return unknown; };
  const auto no_flag = [](std::size_t, bool) { return std::uint8_t{0}; };
  widen(result.parameters, 1, value), widen(result.intervals, 2, value);
  widen(result.standard_errors, 1, zero);
  widen(result.statistics.at_bound, 1, no_flag), widen(result.interval_at_bound, 2, no_flag);
  widen(result.covariance, 1, zero), widen(result.covariance, n, zero);
  widen(result.statistics.correlation, 1, none), widen(result.statistics.correlation, n, none);
  const std::vector<double> ends = std::exchange(result.ends.parameters, {});
  for (auto next = ends.begin(); next != ends.end();) {
    const bool has_failed = std::isnan(*next);
    for (std::size_t i = 0; i < n; ++i)
      result.ends.parameters.push_back(std::isnan(values_[i]) ? *next++ : value(i, has_failed));
  }
  std::vector<double>& roots = result.covariance_root;
  widen(roots, 1, zero), widen(roots, n, zero);
  // A fit that has no root is known by its first entry.
  for (std::size_t at = 0; at < roots.size(); at += n * n) {
    if (std::isnan(roots[at + free_[0] * (n + 1)])) std::fill_n(&roots[at], n * n, unknown);
  }
}

}  // namespace superlin::detail
