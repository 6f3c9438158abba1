// A family's results, as the terminal, --json, --out and --report show them.
#pragma once

#include "io/report/grid.hpp"

namespace superlin::detail {

struct FamilyRun {
  /// In a control problem the variables are its controls, and then its parameters.
  std::vector<std::string> variables, constants, states;
  std::size_t controls = 0, intervals = 0;
  bool has_table = true, has_sensitivities = false;
  /// The counts, the time and the device of the whole run, with no arrays.
  Solutions totals;

  /// Visits the results in order, a part at a time, until it returns false.
  std::function<void(const std::function<bool(std::size_t first, const Solutions&)>&)>
      for_each_part;
  std::function<std::string(std::size_t row)> id;
  std::function<double(std::size_t row, std::size_t k)> constant;

  [[nodiscard]] bool is_control() const { return intervals > 0; }
  /// The variables that have one value each.
  [[nodiscard]] std::span<const std::string> plain_variables() const {
    return std::span(variables).subspan(controls);
  }
};

/// One row of a part.
struct FamilyRow {
  const FamilyRun& run;
  const Solutions& part;
  std::size_t k, number;

  [[nodiscard]] std::span<const double> of(const std::vector<double>& column) const {
    const std::size_t width = column.size() / part.status.size();
    return std::span(column).subspan(k * width, width);
  }
  [[nodiscard]] std::span<const double> plain_x() const {
    return of(part.x).subspan(run.intervals * run.controls);
  }
  [[nodiscard]] double control(std::size_t interval, std::size_t i) const {
    return of(part.x)[interval * run.controls + i];
  }
  [[nodiscard]] double state(std::size_t node, std::size_t i) const {
    return of(part.states)[node * run.states.size() + i];
  }
  /// By constant. A control stands for its first interval.
  [[nodiscard]] std::span<const double> slopes(std::size_t variable) const {
    const std::size_t place =
        variable < run.controls ? variable : variable + (run.intervals - 1) * run.controls;
    return of(part.dx).subspan(place * run.constants.size(), run.constants.size());
  }
  [[nodiscard]] double time(std::size_t node) const {
    return part.duration[k] * static_cast<double>(node) / static_cast<double>(run.intervals);
  }
};

/// Visits the first `most` rows.
void for_each_row(const FamilyRun& run, const std::function<void(const FamilyRow&)>& visit,
                  std::size_t most = SIZE_MAX);

std::string headline(const FamilyRun& run);
Grid problems_grid(const FamilyRun& run, std::size_t most_rows);
void write_text(Output& out, const FamilyRun& run);
void write_json(Output& out, const FamilyRun& run);
void write_csv(Output& out, const FamilyRun& run);
/// A row for each node of each control problem.
void write_histories(Output& out, const FamilyRun& run);
/// `title` is the formula.
void write_report(Output& out, std::string_view title, const FamilyRun& run);

}  // namespace superlin::detail
