#include "fit/rows/curve_range.hpp"

#include <fmt/format.h>

#include <cmath>

#include "engine/dispatch/open.hpp"
#include "inference/predictor.hpp"
#include "model/number_table.hpp"
#include "model/operators.hpp"

namespace superlin::detail {
namespace {

/// A shifted curve may lose a little at one end. A place is far outside when it is past the range
/// by this share of it, and a fit is named when this share of its points is.
constexpr double kFarOutside = 0.1, kShareOutside = 0.05;
/// A larger batch is sampled evenly, as each fit costs a run of the stages.
constexpr std::size_t kMostRangesExamined = 1000, kMostRangeNotes = 3;

/// Its outputs are the coordinates at which the model reads its curves.
struct CurvePlaces {
  Stages stages;
  std::vector<std::pair<double, double>> ranges;
};

/// A curve under a condition is passed over, as the model may be guarding its range. So is one that
/// is read at a state, which has no value at a row until the system is solved.
std::shared_ptr<CurvePlaces> places_of(const Function& model) {
  auto found = std::make_shared<CurvePlaces>();
  Stages& stages = found->stages;
  const Graph& graph = stages.graph = model.graph;
  stages.variables = model.variables.size();
  stages.columns = model.predictors + model.response_names.size();
  stages.axis = model.axis;
  std::vector<bool> is_read(graph.size());
  for (const Distribution& distribution : model.distributions) {
    for (const NodeId argument : distribution.arguments) is_read[argument] = true;
  }
  for (auto id = static_cast<NodeId>(graph.size()); id-- > 0;) {
    const Node& node = graph[id];
    if (!is_read[id] || node.op == Op::select) continue;
    for (const NodeId input : node.inputs()) is_read[input] = true;
    if (node.op != Op::lookup ||
        graph.reaches(id, [](const Node& own) { return own.op == Op::row_constant; }))
      continue;
    const NumberTable& table = *graph.tables[graph[node.operands[0]].index()];
    std::ranges::copy(items_of(graph, node.operands[1]), std::back_inserter(stages.outputs));
    for (const std::vector<double>& places : table.places)
      found->ranges.emplace_back(places.front(), places.back());
  }
  return found;
}

}  // namespace

void note_points_outside_curves(const Function& model, const UserRows& rows, std::size_t first_fit,
                                FitResult& result) {
  const std::size_t fits = rows.checked.fits, n = model.variables.size();
  if (model.graph.tables.empty() || result.parameters.size() != fits * n) return;
  const auto curves =
      model.programs.get<CurvePlaces>("curve places", [&] { return places_of(model); });
  if (curves->ranges.empty()) return;
  const SourceRows& source = rows.source;
  const auto runner = open_stages(curves->stages, source);
  const auto has_response = [&](std::size_t fit, std::size_t row) {
    return std::ranges::any_of(
        std::span(source.columns).subspan(model.predictors),
        [&](const core::Column& column) { return !std::isnan(source.values(column, fit)[row]); });
  };
  for (std::size_t fit = 0, noted = 0; fit < fits && noted < kMostRangeNotes;
       fit += 1 + (fits - 1) / kMostRangesExamined) {
    if (std::isnan(result.rss[fit]) || !runner->load(fit, column_names(model)).empty()) continue;
    runner->run(&result.parameters[fit * n]);
    for (std::size_t k = 0; k < curves->ranges.size(); ++k) {
      const auto [low, high] = curves->ranges[k];
      std::size_t points = 0, outside = 0;
      double furthest = 0, distance = 0;
      for (std::size_t row = 0; row < source.size(fit); ++row) {
        if (!has_response(fit, row)) continue;
        const double place = runner->read(k, row, {}), past = std::max(low - place, place - high);
        ++points;
        outside += past > kFarOutside * (high - low) ? 1 : 0;
        if (past > distance) distance = past, furthest = place;
      }
      if (static_cast<double>(outside) <= kShareOutside * static_cast<double>(points)) continue;
      result.notes.push_back(fmt::format(
          "warning: {} of the {} points of fit {} lie far outside a measured curve, which is known "
          "from {:g} to {:g} and is read at {:g}; check its units, extend it, or leave those "
          "points out",
          outside, points, first_fit + fit + 1, low, high, furthest));
      ++noted;
      break;
    }
  }
}

}  // namespace superlin::detail
