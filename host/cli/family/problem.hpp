// A family as the command line states it: the formula, its table, and the rows' starts and bounds.
#pragma once

#include "cli/session.hpp"
#include "io/report/families/family.hpp"

namespace superlin::cli {

class FamilyProblem {
 public:
  FamilyProblem(Arguments& arguments, Session& session, const std::string& formula);

  [[nodiscard]] std::size_t rows() const { return columns_.empty() ? 1 : columns_[0].size(); }
  /// About as many as a row's results have.
  [[nodiscard]] std::size_t numbers_in_a_row() const;
  /// Solves `count` rows from `first`.
  [[nodiscard]] Solutions solve(std::size_t first, std::size_t count,
                                const detail::Context& context) const;
  /// All but the results.
  [[nodiscard]] detail::FamilyRun describe() const;

 private:
  void state(const std::string& formula);
  void read_table(const Arguments& arguments, Session& session);
  void read_starts_and_bounds(const Arguments& arguments, Session& session);
  [[nodiscard]] const std::vector<std::string>& variables() const;
  [[nodiscard]] std::string id(std::size_t row) const;

  /// One of the two is set.
  std::optional<Objective> objective_;
  std::optional<ControlProblem> control_;
  std::vector<std::string> constants_;
  /// By constant.
  std::vector<std::vector<double>> columns_;
  std::vector<detail::FitKey> keys_;
  std::optional<double> date_origin_;
  Starts starts_;
  SolveOptions options_;
};

}  // namespace superlin::cli
