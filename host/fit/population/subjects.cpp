#include "fit/population/subjects.hpp"

#include <cmath>

#include "base/machine.hpp"
#include "engine/dispatch/plan.hpp"
#include "engine/dispatch/runs/subject_dispatcher.hpp"
#include "model/distributions/effects.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {
namespace {

/// A mode only places the nodes, and this brings it within a thousandth of their spread.
constexpr double kModeTolerance = 1e-5;
constexpr std::size_t kModeIterations = 100;
/// The finest rule may take so many operations for all subjects together, or have so many nodes
/// whatever they cost.
constexpr double kMostRuleOperations = 2e11, kAffordableNodes = 2500, kMostNodes = 1 << 17;

Batch with_gradient_alone(Batch batch) {
  batch.recipe.curvature = Curvature::none;
  batch.prepared = prepare(*batch.function, batch.recipe);
  return batch;
}

}  // namespace

SubjectBatch::SubjectBatch(std::shared_ptr<const Function> given, const Data& data,
                           const FitOptions& options)
    : model(std::move(given)),
      rows(*model, data),
      lowering_(lower(*model, {.loss = options.loss, .has_sigma = data.sigma.raw().size > 0})),
      lower_(model->variables.size(), -HUGE_VAL),
      upper_(model->variables.size(), HUGE_VAL),
      points_(points_of(rows, *lowering_, {}, row_numbers_)) {
  const Function& function = *lowering_->function;
  const CheckedData checked = check_data(points_, function.predictors, Loss::likelihood);
  batch.problems = checked.fits;
  batch.observations = checked.observations;
  batch.observations.source = &rows.source;
  batch.most_observations = checked.most_observations;
  batch.lower = {lower_.data()};
  batch.upper = {upper_.data()};
  plan_batch(function, {}, {.loss = Loss::likelihood}, false, batch);
}

Subjects::Subjects(const Function& model, const Data& data, const FitOptions& options,
                   const Context& context)
    : model(model),
      options(options),
      numbers(subject_parameters(model)),
      own(subject_model(model), data, options),
      shape{own.batch.spec.n, static_cast<int>(model.effects->means.size())},
      points(own.batch.problems),
      runner(own.batch, options.solver, context),
      at_nodes(with_gradient_alone(own.batch)),
      rules(shape.effects, std::clamp(kMostRuleOperations / static_cast<double>(size()) /
                                          at_nodes.evaluation_operations(),
                                      kAffordableNodes, kMostNodes)),
      communicator_(context.communicator),
      of_modes_(mode_model(model), data, options) {
  std::ranges::copy(own.model->effects->means, shape.places);
  runner.divide_among(communicator_);
  set_ode_tolerance(1);
  pool.divide(size(), kFitsForAThread, [&](std::size_t k, std::size_t end) {
    for (Evaluator evaluator(at_nodes, at_nodes.prepared, 1); k < end; ++k)
      points[k] = evaluator.load(0, k);
  });
}

bool Subjects::has_odes() const {
  const auto& stages = own.batch.function->stages;
  return stages && plan_of(*stages)->has(Op::solution);
}

void Subjects::set_ode_tolerance(double tolerance) {
  if (!own.rows.source.tolerances.empty() && !has_odes()) return;
  for (SubjectBatch* each : {&own, &of_modes_})
    each->rows.source.tolerances.assign(size(), tolerance);
}

void Subjects::solve_modes(SubBatch& sub_batch) {
  Solver solver = options.solver;
  solver.method = Method::ocp1, solver.exact = false, solver.weight = {};
  solver.max_iterations = kModeIterations;
  solver.tolerance = kModeTolerance, solver.gradient_tolerance.reset();
  Runner(of_modes_.batch, runner).solve(sub_batch, *of_modes_.batch.function, solver);
}

std::vector<double> Subjects::sum(const NodeJob& job) {
  NodeJob share = job;
  if (communicator_ != nullptr) {
    const auto begin = [&](int member) {
      return communicator_->share_begin(job.strips.size(), member);
    };
    const int rank = communicator_->rank;
    share.strips = job.strips.subspan(begin(rank), begin(rank + 1) - begin(rank));
  }
  std::vector<double> sums;
  resize_unwritten(sums, share.strips.size() * job.sums_each());
  // A member may see an interruption only here, where the others then hear of it.
  runner.divide_among(nullptr);
  try {
    sum_nodes(at_nodes, share, sums, options.solver, runner.context(), runner.outcome,
              [&] { return runner.go_on(); });
  } catch (const DeviceError& error) {
    if (runner.outcome.on_device == 0) throw;
    runner.outcome.device_error = error.what();
    runner.is_cancelled = true;
  }
  runner.divide_among(communicator_);
  std::size_t nodes = 0;
  for (const core::NodeStrip& strip : job.strips) nodes += strip.count;
  runner.count_evaluations(nodes);
  if (communicator_ != nullptr) {
    Packer packer;
    packer(sums), packer(runner.is_cancelled);
    const std::string all = communicator_->gather_all(std::move(packer.bytes));
    Unpacker unpacker{all.data()};
    sums.clear();
    for (int member = 0; member < communicator_->size; ++member) {
      bool was_cancelled = false;
      unpacker(sums), unpacker(was_cancelled);
      runner.is_cancelled |= was_cancelled;
    }
  }
  if (runner.is_cancelled || runner.is_out_of_time) sums.clear();
  return sums;
}

}  // namespace superlin::detail
