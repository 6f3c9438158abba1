#include "fit/shared/sharing.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/plan.hpp"
#include "fit/shared/shared_cost.hpp"
#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

/// The curves' own solves make the cost noisy. A stall within so many standard errors is the end.
constexpr double kReducedNoisyStep = 0.01;

}  // namespace

Sharing::Sharing(const Batch& batch, Runner& runner, std::shared_ptr<const ParameterMap> map)
    : n(batch.spec.n),
      map(std::move(map)),
      shared(this->map->shared),
      structure(structure_of(*batch.function)),
      whole(batch),
      curves(batch),
      curve_runner(curves, runner) {
  for (std::size_t i = 0; i < n; ++i) {
    if (!is_shared(i)) own.push_back(i);
  }
  intersect_bounds();
  plan_reduced(*batch.function);
  if (!this->map->has_groups() && runner.solver().device != Device::cuda)
    separable = SeparableCurves::of(curves, own, shared);
}

std::vector<double> Sharing::shared_in(std::span<const double> x) const {
  std::vector<double> values(map->size());
  for (std::size_t v = 0; v < values.size(); ++v)
    values[v] = std::clamp(x[shared[map->place_of(v)]], lower[v], upper[v]);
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
  const std::size_t rows = curves.lower.stride + curves.upper.stride > 0 || map->has_groups()
                               ? curves.problems / curves.group()
                               : 1;
  lower.assign(map->size(), -HUGE_VAL), upper.assign(map->size(), HUGE_VAL);
  for (std::size_t at = 0; at < rows * shared.size(); ++at) {
    const std::size_t fit = at / shared.size(), i = shared[at % shared.size()],
                      v = map->value_of(fit, at % shared.size());
    lower[v] = std::max(lower[v], curves.lower[fit][i]);
    upper[v] = std::min(upper[v], curves.upper[fit][i]);
    if (lower[v] > upper[v])
      refuse("shared: the fits' bounds on {} leave no value for all of them",
             printable(curves.function->variables[i]));
  }
}

void Sharing::plan_reduced(const Function& model) {
  const bool is_likelihood = curves.recipe.loss == Loss::likelihood;
  const auto function = std::make_shared<Function>();
  for (std::size_t v = 0; v < map->size(); ++v)
    function->variables.push_back(model.variables[shared[map->place_of(v)]]);
  function->called_cost = {[this](auto values, auto gradient, auto curvature) {
                             return current->write(values, gradient, curvature);
                           },
                           [this] { return static_cast<std::size_t>(current->points()); },
                           map->envelope.first};
  function->noisy_step = std::max(kReducedNoisyStep, model.noisy_step) /
                         (is_likelihood ? std::sqrt(2 * kDensityCeiling) : 1);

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
    if (map->has_groups())
      refuse(
          "with groups, each constraint must use a parameter that is not shared; bounds apply to "
          "any");
    adopt_constraint(model, constraint, *function,
                     [&](std::size_t i) { return std::ranges::find(shared, i) - shared.begin(); });
  }
  if (of_curves.size() < model.constraints.size()) {
    curve_model_ = model.copy();
    curve_model_->constraints = of_curves;
    curves.function = curve_model_.get();
  }
  reduced.emplace(function, is_likelihood ? Loss::likelihood : Loss::squares, lower, upper);
}

}  // namespace superlin::detail
