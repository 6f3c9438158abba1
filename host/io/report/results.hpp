// Results with the names that writers need.
#pragma once

#include <algorithm>

#include "graph/function.hpp"
#include "inference/diagnostics/rows.hpp"
#include "io/report/output.hpp"
#include "io/table/fits/fit_table.hpp"
#include "superlin/superlin.hpp"

namespace superlin::detail {

/// A report needs every start's result, and the traces of this many for its map of two variables.
inline constexpr std::size_t kReportedStarts = 4000;

/// In a report of up to so many fits, each has a full figure, and its draws.
inline constexpr std::size_t kMostFullFigures = 6;
/// The terminal and a report list the outliers of up to so many points without being asked.
inline constexpr std::size_t kMostPointsScreenedUnasked = 50'000;

struct MinimizeRun {
  const std::vector<std::string>& variables;
  const Result& result;
  bool hopped = false;
};

/// Of a batch that is an image or a volume.
struct BatchShape {
  std::vector<std::size_t> extents{};
  bool is_first_axis_fastest = false;
  /// As in NIfTI: the first axis runs to the right and the second upward.
  bool is_anatomical = false;
};

struct Versus;

struct FitRun {
  const FitTable& table;
  const FitResult& result;
  const FitOptions& options;
  /// The names of the derived quantities.
  std::vector<std::string> derived{};
  /// A report or a single fit has statistics unasked, but files and JSON then leave them out.
  bool writes_statistics = false;
  /// Where `result` is a part of the run, the number of its first fit. What follows counts the
  /// whole run's fits.
  std::size_t first = 0;
  const Versus* versus = nullptr;
  /// Null where they were not looked for. Files and JSON have them only if they were asked for.
  const std::vector<Outlier>* outliers = nullptr;
  bool writes_outliers = false;
  /// A stack's table has neither ids nor data, which are read for one pixel at a time.
  std::function<std::string(std::size_t)> read_id{};
  std::function<Data(std::size_t)> read_data{};
  BatchShape shape{};
  /// As Labels::axis.
  Numbers axis{};

  [[nodiscard]] const Function& model() const { return FunctionAccess::of(table.model); }
  [[nodiscard]] std::string id(std::size_t fit) const {
    return read_id ? read_id(first + fit) : table.ids[first + fit];
  }
  /// Of the whole run, where the table has the data.
  [[nodiscard]] std::size_t fits() const {
    return table.ids.empty() ? result.status.size() : table.ids.size();
  }
  [[nodiscard]] bool has_curves() const {
    return (read_data || table.data.y.raw().size > 0) && !model().model_callback;
  }
  [[nodiscard]] FitRows rows(std::size_t fit) const {
    return read_data ? FitRows(model(), read_data(first + fit), 1, 0)
                     : FitRows(model(), table.data, fits(), first + fit);
  }
  [[nodiscard]] std::span<const Outlier> outliers_in(std::size_t fit) const {
    if (outliers == nullptr) return {};
    return {std::ranges::lower_bound(*outliers, first + fit, {}, &Outlier::fit),
            std::ranges::upper_bound(*outliers, first + fit, {}, &Outlier::fit)};
  }
};

/// The models of --versus beside the main one.
struct Versus {
  /// The main model's comes first.
  std::vector<std::string> formulas;
  std::vector<FitRun> rivals;
  ModelChoice choice;
  /// The main model's, by fit.
  std::vector<std::int64_t> main_dof{};

  /// For a fit of the whole run; -1 where there is no choice.
  [[nodiscard]] int best(std::size_t fit) const { return choice.best[choice.is_global ? 0 : fit]; }
  /// Whether the test of nested models goes against the AICc: it favours the main model, which has
  /// lost to a smaller one.
  [[nodiscard]] bool is_disputed(std::size_t fit) const;
  /// Whether the main model has lost to a smaller one by both measures, so that its estimates mean
  /// little.
  [[nodiscard]] bool is_rejected(std::size_t fit) const {
    return !choice.is_global && best(fit) > 0 && !is_disputed(fit) &&
           rivals[best(fit) - 1].result.dof[fit] > main_dof[fit];
  }
};

/// The parameters of fit k that have a flag set. Each has the same number of flags.
inline std::vector<std::string> flagged_parameters(const FitRun& run,
                                                   const std::vector<std::uint8_t>& flags,
                                                   std::size_t k) {
  const auto& names = run.table.model.parameters();
  const std::size_t each = flags.size() / run.result.status.size() / names.size();
  std::vector<std::string> found;
  for (std::size_t i = 0, at = k * names.size() * each; i < names.size(); ++i, at += each) {
    if (flags[at] != 0 || flags[at + each - 1] != 0) found.push_back(names[i]);
  }
  return found;
}

/// One method's line of a comparison. Work is the mean for a start.
struct MethodRun {
  Method method;
  std::size_t starts = 0;
  double converged = 0, iterations = 0, gradients = 0, hessians = 0, seconds = 0;
  /// NaN where no start shows one.
  double order = 0;
  /// Of one start, the same for every method.
  std::vector<Iterate> trace{};
};

struct Comparison {
  bool exact = false;
  Device device = Device::cpu;
  std::vector<MethodRun> methods;
};

inline std::size_t total(const std::map<Status, std::size_t>& statuses) {
  std::size_t sum = 0;
  for (const auto& [status, count] : statuses) sum += count;
  return sum;
}

void write_text(Output& out, const MinimizeRun& run);
void write_text(Output& out, const FitRun& run);
void write_text(Output& out, const Comparison& comparison);

void write_json(Output& out, const MinimizeRun& run);
void write_json(Output& out, const FitRun& run);
void write_json(Output& out, const Comparison& comparison);

void write_csv(Output& out, const MinimizeRun& run);
/// A later part of a run has no header.
void write_csv(Output& out, const FitRun& run, bool has_header = true);
/// A table with a row for each draw, or an array of fits, draws and parameters.
void write_draws(Output& out, const FitRun& run, bool as_npy);
/// A row for each start of a single fit.
void write_ends(Output& out, const FitRun& run);
void write_trace(Output& out, const MinimizeRun& run);

/// `title` is the formula.
void write_report(Output& out, std::string_view title, const MinimizeRun& run);
void write_report(Output& out, std::string_view title, const FitRun& run);
void write_report(Output& out, std::string_view title, const Comparison& comparison);

}  // namespace superlin::detail
