// The lowest point so far of each fit that is being guessed.
#pragma once

#include <algorithm>
#include <cmath>

#include "solve/sub_batch.hpp"

namespace superlin::detail {

class BestGuesses {
 public:
  /// A cost below this share of the response's squares is rounding.
  static constexpr double kExact = 1e-22;

  /// `found` has a row for each fit, in rising order.
  BestGuesses(SubBatch& found, std::size_t n) : found_(found), n_(n), squares_(found.size()) {}

  double* x(std::size_t fit) { return &found_.x[place(fit) * n_]; }
  [[nodiscard]] double value(std::size_t fit) const { return found_.value[place(fit)]; }
  [[nodiscard]] bool is_converged(std::size_t fit) const { return found_.converged(place(fit)); }
  /// The weighted sum of the response's squares.
  double& squares(std::size_t fit) { return squares_[place(fit)]; }
  /// By how much two costs must differ.
  double tie(std::size_t fit) { return kTie * value(fit) + kExact * squares(fit); }

  void take_lower(const SubBatch& sub_batch) {
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      const std::size_t fit = sub_batch.rows[k], own = place(fit);
      const double margin = !std::isfinite(value(fit))                     ? 0
                            : sub_batch.converged(k) && !is_converged(fit) ? -tie(fit)
                                                                           : tie(fit);
      if (!has_value(sub_batch.status[k]) || !(sub_batch.value[k] < value(fit) - margin)) continue;
      found_.value[own] = sub_batch.value[k];
      found_.status[own] = sub_batch.status[k];
      found_.iterations[own] = sub_batch.iterations[k];
      std::copy_n(&sub_batch.x[k * n_], n_, x(fit));
    }
  }
  /// Takes the points that are no higher, as another way to write the same fit.
  void take_equal(const SubBatch& sub_batch) {
    for (std::size_t k = 0; k < sub_batch.size(); ++k) {
      const std::size_t fit = sub_batch.rows[k];
      if (has_value(sub_batch.status[k]) && sub_batch.value[k] <= value(fit) + tie(fit))
        std::copy_n(&sub_batch.x[k * n_], n_, x(fit));
    }
  }

 private:
  static constexpr double kTie = 1e-7;

  [[nodiscard]] std::size_t place(std::size_t fit) const {
    const std::vector<std::size_t>& rows = found_.rows;
    return rows.back() - rows.front() + 1 == rows.size()
               ? fit - rows.front()
               : std::ranges::lower_bound(rows, fit) - rows.begin();
  }

  SubBatch& found_;
  std::size_t n_;
  std::vector<double> squares_;
};

}  // namespace superlin::detail
