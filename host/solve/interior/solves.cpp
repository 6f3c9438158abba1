#include "solve/interior/solves.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

std::span<double> InteriorSolves::add(std::size_t row, std::span<const double> start) {
  rows.push_back(row);
  starts.insert(starts.end(), start.begin(), start.end());
  return std::span(starts).last(start.size());
}

void InteriorSolves::clear_results() {
  const double missing = std::nan("");
  results.assign(size() * core::interior::kResultCells, 0);
  for (std::size_t k = 0; k < size(); ++k) {
    set_status(k, Status::cancelled);
    at(k, Cell::kValue) = at(k, Cell::kViolation) = at(k, Cell::kGradientNorm) = missing;
  }
  x.assign(size() * shape->n, missing);
  multipliers.resize(size() * shape->m);
  lengths.resize(size() * shape->groups);
  value_slopes.assign(has_slopes ? size() * shape->constants : 0, missing);
  x_slopes.assign(value_slopes.size() * shape->reported, missing);
}

bool InteriorSolves::is_clearly_below(std::size_t k, const InteriorSolves& other,
                                      std::size_t at) const {
  const double others = other.at(at, Cell::kValueRadius), own = this->at(k, Cell::kValueRadius);
  // A point with no verdict has no multipliers to show what it gains by its violation.
  constexpr double kGainByViolation = 1e-8;
  // Dependent rows can have multipliers of any size, and so any radius. At one minimum the smaller
  // radius holds for both.
  const double margin =
      converged(k) ? 2 * std::min(own, others) : others + kGainByViolation * std::abs(value(k));
  return is_feasible(k) && value(k) < other.value(at) - margin;
}

bool InteriorSolves::is_better(std::size_t k, const InteriorSolves& other, std::size_t at) const {
  const auto rank = [](const InteriorSolves& of, std::size_t index) {
    const bool has_value = std::isfinite(of.value(index) + of.at(index, Cell::kViolation));
    const double measure = of.is_feasible(index) ? of.value(index) : of.at(index, Cell::kViolation);
    return std::tuple(of.status(index) == Status::cancelled, !of.converged(index), !has_value,
                      !of.is_feasible(index), has_value ? measure : 0);
  };
  return rank(*this, k) < rank(other, at);
}

void InteriorSolves::adopt(std::size_t k, const InteriorSolves& other, std::size_t at) {
  const double iterations = this->at(k, Cell::kIterations), rounds = this->at(k, Cell::kRounds);
  for (const auto column :
       {&InteriorSolves::results, &InteriorSolves::x, &InteriorSolves::multipliers,
        &InteriorSolves::lengths, &InteriorSolves::value_slopes, &InteriorSolves::x_slopes}) {
    const std::span<const double> from = other.of(other.*column, at);
    std::ranges::copy(from, (this->*column).data() + k * from.size());
  }
  this->at(k, Cell::kIterations) = iterations, this->at(k, Cell::kRounds) = rounds;
}

void InteriorSolves::charge(std::size_t k, const InteriorSolves& other, std::size_t at) {
  for (const Cell cell : {Cell::kIterations, Cell::kRounds})
    this->at(k, cell) += other.at(at, cell);
}

}  // namespace superlin::detail
