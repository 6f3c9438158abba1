#include "inference/predictor.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "engine/dispatch/open.hpp"
#include "model/distributions/families.hpp"
#include "model/ode/records.hpp"

namespace superlin {
namespace detail {
namespace {

constexpr double kPredictionTolerance = 1e-10;

std::shared_ptr<Stages> curves_of(const Function& model, bool has_slopes) {
  auto stages = std::make_shared<Stages>();
  Graph& graph = stages->graph = model.graph;
  stages->variables = model.variables.size();
  stages->columns = model.predictors + model.response_names.size();
  stages->axis = model.axis;
  stages->records = record_columns(model);
  stages->has_slopes = has_slopes;
  for (const Distribution& distribution : model.distributions) {
    if (!distribution.response) continue;
    const Density density(graph, distribution);
    const bool has_centre = distribution.family != Family::logpdf;
    std::vector<Expr> quantities{has_centre ? density.centre() : std::nan(""),
                                 has_centre ? density.sides().second : density.y};
    if (has_centre) std::ranges::copy(density.a, std::back_inserter(quantities));
    quantities.resize(Predictor::kBelow, 0);
    quantities.insert(quantities.end(),
                      {density.below.value_or(-HUGE_VAL), density.above.value_or(HUGE_VAL)});
    for (const Expr& quantity : quantities) stages->outputs.push_back(node_of(quantity, graph));
  }
  for (const auto& state : model.states) stages->outputs.push_back(state.second);
  return stages;
}

}  // namespace

Predictor::Predictor(const Function& model, const std::vector<std::span<const double>>& columns,
                     std::optional<double> tolerance, bool has_slopes)
    : model_(model),
      has_slopes_(has_slopes),
      stages_(model.programs.get<Stages>(has_slopes ? "curves" : "values of curves",
                                         [&] { return curves_of(model, has_slopes); })),
      missing_(columns.empty() ? 1 : columns[0].size(), std::nan("")) {
  source_.per_fit = source_.most_rows = missing_.size();
  for (std::size_t c = 0; c < stages_->columns; ++c)
    source_.columns.push_back({c < columns.size() ? columns[c].data() : missing_.data(), true});
  source_.tolerances = {tolerance.value_or(kPredictionTolerance)};
  runner_ = open_stages(*stages_, source_);
  fault_ = runner_->load(0, column_names(model));
}

std::string Predictor::failure() const {
  return runner_->failure(column_names(model_)[model_.axis]);
}

double Predictor::prediction(std::size_t response, std::size_t row) {
  const double centre = of_response(response, kCentre, row);
  return model_.distributions[response].family == Family::lognormal ? std::exp(centre) : centre;
}

void check_ode_tolerance(std::optional<double> tolerance) {
  if (tolerance && !(*tolerance >= 1e-14 && *tolerance <= 0.1))
    refuse("ODE tolerance = {}: it must be from 1e-14 to 0.1", *tolerance);
}

bool depends_on_other_rows(const Function& model) {
  std::vector<NodeId> roots;
  for (const Distribution& own : model.distributions)
    roots.insert(roots.end(), own.arguments.begin(), own.arguments.end());
  return std::ranges::any_of(model.graph.reachable(roots), [&](NodeId id) {
    const Op op = model.graph[id].op;
    return op == Op::solution ? model.predictors > 1 : follows_axis(op);
  });
}

std::vector<std::string> column_names(const Function& model) {
  std::vector<std::string> names = model.predictor_names;
  while (names.size() < model.predictors) names.push_back(fmt::format("x[{}]", names.size()));
  names.insert(names.end(), model.response_names.begin(), model.response_names.end());
  return names;
}

}  // namespace detail

std::vector<double> Model::predict(const std::vector<Numbers>& x, const Numbers& parameters) const {
  return simulate(x, parameters).values;
}

Simulation Model::simulate(const std::vector<Numbers>& x, const Numbers& parameters,
                           std::optional<double> ode_tolerance) const {
  detail::check_ode_tolerance(ode_tolerance);
  const auto require_size = [](std::string_view what, std::size_t size, std::size_t wanted) {
    if (size != wanted) detail::refuse("{} has {} entries: it needs {}", what, size, wanted);
  };
  require_size("parameters", parameters.view().size(), function_->variables.size());
  if (function_->model_callback) detail::refuse("the model is a callback: call that to predict");
  require_size("x", x.size(), function_->predictors);
  std::vector<std::span<const double>> columns;
  for (const Numbers& column : x)
    require_size("a column of x", columns.emplace_back(column.view()).size(), x[0].view().size());
  if (function_->distributions.empty())
    return {values_at_points(*function_, x, parameters.view()), {}};
  detail::Predictor predictor(*function_, columns, ode_tolerance);
  if (!predictor.fault().empty()) throw InputError(predictor.fault());
  predictor.run(parameters.view().data());
  std::vector<double> values;
  for (std::size_t response = 0; response < function_->response_names.size(); ++response) {
    for (std::size_t row = 0; row < predictor.rows(); ++row)
      values.push_back(predictor.prediction(response, row));
  }
  return {std::move(values), predictor.failure()};
}

}  // namespace superlin
