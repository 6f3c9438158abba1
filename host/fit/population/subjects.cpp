#include "fit/population/subjects.hpp"

#include <cmath>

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

void Subjects::divide(std::size_t count, std::size_t width, double* found,
                      const std::function<void(RowRange, const Solver&)>& work) {
  const auto begin = [&](int member) { return communicator_->share_begin(count, member); };
  const RowRange share = communicator_ == nullptr
                             ? RowRange{0, count}
                             : RowRange{begin(communicator_->rank), begin(communicator_->rank + 1)};
  // A member may see an interruption only here, where the others then hear of it.
  runner.divide_among(nullptr);
  try {
    work(share, options.solver);
  } catch (const DeviceError& error) {
    if (runner.outcome.on_device == 0) throw;
    runner.outcome.device_error = error.what();
    runner.is_cancelled = true;
    work(share, {.device = Device::cpu});
  }
  runner.divide_among(communicator_);
  if (communicator_ == nullptr) return;
  std::vector<double> numbers(found + share.first * width, found + share.end * width);
  Packer packer;
  packer(numbers), packer(runner.is_cancelled);
  const std::string all = communicator_->gather_all(std::move(packer.bytes));
  Unpacker unpacker{all.data()};
  numbers.clear();
  for (int member = 0; member < communicator_->size; ++member) {
    bool was_cancelled = false;
    unpacker(numbers), unpacker(was_cancelled);
    runner.is_cancelled |= was_cancelled;
  }
  std::ranges::copy(numbers, found);
}

void Subjects::move(const ModeJob& job, double* moved) {
  const std::size_t width = job.width();
  if (job.rows.empty()) return;
  divide(job.rows.size(), width, moved, [&](RowRange share, const Solver& solver) {
    ModeJob part = job;
    part.rows = job.rows.subspan(share.first, share.size()), part.modes += share.first * width;
    move_modes({own.batch, solver, runner.context(), pool, runner.outcome}, part,
               moved + share.first * width);
  });
}

bool Subjects::integrate(const IntegralJob& job, double* terms) {
  if (!runner.go_on()) return false;
  const std::span<const core::Integral> all(job.quadrature.integrals, job.quadrature.count);
  divide(all.size(), job.width(), terms, [&](RowRange share, const Solver& solver) {
    if (share.size() == 0) return;
    // A job counts its strips and its modes from its first.
    const core::Integral& first = all[share.first];
    std::vector<core::Integral> counted;
    IntegralJob part = job;
    part.quadrature.count = static_cast<unsigned>(share.size());
    if (first.first_strip + first.first_mode > 0) {
      counted.assign(&first, &first + share.size());
      for (core::Integral& each : counted)
        each.first_strip -= first.first_strip, each.first_mode -= first.first_mode;
      part.quadrature.integrals = counted.data();
      part.quadrature.modes += first.first_mode * core::ModeLayout{shape.n, shape.effects}.size;
    }
    detail::integrate({at_nodes, solver, runner.context(), pool, runner.outcome}, part,
                      terms + share.first * job.width(), [&] { return runner.go_on(); });
  });
  std::size_t nodes = 0;
  for (const core::Integral& each : all) nodes += std::size_t{1} * each.modes * each.nodes;
  runner.count_evaluations(nodes);
  return !runner.is_cancelled && !runner.is_out_of_time;
}

}  // namespace superlin::detail
