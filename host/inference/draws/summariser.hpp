// Writes each fit's row of the results from its draws.
#pragma once

#include "inference/draws/sample.hpp"
#include "model/structure.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Several threads may call it, for different fits.
class Summariser {
 public:
  Summariser(const FitRange& range, FitResult& result);

  /// Whether a sample needs its rows even where it has its summaries.
  [[nodiscard]] bool wants_rows() const { return range_.options.keep_draws || width_ > n_; }
  void add(std::size_t k, const Sample& sample) const;

 private:
  [[nodiscard]] std::vector<double> derived_column(std::size_t d, const Sample& sample) const;

  const FitRange& range_;
  FitResult& result_;
  std::size_t n_, width_;
  std::vector<std::pair<Part, std::vector<std::size_t>>> derived_;
};

/// A fit that its data leave open has a posterior with no end, and refits that wander.
bool can_draw_from(const FitResult& result, std::size_t k, std::size_t n);

}  // namespace superlin::detail
