#include "io/report/fits/findings.hpp"

#include <algorithm>
#include <cmath>

#include "io/report/fits/numbers.hpp"

namespace superlin::detail {
namespace {

constexpr double kSignificant = 0.05;

/// On one line. A long one loses its middle.
std::string short_formula(std::string formula) {
  constexpr std::size_t kLongestFormula = 60;
  std::ranges::replace(formula, '\n', ';');
  if (formula.size() <= kLongestFormula) return formula;
  return formula.substr(0, kLongestFormula / 3) + "…" +
         formula.substr(formula.size() - 2 * kLongestFormula / 3);
}

std::string weight_text(double weight) {
  return std::isnan(weight) ? "-" : fmt::format("{:.3f}", weight);
}

Grid one_choice(const Versus& versus) {
  const ModelChoice& choice = versus.choice;
  Grid grid{{"model", "formula", "AICc", "weight", "p"}};
  for (std::size_t k = 0; k < versus.formulas.size(); ++k)
    grid.push_back({fmt::format("{}{}", std::cmp_equal(k, choice.best[0]) ? "best: " : "", k),
                    short_formula(versus.formulas[k]), rounded_to(choice.aicc[k], 1),
                    weight_text(choice.weights[k]), show(choice.p[k], 2)});
  return grid;
}

Grid tally_of_choices(const Versus& versus) {
  Grid grid{{"model", "formula", "best in"}};
  for (std::size_t k = 0; k < versus.formulas.size(); ++k)
    grid.push_back(
        {std::to_string(k), short_formula(versus.formulas[k]),
         counted(std::ranges::count(versus.choice.best, static_cast<int>(k)), "fit", "fits")});
  return grid;
}

Grid choice_of_each_fit(const FitRun& run, std::size_t most_rows) {
  const ModelChoice& choice = run.versus->choice;
  const std::size_t models = run.versus->formulas.size();
  std::vector<std::string> header{"best", "its weight"};
  for (std::size_t k = 0; k < models; ++k) header.push_back(fmt::format("AICc {}", k));
  for (std::size_t k = 1; k < models; ++k) header.push_back(fmt::format("p, 0 against {}", k));
  return by_fit(run, most_rows, header, [&](std::size_t fit, std::size_t column) {
    const std::size_t row = (run.first + fit) * models;
    const int best = run.versus->best(run.first + fit);
    if (column < 2 && best < 0) return std::string("-");
    if (column < 2)
      return column == 0 ? std::to_string(best) : weight_text(choice.weights[row + best]);
    return column < 2 + models ? rounded_to(choice.aicc[row + column - 2], 1)
                               : show(choice.p[row + column - 1 - models], 2);
  });
}

}  // namespace

bool Versus::is_disputed(std::size_t fit) const {
  const int winner = best(fit);
  if (winner <= 0) return false;
  const std::size_t row = (choice.is_global ? 0 : fit) * formulas.size();
  // A small p speaks for the model with the fewer degrees of freedom.
  return choice.p[row + winner] < kSignificant &&
         rivals[winner - 1].result.dof[fit] > main_dof[fit];
}

Tables choice_grids(const FitRun& run, std::size_t most_rows) {
  if (run.versus == nullptr) return {};
  if (run.versus->choice.best.size() == 1) return {{"Choice of model", one_choice(*run.versus)}};
  return {{"Choice of model, by the lowest AICc", tally_of_choices(*run.versus)},
          {"Each fit's choice", choice_of_each_fit(run, most_rows)}};
}

std::vector<std::string> choice_remarks(const FitRun& run) {
  std::vector<std::string> all;
  if (run.versus == nullptr) return all;
  const ModelChoice& choice = run.versus->choice;
  if (choice.is_global && choice.best[0] < 0)
    return {
        "No model can be chosen: the fits failed, or the models left out different curves. Compare "
        "them on the curves that all can fit."};
  std::size_t disputed = 0;
  for (std::size_t fit = 0; fit < choice.best.size() && !choice.is_global; ++fit)
    disputed += run.versus->is_disputed(fit) ? 1 : 0;
  if (disputed > 0)
    all.push_back(fmt::format(
        "In {}, a smaller model has the lowest AICc although p < {} favours model 0. The AICc "
        "charges much for each parameter where there are few points, so look at p too.",
        counted(disputed, "fit", "fits"), kSignificant));
  const std::size_t models = run.versus->formulas.size();
  for (std::size_t k = 0; k < models; ++k) {
    const FitResult& result = k == 0 ? run.result : run.versus->rivals[k - 1].result;
    const auto count = [&](std::initializer_list<Status> statuses) {
      std::size_t sum = 0;
      for (const auto& [status, own] : result.statuses)
        sum += std::ranges::count(statuses, status) * own;
      return sum;
    };
    const auto remark = [&](std::size_t fits, std::string_view what, std::string_view effect) {
      if (fits > 0)
        all.push_back(
            fmt::format("Model {} {} in {}, {}.", k, what, counted(fits, "fit", "fits"), effect));
    };
    std::size_t too_short = 0;
    for (std::size_t at = k; at < choice.aicc.size(); at += models)
      too_short += choice.aicc[at] == HUGE_VAL ? 1 : 0;
    remark(too_short, "has too few points for an AICc", "and cannot be the best there");
    remark(count({Status::non_finite, Status::too_few_points, Status::infeasible}), "failed",
           "and is left out of the choice there");
    remark(count({Status::max_iterations, Status::stalled}), "found no minimum",
           "so its AICc may be too high there");
  }
  return all;
}

Tables outlier_grids(const FitRun& run, std::size_t most_rows) {
  constexpr std::size_t kMostListedPredictors = 3;
  if (run.outliers == nullptr || run.outliers->empty()) return {};
  const std::vector<Outlier>& all = *run.outliers;
  const std::vector<std::string>& responses = run.model().response_names;
  const Function& model = run.model();
  // Of a model with doses or inputs, the time alone says where a point is.
  std::vector<std::size_t> shown;
  for (std::size_t c = 0; c < model.predictors && run.axis.raw().size == 0; ++c) {
    if (model.states.empty() ? c < kMostListedPredictors : c == model.axis) shown.push_back(c);
  }
  Grid grid{{"id", "point"}};
  for (const std::size_t c : shown) grid[0].push_back(run.table.predictors[c]);
  if (responses.size() > 1) grid[0].emplace_back("response");
  grid[0].insert(grid[0].end(), {"observed", "fitted", "z"});
  for (const Outlier& own : std::span(all).first(std::min(all.size(), most_rows))) {
    auto& row = grid.emplace_back(
        std::vector{run.id(own.fit - run.first).substr(0, 60), std::to_string(own.point)});
    for (const std::size_t c : shown) row.push_back(show(own.x[c], 6));
    if (responses.size() > 1) row.push_back(responses[own.response]);
    row.insert(row.end(), {show(own.observed, 6),
                           rounded_to(own.fitted, std::abs(own.observed - own.fitted) / 3),
                           rounded_to(own.z, std::max(std::abs(own.z), 1.0))});
  }
  return {{fmt::format(
               "{}, kept in the fit{}", counted(all.size(), "outlying point", "outlying points"),
               all.size() > most_rows
                   ? fmt::format(". These are the first {}, and --outliers writes all", most_rows)
                   : ""),
           grid}};
}

}  // namespace superlin::detail
