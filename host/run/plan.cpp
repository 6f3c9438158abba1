#include "run/plan.hpp"

#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "run/weight.hpp"

namespace superlin::detail {
namespace {

using rules::Scheme;

constexpr std::size_t kMostIterations = 1'000'000'000;
constexpr int kMostDenseVariables = 2048;
/// Up to here ocp4 has the whole Hessian for its check, which can then tell a saddle.
constexpr int kMostCheckedInFull = 64;
/// Past this, ocp1's further solves stop paying for themselves.
constexpr double kDampedDepth = 1;

bool is_exact(const Solver& solver) {
  return solver.exact || solver.method == Method::horizon || solver.method == Method::trajectory;
}

/// The methods differ in these few settings, and in nothing else.
void choose_method(Method method, const Solver& solver, rules::Plan& plan) {
  plan.exact = is_exact(solver);
  plan.max_iterations = static_cast<Real>(solver.max_iterations);
  plan.max_depth = plan.exact ? rules::kInfinity : 0x1p50;
  const Scheme solving = plan.exact ? Scheme::inverse : Scheme::damped;
  switch (method) {
    case Method::ocp1:
      plan.scheme = solving;
      if (!plan.exact) plan.max_depth = kDampedDepth;
      break;
    case Method::newton:
      plan.scheme = solving;
      plan.max_depth = 0;
      break;
    case Method::horizon:
    case Method::trajectory:
      plan.scheme = solving;
      plan.counts_down = true;
      plan.max_depth = static_cast<Real>(solver.horizon);
      plan.max_iterations = std::min(plan.max_iterations, plan.max_depth + 1);
      break;
    case Method::ocp2:
      plan.scheme = Scheme::dense;
      break;
    case Method::ocp3:
      plan.scheme = Scheme::dense;
      plan.differences = true;
      plan.backward_differences = plan.curvature_on_demand = plan.exact;
      break;
    case Method::ocp4:
      plan.scheme = Scheme::elementwise;
      break;
    case Method::gradient:
      plan.scheme = Scheme::elementwise;
      plan.differences = plan.curvature_on_demand = true;
      plan.max_depth = 0;
      break;
  }
}

void lay_out(const Program& program, rules::Plan& plan) {
  const int n = plan.n;
  int next = rules::kRecordScalars;
  const auto take = [&](int size) { return std::exchange(next, next + size); };
  plan.x = take(n);
  plan.radius = take(plan.fit ? 0 : n);
  // A fit's errors come from its matrix, which is therefore part of its record.
  if (plan.fit) plan.hessian = take(plan.entries);
  plan.work = take(rules::kWorkCells);
  for (int* vector : {&plan.gradient, &plan.reach, &plan.scale, &plan.shift, &plan.rhs, &plan.step})
    *vector = take(n);
  plan.binding = take(plan.bounded ? n : 0);
  plan.held = take(plan.bounded ? n : 0);
  plan.spare = take(2 * n + 1);
  plan.root = take(plan.rooted ? plan.entries : 0);
  if (!plan.fit) plan.hessian = take(plan.entries);
  plan.factor = take(plan.entries);
  plan.previous = take(plan.backward_differences ? 2 * n : 0);
  plan.matrix = take(plan.scheme == Scheme::dense     ? 2 * n * n
                     : plan.scheme == Scheme::inverse ? n * n
                                                      : 0);
  plan.mode = take(1);
  plan.points = take(1);
  plan.past = take(plan.resumed ? n + 1 : 0);
  plan.lower = take(plan.bounded ? n : 0);
  plan.upper = take(plan.bounded ? n : 0);
  plan.trial = take(program.frame.hessian() + plan.entries);
  plan.trial_value = plan.trial + program.frame.value();
  plan.trial_extra = plan.trial + program.frame.extra();
  plan.trial_gradient = plan.trial + program.frame.gradient();
  plan.trial_hessian = plan.trial + program.frame.hessian();
  plan.cells = next;
}

void prepare_program(Job& job) {
  rules::Plan& plan = job.plan;
  job.prepared = job.function->prepare(job.recipe);
  const Program& program = job.program();
  plan.kinks = program.form == Form::plain && program.frame.extras > 0;
  plan.rooted = program.form == Form::rooted;
  plan.watches_conditioning = plan.fit && !plan.exact && program.form == Form::plain;
  plan.entries = program.envelope.entries;
  plan.first = program.envelope.first.data();
  plan.offset = program.envelope.offset.data();
  double terms = 0;
  for (const Loop& loop : program.loops) terms += loop.rows;
  plan.relative_noise = rules::kEpsilon * (plan.fit ? 8 : 2 + std::sqrt(terms));
  lay_out(program, plan);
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
  if (solver.max_iterations > kMostIterations)
    refuse("max iterations = {}: the limit is {}", solver.max_iterations, kMostIterations);
  if (solver.horizon > 100'000) refuse("horizon = {}: the limit is 100000", solver.horizon);
  if (solver.threads > 4096) refuse("threads = {}: the limit is 4096", solver.threads);
  if (!solver.weight.view().empty() && !is_exact(solver)) {
    refuse(
        "weight = {}: only the exact methods take one, as the safeguard chooses its own; add the "
        "option exact",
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

void plan_job(const Function& function, const Solver& solver, Recipe recipe, bool bounded,
              Job& job) {
  rules::Plan& plan = job.plan;
  const Method method = effective_method(function, solver);
  plan.n = static_cast<int>(function.variables.size());
  plan.fit = function.is_model();
  plan.bounded = bounded;
  choose_method(method, solver, plan);
  if (plan.exact) job.weight = checked_weight(solver, method, plan.n);
  plan.weight = job.weight.data();
  plan.full_weight = job.weight.size() > function.variables.size();
  if (plan.n > kMostDenseVariables &&
      (plan.scheme == Scheme::dense || plan.scheme == Scheme::inverse)) {
    refuse("method = {}: its dense matrices have a limit of {} variables, and here are {}",
           name(method), kMostDenseVariables, plan.n);
  }
  plan.tolerance = solver.tolerance.value_or(plan.fit ? 1e-7 : 1e-9);
  plan.gradient_tolerance = solver.gradient_tolerance.value_or(-1);

  recipe.curvature = plan.differences                                        ? Curvature::none
                     : method == Method::ocp4 && plan.n > kMostCheckedInFull ? Curvature::diagonal
                                                                             : Curvature::full;
  job.function = &function;
  job.recipe = recipe;
  job.callback = function.callback ? &*function.callback : nullptr;
  job.gpu_step = solver.gpu_step;
  prepare_program(job);
}

void plan_rerun(Form form, Job& job) {
  rules::Plan& plan = job.plan;
  plan.resumed = true;
  job.recipe.form = form;
  if (form != Form::plain) {
    // Both other forms are badly conditioned by their nature, and need a factorisation.
    if (plan.scheme != Scheme::damped) plan.max_depth = kDampedDepth;
    plan.scheme = Scheme::damped;
    plan.differences = plan.curvature_on_demand = false;
    job.recipe.curvature = Curvature::full;
  }
  prepare_program(job);
}

}  // namespace superlin::detail
