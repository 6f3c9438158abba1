#include "engine/dispatch/plan.hpp"

#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "cpu/code/long_fit.hpp"
#include "cpu/select.hpp"
#include "engine/dispatch/weight.hpp"
#include "graph/degrees.hpp"
#include "model/distributions/families.hpp"
#include "program/linear_forms.hpp"
#include "program/rounding.hpp"

namespace superlin::detail {
namespace {

using core::Scheme;
using Tuning = core::Tuning<double>;

constexpr std::size_t kMostIterations = 1'000'000'000;
/// Where the user gives no limit: for every problem, and for one that is still making progress.
constexpr int kUsualIterations = Tuning::patient_iterations, kMostProgressingIterations = 32'000;
/// A fit's budget of evaluations: at least, and for each parameter.
constexpr double kLeastBudget = 1200, kBudgetEach = 100;
constexpr int kMostDenseVariables = 2048, kLeastWithForms = 64;
/// Up to here ocp4 has the whole Hessian for its check, which can then tell a saddle.
constexpr int kMostCheckedInFull = 64;
/// Past this, ocp1's further solves stop paying for themselves.
constexpr double kDampedDepth = 1;

bool is_exact(const Solver& solver) {
  return solver.exact || solver.method == Method::horizon || solver.method == Method::trajectory;
}

void choose_limit(const Solver& solver, core::Spec& spec) {
  const bool is_automatic = solver.max_iterations == kAutomaticIterations;
  spec.reviews_progress = is_automatic && !spec.exact;
  spec.max_iterations = !is_automatic ? static_cast<int>(solver.max_iterations)
                        : spec.exact
                            ? std::max(kUsualIterations, static_cast<int>(solver.horizon) + 1)
                            : kMostProgressingIterations;
}

/// The methods differ in these few settings, and in nothing else.
void choose_method(Method method, const Solver& solver, core::Spec& spec) {
  spec.exact = is_exact(solver);
  choose_limit(solver, spec);
  spec.max_depth = spec.exact ? Tuning::infinity : 0x1p50;
  const Scheme solving = spec.exact ? Scheme::inverse : Scheme::damped;
  switch (method) {
    case Method::ocp1:
      spec.scheme = solving;
      if (!spec.exact) spec.max_depth = kDampedDepth;
      break;
    case Method::newton:
      spec.scheme = solving;
      spec.max_depth = 0;
      break;
    case Method::horizon:
    case Method::trajectory:
      spec.scheme = solving;
      spec.counts_down = true;
      spec.max_depth = static_cast<double>(solver.horizon);
      spec.max_iterations = std::min(spec.max_iterations, static_cast<int>(solver.horizon) + 1);
      break;
    case Method::ocp2:
      spec.scheme = Scheme::dense;
      break;
    case Method::ocp3:
      spec.scheme = Scheme::dense;
      spec.differences = true;
      spec.backward_differences = spec.curvature_on_demand = spec.exact;
      break;
    case Method::ocp4:
      spec.scheme = Scheme::elementwise;
      break;
    case Method::gradient:
      spec.scheme = Scheme::elementwise;
      spec.differences = spec.curvature_on_demand = true;
      spec.max_depth = 0;
      break;
  }
}

void prepare_program(Batch& batch) {
  core::Spec& spec = batch.spec;
  batch.prepared = prepare(*batch.function, batch.recipe);
  const Program& program = batch.program();
  spec.kinks = program.variant == Variant::plain && program.frame.extras > 0 && !program.single;
  spec.single = program.single;
  spec.orthogonal = program.variant == Variant::orthogonal;
  // The recovery of an ill-conditioned fit needs its dense factor.
  const auto& cost = batch.function->called_cost;
  spec.watches_conditioning = spec.fit && !spec.exact && !spec.sloppy &&
                              program.variant == Variant::plain &&
                              (!cost || cost->first_columns.empty());
  spec.has_edge = spec.watches_conditioning && batch.recipe.loss == Loss::poisson;
  spec.noisy_step = batch.function->noisy_step;
  spec.raised_by = batch.recipe.loss == Loss::likelihood ? kDensityCeiling : 0;
  spec.entries = program.envelope.entries;
  spec.firsts = program.envelope.first.data();
  spec.offsets = program.envelope.offset.data();
  double terms = 0;
  for (const Loop& loop : (program.forms ? program.forms->outer : program).loops)
    terms += loop.rows;
  spec.relative_noise = Tuning::epsilon * (spec.fit ? Tuning::residual_errors
                                                    : Tuning::term_errors + std::sqrt(terms));
  if (spec.single) spec.relative_noise = Tuning::single_relative_noise;
  spec.constants = program.frame.constants;
  spec.extras = program.frame.extras;
  batch.layout = core::lay_out(spec);
}

/// A descent pays where a Hessian and its factor cost many gradients, and Newton's step is not
/// exact anyway. It is cut off once it has cost as much as the iteration might have.
int descent_evaluations(const Batch& batch, Method method) {
  constexpr int kLeastVariables = 48, kRoundsSaved = 40;
  constexpr double kLeastSaving = 4;
  const core::Spec& spec = batch.spec;
  const Function& function = *batch.function;
  if (method != Method::ocp1 || spec.exact || spec.fit || spec.kinks || function.callback ||
      spec.n < kLeastVariables || 4 * std::int64_t{spec.entries} < std::int64_t{spec.n} * spec.n)
    return 0;
  const auto degree = function.programs.get<int>("degree", [&] {
    const auto is_variable = [](const Node& leaf) { return leaf.op == Op::variable; };
    const auto& forms = batch.program().forms;
    const Function& own = forms ? forms->projection->outer : function.written_out();
    return std::make_shared<int>(
        degrees(own.graph, own.graph.reachable({&own.root, 1}), is_variable)[own.root]);
  });
  if (*degree < kNoPolynomial) return 0;
  Batch slopes = batch;
  slopes.prepared =
      prepare(function, {.curvature = Curvature::none, .allows_forms = batch.recipe.allows_forms});
  const double n = spec.n, saving = (batch.evaluation_operations() + n * n * n / 2) /
                                    (slopes.evaluation_operations() + 40 * n);
  const int limit = spec.reviews_progress ? kUsualIterations : spec.max_iterations;
  return saving < kLeastSaving ? 0 : static_cast<int>(std::min(kRoundsSaved * saving, 0.7 * limit));
}

}  // namespace

void check_solver(const Solver& solver) {
  if (solver.tolerance && !(*solver.tolerance >= 0 && *solver.tolerance < 1)) {
    refuse("tolerance = {}: it must be at least 0 and below 1", *solver.tolerance);
  }
  if (solver.gradient_tolerance &&
      !(*solver.gradient_tolerance >= 0 && std::isfinite(*solver.gradient_tolerance))) {
    refuse("gradient tolerance = {}: it must be finite and at least 0", *solver.gradient_tolerance);
  }
  if (solver.max_iterations > kMostIterations && solver.max_iterations != kAutomaticIterations)
    refuse("max iterations = {}: the limit is {}", solver.max_iterations, kMostIterations);
  if (solver.horizon > 100'000) refuse("horizon = {}: the limit is 100000", solver.horizon);
  if (solver.threads > 4096) refuse("threads = {}: the limit is 4096", solver.threads);
  if (!solver.weight.view().empty() && !is_exact(solver)) {
    refuse(
        "weight = {}: only the exact methods take one, as the safeguard chooses its own; add the "
        "option exact. To weight the points of a fit, give sigma (--sigma) instead",
        solver.weight.view()[0]);
  }
}

Method effective_method(const Function& function, const Solver& solver) {
  if (!function.callback) return solver.method;
  if (solver.method == Method::trajectory)
    refuse("method = trajectory: it needs a formula or a lambda, not a callback");
  if (function.callback->hessian || solver.method == Method::ocp3 ||
      solver.method == Method::gradient)
    return solver.method;
  if (solver.method == Method::ocp1 && !solver.exact) return Method::ocp3;
  refuse("method = {}: it needs the callback's Hessian; ocp3 and gradient do not",
         name(solver.method));
}

void plan_program(const Function& function, const Solver& solver, Batch& batch) {
  core::Spec& spec = batch.spec;
  Recipe& recipe = batch.recipe;
  const Method method = effective_method(function, solver);
  spec.n = static_cast<int>(function.variables.size());
  spec.fit = function.is_model();
  choose_method(method, solver, spec);
  batch.budget = spec.fit && spec.reviews_progress ? std::max(kLeastBudget, kBudgetEach * spec.n)
                                                   : Tuning::infinity;
  if (spec.exact) batch.weight = checked_weight(solver, method, spec.n);
  spec.weight = batch.weight.data();
  spec.full_weight = batch.weight.size() > function.variables.size();
  if (spec.n > kMostDenseVariables &&
      (spec.scheme == Scheme::dense || spec.scheme == Scheme::inverse)) {
    refuse("method = {}: its dense matrices have a limit of {} variables, and here are {}",
           name(method), kMostDenseVariables, spec.n);
  }
  const bool has_rough_slopes = function.model_callback && !function.model_callback->jacobian;
  spec.tolerance = solver.tolerance.value_or(has_rough_slopes ? Tuning::differenced_fit_tolerance
                                             : spec.fit       ? Tuning::fit_tolerance
                                                              : Tuning::step_tolerance);
  spec.by_gradient = solver.gradient_tolerance.has_value();
  spec.gradient_tolerance = solver.gradient_tolerance.value_or(0);
  spec.sloppy =
      !function.sloppy_signs.empty() && spec.scheme == Scheme::damped && !spec.by_gradient;
  if (spec.sloppy && std::exchange(spec.reviews_progress, false))
    spec.max_iterations = kUsualIterations;

  recipe.curvature = spec.differences                                        ? Curvature::none
                     : method == Method::ocp4 && spec.n > kMostCheckedInFull ? Curvature::diagonal
                                                                             : Curvature::full;
  recipe.allows_forms = spec.n >= kLeastWithForms && !spec.fit && !function.callback &&
                        recipe.curvature != Curvature::diagonal && solver.device != Device::cuda &&
                        batch.mirrors.device() < 0;
  batch.function = &function;
  batch.callback = function.callback ? &*function.callback : nullptr;
  batch.gpu_step = solver.gpu_step;
  prepare_program(batch);
}

void plan_batch(const Function& function, const Solver& solver, Recipe recipe, bool bounded,
                Batch& batch) {
  const Method method = effective_method(function, solver);
  batch.recipe = recipe;
  batch.spec.bounded = bounded;
  plan_program(function, solver, batch);
  batch.descent_evaluations = descent_evaluations(batch, method);
  if (batch.spec.exact && !function.constraints.empty())
    refuse("method = {}, exact: the published iteration takes no constraints", name(method));
}

void plan_lone_start(Batch& batch) {
  // About a second's work, with what a round costs beside the function and its factor.
  constexpr double kMostOperations = 1e9, kRoundOperations = 500, kMostPatience = 1e6;
  core::Spec& spec = batch.spec;
  if (!spec.reviews_progress || batch.callback != nullptr) return;
  const double round = batch.evaluation_operations() + kRoundOperations +
                       static_cast<double>(spec.entries) * spec.entries / spec.n;
  spec.patience = static_cast<int>(std::min(kMostOperations / round, kMostPatience));
  spec.max_iterations = std::max(spec.max_iterations, spec.patience);
}

void plan_last_step(const Solver& solver, Batch& batch) {
  const Function& model = *batch.function;
  core::Spec& spec = batch.spec;
  spec.foresees_end = batch.recipe.loss == Loss::squares && !solver.tolerance &&
                      !spec.by_gradient && spec.watches_conditioning &&
                      spec.scheme == core::Scheme::damped && !spec.kinks && !spec.single &&
                      !model.calls_back() && model.penalty == kNoNode;
}

void plan_precision(const Solver& solver, Batch& batch) {
  const Function& model = *batch.function;
  if (solver.precision != Precision::single_precision || batch.spec.by_gradient ||
      batch.spec.exact || batch.spec.kinks)
    return;
  if (model.stages || batch.recipe.loss == Loss::likelihood) {
    batch.may_solve_roughly =
        batch.spec.watches_conditioning && !batch.samples() && batch.spec.scheme == Scheme::damped;
    return;
  }
  if (solver.tolerance || !runs_on_lanes(batch) ||
      rows_in_a_lane(batch) < batch.most_observations || !fits_in_float(model))
    return;
  batch.recipe.single = true;
  batch.spec.absolute_errors = batch.wanted.absolute_sigma;
  prepare_program(batch);
}

Batch in_double(Batch batch) {
  batch.may_solve_roughly = false;
  if (std::exchange(batch.recipe.single, false)) prepare_program(batch);
  return batch;
}

void plan_rerun(Variant variant, Batch& batch) {
  core::Spec& spec = batch.spec;
  spec.resumed = true;
  spec.foresees_end = false;
  batch.recipe.single = batch.may_solve_roughly = false;
  batch.descent_evaluations = 0;
  batch.recipe.variant = variant;
  if (variant != Variant::plain) {
    // The other variants are badly conditioned by their nature, and need a factorisation.
    if (spec.scheme != Scheme::damped) spec.max_depth = kDampedDepth;
    spec.scheme = Scheme::damped;
    spec.differences = spec.curvature_on_demand = false;
    batch.recipe.curvature = Curvature::full;
  }
  prepare_program(batch);
}

}  // namespace superlin::detail
