// What is kept of a run of starts: of a block, of a process's share, or of the whole batch.
#pragma once

#include <cmath>

#include "core/batch/outcome.hpp"
#include "minimize/minima.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

class Summary {
 public:
  Summary(const core::Spec& spec, Distinct distinct, const std::vector<double>& direction,
          std::size_t most_minima = MinimaSet::kMostListed)
      : spec_(&spec), minima_(distinct, direction, most_minima) {}

  /// Minima are the same only among starts whose rows of these, so many wide, are equal.
  void tell_apart_by(Rows constants, std::size_t width) { constants_ = constants, width_ = width; }
  void add(const Block& block);
  void add(const ReducedResults& reduced);
  /// Its problems are the starts from `first`.
  void add(const SubBatch& sub_batch, std::size_t first, std::span<const double> trace);
  void merge(const Summary& later);
  void pack(Packer& packer) const;
  void merge_packed(Unpacker& unpacker);
  /// Starts that it has not seen count as cancelled.
  void report(std::size_t starts, Result& result) const;

 private:
  /// The result that ranks first so far.
  struct Leader {
    struct Facts {
      double value = HUGE_VAL, value_radius = 0;
      std::size_t start = 0, iterations = 0;
      Status status = Status::cancelled;
      bool kink = false;
      bool is_feasible = true;
      double violation = 0;
    };
    bool prefers_converged;
    Facts facts{};
    std::vector<double> x{}, multipliers{};

    /// Returns whether it leads now.
    bool offer(const Facts& other, std::span<const double> other_x);
    [[nodiscard]] std::optional<Solution> solution() const;
  };
  /// `point` is x, and then the radius of each coordinate.
  void offer(const core::Verdict<double>& verdict, const double* point, std::size_t start,
             std::size_t hits);
  [[nodiscard]] std::size_t problem_of(std::size_t row) const;
  void add_totals(const core::Totals& totals);
  void add_trace(std::span<const double> trace);

  const core::Spec* spec_;
  Rows constants_;
  std::size_t width_ = 0;
  core::Totals totals_{};
  std::size_t infeasible_ = 0;
  Leader best_{true}, lowest_{false};
  MinimaSet minima_;
  std::vector<double> trace_;
};

/// From a row of a trace.
Iterate iterate_in(const double* row, std::size_t n);

}  // namespace superlin::detail
