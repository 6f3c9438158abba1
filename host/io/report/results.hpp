// Results with the names that writers need.
#pragma once

#include "graph/function.hpp"
#include "io/report/output.hpp"
#include "io/table/fits/fit_table.hpp"
#include "superlin/superlin.hpp"

namespace superlin::detail {

/// A report needs every start's result, and the traces of this many for its map of two variables.
inline constexpr std::size_t kReportedStarts = 4000;

struct MinimizeRun {
  const std::vector<std::string>& variables;
  const Result& result;
  bool hopped = false;
};

struct FitRun {
  const FitTable& table;
  const FitResult& result;
  const FitOptions& options;
  /// The names of the derived quantities.
  std::vector<std::string> derived{};
  /// A report or a single fit has statistics unasked, but files and JSON then leave them out.
  bool writes_statistics = false;

  [[nodiscard]] const Function& model() const { return FunctionAccess::of(table.model); }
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
