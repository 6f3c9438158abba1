#include "solve/called_fit.hpp"

#include "engine/dispatch/plan.hpp"

namespace superlin::detail {

CalledFit::CalledFit(std::shared_ptr<Function> function, Loss loss, std::vector<double> lower,
                     std::vector<double> upper)
    : lower(std::move(lower)),
      upper(std::move(upper)),
      function_(std::move(function)),
      is_logarithmic_(function_->variables.size()) {
  function_->root = function_->observed = function_->graph.leaf(Op::column, 0);
  batch.observations.per_fit = batch.most_observations = batch.problems = 1;
  batch.observations.columns = {{&zero_, true}};
  batch.lower = {this->lower.data()};
  batch.upper = {this->upper.data()};
  batch.starts.box = {batch.lower, batch.upper, batch.lower.data, batch.upper.data,
                      is_logarithmic_.data()};
  batch.wanted = {.absolute_sigma = loss == Loss::likelihood, .covariance = true};
  plan_batch(*function_, {}, {.loss = loss}, true, batch);
}

void adopt_constraint(const Function& model, const Constraint& constraint, Function& function,
                      const std::function<std::size_t(std::size_t)>& place_of) {
  Graph& graph = function.graph;
  const NodeId gap = graph.import(model.graph, constraint.gap, [&](const Node& leaf) {
    return graph.leaf(Op::variable, place_of(leaf.index()));
  });
  function.constraints.push_back({gap, constraint.relation});
}

}  // namespace superlin::detail
