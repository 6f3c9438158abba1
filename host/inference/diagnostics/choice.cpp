// choose(): AICc, Akaike's weights and the tests of nested models.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/refuse.hpp"
#include "inference/quantiles.hpp"
#include "superlin/fits/diagnostics.hpp"

namespace superlin {
namespace detail {
namespace {

using Compared = std::vector<std::reference_wrapper<const FitResult>>;

/// All that a choice reads of one model.
struct Evidence {
  /// NaN where the fit failed.
  double log_likelihood = 0;
  /// `parameters` leaves out an unknown spread.
  double points = 0, parameters = 0;
  bool has_unknown_spread = false;

  [[nodiscard]] double estimated() const { return parameters + (has_unknown_spread ? 1 : 0); }
  [[nodiscard]] double aicc() const {
    const double k = estimated();
    if (std::isnan(log_likelihood) || points > k + 1)
      return -2 * log_likelihood + 2 * k + 2 * k * (k + 1) / (points - k - 1);
    return HUGE_VAL;
  }
};

Evidence evidence_of(const FitResult& result, std::size_t fit) {
  const Statistics& found = result.statistics;
  const auto points = static_cast<double>(found.points[fit]);
  Evidence own{found.log_likelihood[fit], points, points - static_cast<double>(result.dof[fit]),
               found.has_unknown_spread[fit] != 0};
  if (own.has_unknown_spread && result.rss[fit] == 0) own.log_likelihood = HUGE_VAL;
  if (result.status[fit] == Status::infeasible) own.log_likelihood = std::nan("");
  return own;
}

/// Of the fits that are included. Separate fits get one spread, as shared ones have.
Evidence total_evidence(const FitResult& result, const std::vector<bool>& is_included) {
  Evidence total;
  double rss = 0, log_variances = 0;
  for (std::size_t fit = 0; fit < result.status.size(); ++fit) {
    if (result.global ? std::isnan(result.rss[fit]) : !is_included[fit]) continue;
    const Evidence own = evidence_of(result, fit);
    total.points += own.points, total.parameters += own.parameters;
    total.has_unknown_spread = own.has_unknown_spread;
    rss += result.rss[fit];
    // A curve that is met exactly has no log L of its own from which to recover its sigmas.
    if (result.rss[fit] == 0 && own.has_unknown_spread) {
      total.log_likelihood -= own.points * (std::log(2 * std::numbers::pi) + 1) / 2;
      continue;
    }
    total.log_likelihood += own.log_likelihood;
    log_variances += own.points * std::log(result.rss[fit] / own.points);
  }
  if (result.global) {
    total.log_likelihood = result.global->log_likelihood.value_or(std::nan(""));
    total.parameters = total.points - static_cast<double>(result.global->dof);
  } else if (total.has_unknown_spread) {
    total.log_likelihood += (log_variances - total.points * std::log(rss / total.points)) / 2;
  }
  if (total.points == 0) total.log_likelihood = std::nan("");
  return total;
}

double p_value(const Evidence& first, const Evidence& other) {
  const auto& [small, large] = std::minmax(first, other, [](const Evidence& a, const Evidence& b) {
    return a.estimated() < b.estimated();
  });
  const double added = large.estimated() - small.estimated(), dof = large.points - large.parameters;
  if (added == 0 || std::isnan(small.log_likelihood) || std::isnan(large.log_likelihood))
    return std::nan("");
  if (large.log_likelihood <= small.log_likelihood) return 1;
  const double gain = 2 * (large.log_likelihood - small.log_likelihood);
  if (!small.has_unknown_spread || !large.has_unknown_spread) return chi_square_tail(gain, added);
  // The ratio of the two sums of squares is exp(gain / points).
  return dof > 0 ? f_tail(std::expm1(gain / large.points) * dof / added, added, dof) : std::nan("");
}

void add_row(std::vector<Evidence> models, bool is_finished, ModelChoice& choice) {
  const auto has_value = [](const Evidence& own) { return !std::isnan(own.log_likelihood); };
  const auto first = std::ranges::find_if(models, has_value);
  if (!is_finished || std::ranges::any_of(models, [&](const Evidence& own) {
        return has_value(own) && own.points != first->points;
      })) {
    for (Evidence& own : models) own.log_likelihood = std::nan("");
  }
  int best = -1;
  std::pair lowest{HUGE_VAL, 0.0};
  for (std::size_t k = 0; k < models.size(); ++k) {
    const std::pair rank{choice.aicc.emplace_back(models[k].aicc()), models[k].estimated()};
    if (rank.first < HUGE_VAL && rank < lowest) lowest = rank, best = static_cast<int>(k);
    choice.p.push_back(p_value(models[0], models[k]));
  }
  choice.best.push_back(best);
  double sum = 0;
  for (std::size_t k = 0; k < models.size(); ++k) {
    const double above = models[k].aicc() - lowest.first;
    // Two exact fits differ by NaN, and the smaller model has all the weight.
    const double weight = std::cmp_equal(k, best) ? 1 : above >= 0 ? std::exp(-above / 2) : 0;
    choice.weights.push_back(best >= 0 && has_value(models[k]) ? weight : std::nan(""));
    sum += weight;
  }
  for (double& weight : std::span(choice.weights).last(models.size())) weight /= sum;
}

void check_comparable(const Compared& results) {
  if (results.size() < 2) refuse("a choice needs the results of at least two models");
  const std::size_t fits = results[0].get().status.size();
  for (const FitResult& result : results) {
    const Statistics& found = result.statistics;
    if (result.status.size() != fits)
      refuse("a choice needs fits of the same data, and these batches have {} and {} fits", fits,
             result.status.size());
    if (found.log_likelihood.size() != fits || found.points.size() != fits ||
        found.has_unknown_spread.size() != fits || result.rss.size() != fits ||
        result.dof.size() != fits)
      refuse("a choice needs results on the host, with their statistics");
  }
}

}  // namespace
}  // namespace detail

ModelChoice choose(const std::vector<std::reference_wrapper<const FitResult>>& results) {
  using namespace detail;
  check_comparable(results);
  const std::size_t fits = results[0].get().status.size();
  const auto any_has = [&](std::size_t fit, Status status) {
    return std::ranges::any_of(results,
                               [&](const FitResult& own) { return own.status[fit] == status; });
  };
  ModelChoice choice;
  choice.is_global =
      std::ranges::any_of(results, [](const FitResult& own) { return own.global.has_value(); });
  std::vector<Evidence> models(results.size());
  for (std::size_t fit = 0; fit < fits && !choice.is_global; ++fit) {
    for (std::size_t k = 0; k < results.size(); ++k) models[k] = evidence_of(results[k], fit);
    add_row(models, !any_has(fit, Status::skipped) && !any_has(fit, Status::cancelled), choice);
  }
  if (!choice.is_global) return choice;

  std::vector<bool> is_included(fits);
  bool is_finished = true;
  for (std::size_t fit = 0; fit < fits; ++fit) {
    std::size_t with = 0, without = 0;
    for (const FitResult& own : results) {
      if (own.global) ++(std::isnan(own.rss[fit]) ? without : with);
    }
    is_included[fit] = without == 0;
    is_finished = is_finished && (with == 0 || without == 0) && !any_has(fit, Status::cancelled);
  }
  for (std::size_t k = 0; k < results.size(); ++k)
    models[k] = total_evidence(results[k], is_included);
  add_row(models, is_finished, choice);
  return choice;
}

}  // namespace superlin
