#include "fit/shared/sharing.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/plan.hpp"
#include "fit/shared/shared_cost.hpp"
#include "model/families.hpp"

namespace superlin::detail {
namespace {

/// The curves' own solves make the cost noisy. A stall within so many standard errors is the end.
constexpr double kReducedNoisyStep = 0.01;

}  // namespace

Sharing::Sharing(const Batch& batch, Runner& runner, std::vector<std::size_t> parameters)
    : n(batch.spec.n),
      shared(std::move(parameters)),
      structure(structure_of(*batch.function)),
      whole(batch),
      curves(batch),
      curve_runner(curves, runner) {
  for (std::size_t i = 0; i < n; ++i) {
    if (!is_shared(i)) own.push_back(i);
  }
  intersect_bounds();
  plan_reduced(*batch.function);
}

std::vector<double> Sharing::shared_in(std::span<const double> x) const {
  std::vector<double> values(shared.size());
  for (std::size_t s = 0; s < shared.size(); ++s)
    values[s] = std::clamp(x[shared[s]], lower[s], upper[s]);
  return values;
}

bool Sharing::use(Variant variant, double mu) {
  Batch changed = curves;
  changed.recipe.variant = variant;
  changed.mu = mu;
  try {
    plan_program(*curves.function, curve_runner.solver(), changed);
  } catch (const InputError&) {
    return false;
  }
  curves = std::move(changed);
  return true;
}

void Sharing::intersect_bounds() {
  const std::size_t rows =
      curves.lower.stride + curves.upper.stride > 0 ? curves.problems / curves.group() : 1;
  for (const std::size_t i : shared) {
    double &low = lower.emplace_back(-HUGE_VAL), &high = upper.emplace_back(HUGE_VAL);
    for (std::size_t fit = 0; fit < rows; ++fit) {
      low = std::max(low, curves.lower[fit][i]);
      high = std::min(high, curves.upper[fit][i]);
    }
    if (low > high)
      refuse("shared: the fits' bounds on {} leave no value for all of them",
             printable(curves.function->variables[i]));
  }
}

void Sharing::plan_reduced(const Function& model) {
  const std::size_t count = shared.size(), points = count + 1;
  const Model called(ModelCallback{
      count, [this](std::size_t, auto values, auto out) { current->write_residuals(values, out); },
      [this](std::size_t, auto values, auto out) { current->write_jacobian(values, out); }});
  reduced_model_ = FunctionAccess::of(called).copy();
  // The iteration takes the residuals' variance from its own few points, and not from the curves'.
  const auto all_points =
      static_cast<double>(curves.observations.begin(curves.problems / curves.group())) *
      (curves.recipe.loss == Loss::likelihood ? 2 * kDensityCeiling : 1);
  reduced_model_->noisy_step = std::max(kReducedNoisyStep, model.noisy_step) *
                               std::sqrt(static_cast<double>(points) / all_points);

  std::vector<Constraint> of_curves;
  for (const Constraint& constraint : model.constraints) {
    const bool reads_own =
        std::ranges::any_of(model.graph.reachable({&constraint.gap, 1}), [&](NodeId id) {
          return model.graph[id].op == Op::variable && !is_shared(model.graph[id].index());
        });
    if (reads_own) {
      of_curves.push_back(constraint);
      continue;
    }
    Graph& graph = reduced_model_->graph;
    const NodeId gap = graph.import(model.graph, constraint.gap, [&](const Node& leaf) {
      return graph.leaf(Op::variable, std::ranges::find(shared, leaf.index()) - shared.begin());
    });
    reduced_model_->constraints.push_back({gap, constraint.relation});
  }
  if (of_curves.size() < model.constraints.size()) {
    curve_model_ = model.copy();
    curve_model_->constraints = of_curves;
    curves.function = curve_model_.get();
  }

  point_numbers_.resize(points);
  std::iota(point_numbers_.begin(), point_numbers_.end(), 0);
  zeros_.resize(points);
  is_logarithmic_.resize(count);
  reduced.observations.stand_for = all_points / static_cast<double>(points);
  reduced.observations.per_fit = reduced.most_observations = points;
  reduced.observations.columns.assign(reduced_model_->predictors, {point_numbers_.data(), true});
  reduced.observations.columns.push_back({zeros_.data(), true});
  reduced.problems = 1;
  reduced.lower = {lower.data()};
  reduced.upper = {upper.data()};
  reduced.starts.box = {reduced.lower, reduced.upper, lower.data(), upper.data(),
                        is_logarithmic_.data()};
  plan_batch(*reduced_model_, {}, {}, true, reduced);
}

}  // namespace superlin::detail
