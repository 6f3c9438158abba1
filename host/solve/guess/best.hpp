// The lowest point so far of each fit that is being guessed, and how well the guesses agree on it.
#pragma once

#include <cmath>

#include "solve/sub_batch.hpp"

namespace superlin::detail {

class BestGuesses {
 public:
  /// A cost below this share of the response's squares is rounding.
  static constexpr double kExact = 1e-22;

  struct Tally {
    /// The weighted sum of the response's squares.
    double squares = 0;
    double evaluations = 0;
    /// The guesses that were solved, and those that ended at the best value.
    std::size_t tried = 0, agreeing = 0;
    /// Whether the best value has clearly fallen since this was last cleared.
    bool has_improved = false;
    /// The rounds since then.
    std::size_t idle_rounds = 0;
  };

  /// `found` has a row for each fit, in rising order.
  BestGuesses(const Batch& batch, SubBatch& found)
      : batch_(batch), found_(found), n_(batch.spec.n), tallies_(found.size()) {}

  double* x(std::size_t fit) { return &found_.x[place(fit) * n_]; }
  [[nodiscard]] double value(std::size_t fit) const { return found_.value[place(fit)]; }
  [[nodiscard]] bool is_converged(std::size_t fit) const { return found_.converged(place(fit)); }
  Tally& tally(std::size_t fit) { return tallies_[place(fit)]; }
  /// By how much two costs must differ.
  double tie(std::size_t fit) { return kTie * std::abs(value(fit)) + kExact * tally(fit).squares; }

  /// Takes the solves of independent guesses.
  void take_lower(const SubBatch& sub_batch);
  /// Takes the points that are no higher, as another way to write the same fit.
  void take_equal(const SubBatch& sub_batch);

 private:
  static constexpr double kTie = 1e-7;

  [[nodiscard]] std::size_t place(std::size_t fit) const;
  bool is_better(const SubBatch& sub_batch, std::size_t k);

  const Batch& batch_;
  SubBatch& found_;
  std::size_t n_;
  std::vector<Tally> tallies_;
};

}  // namespace superlin::detail
