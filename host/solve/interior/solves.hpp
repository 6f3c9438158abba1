// Solves of the interior-point method, by column: their starts, and then their results.
#pragma once

#include "engine/interior.hpp"

namespace superlin::detail {

struct InteriorSolves {
  using Cell = core::interior::ResultCell;
  /// In the cell kIsOnKink, where the verdict has taken both sides of the kink into account.
  static constexpr double kOnLiftedKink = 2;

  InteriorSolves(const core::interior::Shape& of, bool with_slopes)
      : shape(&of), has_slopes(with_slopes) {}

  const core::interior::Shape* shape;
  bool has_slopes;
  /// Each solve's row of the bounds and the constants.
  std::vector<std::size_t> rows;
  std::vector<double> starts;
  /// The results, as in core::interior::Problems. Under Opening::active_set, the multipliers are
  /// given too.
  std::vector<double> results, x, multipliers, lengths, value_slopes, x_slopes;

  [[nodiscard]] std::size_t size() const { return rows.size(); }
  /// Returns the copy of the start, which may still be changed.
  std::span<double> add(std::size_t row, std::span<const double> start);
  /// Makes room for the results, and makes every solve `cancelled`.
  void clear_results();

  [[nodiscard]] double& at(std::size_t k, Cell cell) {
    return results[k * core::interior::kResultCells + cell];
  }
  [[nodiscard]] double at(std::size_t k, Cell cell) const {
    return results[k * core::interior::kResultCells + cell];
  }
  [[nodiscard]] Status status(std::size_t k) const {
    return static_cast<Status>(static_cast<int>(at(k, Cell::kStatus)));
  }
  void set_status(std::size_t k, Status status) {
    at(k, Cell::kStatus) = static_cast<double>(status);
  }
  [[nodiscard]] bool converged(std::size_t k) const { return status(k) == Status::converged; }
  [[nodiscard]] double value(std::size_t k) const { return at(k, Cell::kValue); }
  [[nodiscard]] bool is_feasible(std::size_t k) const { return at(k, Cell::kIsFeasible) != 0; }
  /// Solve k's part of a column.
  [[nodiscard]] std::span<const double> of(const std::vector<double>& column, std::size_t k) const {
    return std::span(column).subspan(k * (column.size() / size()), column.size() / size());
  }

  /// Whether solve k is feasible, and lower than the other by more than their errors.
  [[nodiscard]] bool is_clearly_below(std::size_t k, const InteriorSolves& other,
                                      std::size_t at) const;
  /// Of two solves of one problem, a converged one is better, and then a feasible one, and then the
  /// lower or the less infeasible.
  [[nodiscard]] bool is_better(std::size_t k, const InteriorSolves& other, std::size_t at) const;
  /// Takes the other's result, but for its iterations and rounds.
  void adopt(std::size_t k, const InteriorSolves& other, std::size_t at);
  /// Adds the other's iterations and rounds to its own.
  void charge(std::size_t k, const InteriorSolves& other, std::size_t at);
};

}  // namespace superlin::detail
