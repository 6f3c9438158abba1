#include "solve/guess/best.hpp"

#include <algorithm>

#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

/// In log-likelihood: two guesses that end this close agree.
constexpr double kAgreement = 0.01;

}  // namespace

std::size_t BestGuesses::place(std::size_t fit) const {
  const std::vector<std::size_t>& rows = found_.rows;
  return rows.back() - rows.front() + 1 == rows.size()
             ? fit - rows.front()
             : std::ranges::lower_bound(rows, fit) - rows.begin();
}

bool BestGuesses::is_better(const SubBatch& sub_batch, std::size_t k) {
  const std::size_t fit = sub_batch.rows[k];
  if (!std::isfinite(value(fit))) return std::isfinite(sub_batch.value[k]);
  const bool mends = sub_batch.converged(k) && !is_converged(fit);
  // A likelihood that has not converged may be on its way up a spike.
  if (batch_.recipe.loss == Loss::likelihood && sub_batch.converged(k) != is_converged(fit))
    return mends;
  return sub_batch.value[k] < value(fit) + (mends ? tie(fit) : -tie(fit));
}

void BestGuesses::take_lower(const SubBatch& sub_batch) {
  for (std::size_t k = 0; k < sub_batch.size(); ++k) {
    const std::size_t fit = sub_batch.rows[k], own = place(fit);
    Tally& so_far = tallies_[own];
    so_far.evaluations += sub_batch.gradients[k];
    if (!has_value(sub_batch.status[k])) continue;
    const double found = sub_batch.value[k];
    const bool agrees = std::abs(found - value(fit)) <=
                        kAgreement * likelihood_unit(batch_, found, batch_.observations.size(fit)) +
                            kExact * so_far.squares;
    ++so_far.tried;
    so_far.agreeing += agrees ? 1 : 0;
    if (!is_better(sub_batch, k)) continue;
    if (!agrees) so_far.agreeing = 1, so_far.has_improved = true;
    found_.value[own] = found;
    found_.status[own] = sub_batch.status[k];
    found_.iterations[own] = sub_batch.iterations[k];
    std::copy_n(&sub_batch.x[k * n_], n_, x(fit));
  }
}

void BestGuesses::take_equal(const SubBatch& sub_batch) {
  for (std::size_t k = 0; k < sub_batch.size(); ++k) {
    const std::size_t fit = sub_batch.rows[k];
    if (has_value(sub_batch.status[k]) && sub_batch.value[k] <= value(fit) + tie(fit))
      std::copy_n(&sub_batch.x[k * n_], n_, x(fit));
  }
}

}  // namespace superlin::detail
