#include "fit/rows/faults.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/open.hpp"
#include "inference/predictor.hpp"
#include "model/distributions/families.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostNotes = 5, kMostExamined = 1000;

std::string stage_fault(const Function& model, const Stages& stages, const UserRows& rows,
                        std::size_t fit) {
  return row_fault(stages, rows.source, fit, column_names(model));
}

/// Why the integration fails at the fit's start, or nothing. A start that was not given is all
/// ones.
std::string integration_fault(const Function& model, const SourceRows& source, std::size_t fit,
                              const Starts& starts) {
  const std::size_t n = model.variables.size();
  const Numbers::Raw raw = starts.points.raw();
  const std::span<const double> given =
      raw.is_on_device ? std::span<const double>() : starts.points.view();
  std::vector<double> start(n, std::nan(""));
  for (std::size_t i = 0; i < n && !given.empty(); ++i)
    start[i] = given[(fit * n + i) % given.size()];
  const auto is_missing = [](double value) { return std::isnan(value); };
  const std::string where = std::ranges::any_of(start, is_missing) ? "from a start of 1, " : "";
  std::ranges::replace_if(start, is_missing, 1);
  std::vector<std::vector<double>> columns(source.columns.size());
  for (std::size_t c = 0; c < columns.size(); ++c) {
    for (std::size_t row = 0; row < source.size(fit); ++row)
      columns[c].push_back(source.values(source.columns[c], fit)[row]);
  }
  Predictor predictor(model, {columns.begin(), columns.end()}, source.tolerances[fit]);
  predictor.run(start.data());
  return predictor.failure().empty() ? "" : where + predictor.failure();
}

/// What each response must satisfy, as far as the data alone decide it.
class Supports {
 public:
  explicit Supports(const Function& model) : names_(column_names(model)) {
    Graph graph = model.graph;
    for (const Distribution& own : model.distributions) {
      if (!own.response) continue;
      for (const auto& [holds, reason] : Density(graph, own).support()) {
        const NodeId test = node_of(select(holds, 1, 0), graph);
        if (!has_stage(graph, test) && variables_under(graph, test).empty())
          tests_.push_back(
              {Part(graph, test), model.predictors + *own.response, own.family, reason});
      }
    }
  }

  std::string fault(const SourceRows& source, std::size_t fit) {
    std::vector<double> point(source.columns.size()), scratch;
    for (std::size_t row = 0; row < source.size(fit); ++row) {
      for (std::size_t c = 0; c < point.size(); ++c)
        point[c] = source.values(source.columns[c], fit)[row];
      for (const Test& test : tests_) {
        if (!std::isnan(point[test.column]) && test.holds(nullptr, point.data(), scratch) == 0)
          return fmt::format("column '{}' has {} in the fit's row {}, and under {} {}",
                             printable(names_[test.column]), point[test.column], row + 1,
                             family_name(test.family), test.reason);
      }
    }
    return {};
  }

 private:
  struct Test {
    Part holds;
    std::size_t column;
    Family family;
    std::string_view reason;
  };
  std::vector<std::string> names_;
  std::vector<Test> tests_;
};

}  // namespace

void require_usable_rows(const Function& model, const Function& lowered, const UserRows& rows) {
  if (!lowered.stages) return;
  for (std::size_t fit = 0; fit < rows.checked.fits; ++fit) {
    if (stage_fault(model, *lowered.stages, rows, fit).empty()) return;
  }
  throw InputError(stage_fault(model, *lowered.stages, rows, 0));
}

std::vector<std::string> explain_failures(const Function& model, const Function& lowered,
                                          const UserRows& rows, const Starts& starts,
                                          const FitResult& result, std::size_t first_fit) {
  std::vector<std::string> notes;
  if (!result.statuses.contains(Status::non_finite) || result.status.size() != rows.checked.fits)
    return notes;
  Supports supports(model);
  for (std::size_t fit = 0, examined = 0; fit < rows.checked.fits && notes.size() < kMostNotes;
       ++fit) {
    if (result.status[fit] != Status::non_finite || ++examined > kMostExamined) continue;
    std::string fault = lowered.stages ? stage_fault(model, *lowered.stages, rows, fit) : "";
    if (fault.empty() && lowered.stages && plan_of(*lowered.stages)->has(Op::solution))
      fault = integration_fault(model, rows.source, fit, starts);
    if (fault.empty()) fault = supports.fault(rows.source, fit);
    if (!fault.empty())
      notes.push_back(fmt::format("fit {} failed: {}", first_fit + fit + 1, fault));
  }
  return notes;
}

}  // namespace superlin::detail
