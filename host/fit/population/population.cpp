#include "fit/population/population.hpp"

#include <cmath>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "fit/collector.hpp"
#include "fit/lowered.hpp"
#include "fit/population/search.hpp"
#include "fit/population/uncertainty.hpp"
#include "fit/rows/curve_range.hpp"
#include "fit/rows/faults.hpp"
#include "fit/steps.hpp"
#include "inference/goodness.hpp"
#include "inference/propagation.hpp"
#include "model/distributions/effects.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;
static_assert(kMostRandomEffects == core::kMostEffects);

void check_population(const Function& model, const Data& data, const FitOptions& options) {
  check_steps(model, options);
  if (is_robust(options.loss))
    refuse("a robust loss is no likelihood, so it takes no random effects: use student or cauchy");
  if (data.sigma_x.raw().size > 0) refuse("random effects take no errors in x");
  if (options.keep_starts || options.checkpoint != nullptr)
    refuse("the ends of starts are kept for a single fit, and not for a population");
  if (options.results_on_device) refuse("a population's results are on the host");
  if (data.sigma.raw().size > 0 && options.loss == Loss::poisson)
    refuse("loss = poisson: counts have their own standard deviations, so give no sigma");
  for (const auto& [parameter, within] : shared_entries(model, options)) {
    if (std::ranges::count(model.effects->means, parameter) > 0)
      refuse("'{}' cannot be both random and shared", printable(model.variables[parameter]));
    if (!within.empty())
      refuse(
          "with random effects, no parameter is shared within groups: make '{}' a column of "
          "numbers, such as 0 and 1, and write that into the formula",
          printable(within));
  }
}

/// Each fit's statistics are empty but for what its covariance and its bounds show.
void begin_statistics(const PopulationProblem& problem, FitResult& result) {
  const std::size_t fits = result.status.size(), n = problem.size();
  Statistics& found = result.statistics;
  for (auto* column : {&found.cost, &found.reduced_chi2, &found.r_squared, &found.aic, &found.bic,
                       &found.log_likelihood})
    column->assign(fits, std::nan(""));
  found.points.assign(fits, 0), found.has_unknown_spread.assign(fits, 0);
  found.at_bound.assign(fits * n, 0);
  resize_unwritten(found.correlation, fits * n * n);
  problem.subjects.pool.divide(fits, kFitsForAThread, [&](std::size_t k, std::size_t end) {
    for (; k < end; ++k) add_correlations(result, k, n);
  });
}

/// The subjects' rows of the result.
class SubjectRows {
 public:
  SubjectRows(PopulationFit& fit, Population& population)
      : fit_(fit),
        subjects_(fit.problem->subjects),
        population_(population),
        n_(fit.problem->size()) {
    const std::size_t count = subjects_.size();
    require_memory(static_cast<double>(count) * static_cast<double>(2 * n_ * n_ * sizeof(double)),
                   "the subjects' results");
    const double missing = std::nan("");
    const std::array<std::pair<std::vector<double>*, std::size_t>, 4> columns{
        {{&result.parameters, n_},
         {&result.standard_errors, n_},
         {&result.covariance, n_ * n_},
         {&result.rss, 1}}};
    for (const auto& [column, width] : columns) resize_unwritten(*column, count * width);
    subjects_.pool.divide(count, kFitsForAThread, [&](std::size_t first, std::size_t end) {
      for (const auto& [column, width] : columns)
        std::fill_n(column->data() + first * width, (end - first) * width, missing);
    });
    result.dof.resize(count), result.kink.resize(count),
        result.iterations.assign(count, fit.iterations);
    const Status status = population.values.status[0];
    for (std::size_t k = 0; k < count; ++k) {
      const std::size_t points = subjects_.points[k];
      result.status.push_back(points == 0         ? Status::too_few_points
                              : has_value(status) ? Status::non_finite
                                                  : status);
      // An interrupted fit has no estimates, but must not lose its work.
      if (status == Status::cancelled)
        std::ranges::copy(population.values.parameters, &result.parameters[k * n_]);
      population.without_points += points == 0 ? 1 : 0;
      if (!subjects_.own.batch.function->stages)
        result.dropped_points += subjects_.own.batch.observations.size(k) - points;
    }
    population.shrinkage.assign(n_, missing);
    if (!population.values.violation.empty()) result.violation.assign(count, fit.violation);
    result.global = {.status = status};
  }

  void add_modes() {
    const SubjectPrior prior(subjects_, fit_.likelihood.kind, fit_.values);
    const EffectModes modes = fit_.likelihood.best_modes(fit_.values);
    const std::vector<std::size_t>& means = fit_.problem->effects.means;
    Eigen::MatrixXd found(means.size(), modes.size());
    const Index q = found.rows();
    subjects_.pool.divide(modes.size(), kFitsForAThread, [&](std::size_t k, std::size_t end) {
      for (; k < end; ++k) {
        EffectVector mode = prior.covariance.root.lazyProduct(modes.u(k));
        for (int j = 0; j < q; ++j) mode[j] += prior.means[prior.shape.place(j)];
        found.col(static_cast<Index>(k)) = mode;
        const EffectMatrix steps = prior.covariance.root.lazyProduct(
            Eigen::Map<const EffectMatrix>(modes[k] + modes.at.root, q, q));
        add_subject(modes.subjects[k], mode, steps.lazyProduct(steps.transpose()));
        result.rss[modes.subjects[k]] = modes[k][core::ModeLayout::rss];
      }
    });
    population_.subjects = modes.size();
    for (const std::size_t k : modes.subjects) {
      result.global->rss += result.rss[k];
      population_.with_one_point += subjects_.points[k] == 1 ? 1 : 0;
    }
    for (Index j = 0; j < found.rows(); ++j) {
      const double sd = population_.values.parameters[fit_.problem->effects.sds[j]],
                   squares = (found.row(j).array() - found.row(j).mean()).square().sum();
      if (sd > 0)
        population_.shrinkage[means[j]] =
            1 - std::sqrt(squares / static_cast<double>(found.cols() - 1)) / sd;
    }
  }

  FitResult result;

 private:
  void add_subject(std::size_t k, const EffectVector& mode, const EffectMatrix& conditional) {
    const FitResult& values = population_.values;
    const std::vector<std::size_t>& means = fit_.problem->effects.means;
    result.status[k] = values.status[0];
    result.dof[k] = static_cast<std::int64_t>(subjects_.points[k]);
    std::ranges::copy(values.parameters, &result.parameters[k * n_]);
    std::ranges::copy(values.standard_errors, &result.standard_errors[k * n_]);
    double* covariance = &result.covariance[k * n_ * n_];
    std::ranges::copy(values.covariance, covariance);
    for (Index j = 0; j < mode.size(); ++j) {
      const std::size_t i = means[j];
      result.parameters[k * n_ + i] = mode[j];
      // Every subject has the population's value of an effect with no spread.
      if (conditional(j, j) == 0) continue;
      result.standard_errors[k * n_ + i] = std::sqrt(conditional(j, j));
      for (std::size_t other = 0; other < n_; ++other) {
        const Index place = std::ranges::find(means, other) - means.begin();
        covariance[i * n_ + other] = covariance[other * n_ + i] =
            place < mode.size() ? conditional(j, place) : 0;
      }
    }
  }

  PopulationFit& fit_;
  Subjects& subjects_;
  Population& population_;
  std::size_t n_;
};

/// The likelihoods and what follows from them. `terms` has each included subject's cost first.
void add_likelihoods(const PopulationFit& fit, const Eigen::MatrixXd& terms, Population& population,
                     FitResult& result) {
  FitResult& values = population.values;
  GlobalFit& global = result.global.value();
  for (Index at = 0; at < terms.cols(); ++at) {
    const std::size_t k = fit.likelihood.included()[at];
    result.statistics.points[k] = static_cast<std::uint32_t>(result.dof[k]);
    result.statistics.cost[k] = 2 * terms(0, at),
    result.statistics.log_likelihood[k] = -terms(0, at);
  }
  global.dof = values.dof[0], values.rss[0] = global.rss;
  const double points = fit.likelihood.points(), cost = terms.row(0).sum();
  add_likelihood(-cost, points, points - static_cast<double>(global.dof), global);
  Statistics& found = values.statistics;
  found.cost = {2 * cost}, found.log_likelihood = {-cost};
  found.aic = {global.aic.value()}, found.bic = {global.bic.value()};
  for (std::size_t i = 0; i < found.at_bound.size(); ++i) {
    const double value = values.parameters[i];
    found.at_bound[i] = !fit.problem->is_fixed(i) &&
                        (value <= fit.problem->lower[i] || value >= fit.problem->upper[i]);
  }
  population.log_likelihood_error = fit.likelihood.doubt.cost;
  population.nodes = fit.likelihood.doubt.nodes;
}

}  // namespace

FitResult fit_population(const Function& model, const Data& given, const Starts& starts,
                         const FitOptions& options, const Context& context) {
  check_population(model, given, options);
  Mirrors mirrors;
  const Data data = on_host(given, context, mirrors);
  Subjects subjects(model, data, options, context);
  const Function& lowered = *subjects.own.batch.function;
  require_usable_rows(*subjects.own.model, lowered, subjects.own.rows);
  if (std::ranges::count(subjects.points, 0) + 1 >= std::ssize(subjects.points))
    refuse(
        "random effects need at least two subjects with a usable point: say which rows are a "
        "subject's, with --by");
  const PopulationProblem problem(subjects, options.bounds);
  population_start(problem, starts);
  context.begin_work();

  PopulationOutcome outcome = search_population(problem, starts);
  PopulationFit& fit = outcome.fit;
  const Eigen::MatrixXd terms =
      has_value(fit.status) ? fit.at(fit.values).terms : Eigen::MatrixXd();
  const auto population =
      std::make_shared<Population>(Population{infer_population(fit, starts.seed)});
  FitResult& values = population->values;
  SubjectRows rows(fit, *population);
  const bool has_estimates = has_value(values.status[0]);
  if (has_estimates) rows.add_modes();
  FitResult result = std::move(rows.result);
  begin_statistics(problem, result), begin_statistics(problem, values);
  if (has_estimates) add_likelihoods(fit, terms, *population, result);
  if (!options.derive.empty()) {
    const Batch bare = bare_batch(model);
    add_derived({bare, options, subjects.runner, 0, subjects.size()}, result);
  }
  count_statuses(result), count_statuses(values);
  result.global->hits = outcome.hits;
  result.start_costs = std::move(outcome.start_costs);
  result.notes = values.notes;
  std::vector<double> at;
  for (const std::size_t i : subjects.numbers) at.push_back(fit.values[static_cast<Index>(i)]);
  for (std::string& note :
       explain_failures(*subjects.own.model, lowered, subjects.own.rows, {at}, result, 0))
    result.notes.push_back(std::move(note));
  note_points_outside_curves(model, subjects.own.rows, 0, result);
  result.evaluations = subjects.runner.evaluations();
  subjects.runner.outcome.report(result);
  result.population = population;
  if (!options.keep_covariance) result.covariance = {};
  if (options.solver.progress && subjects.runner.go_on())
    options.solver.progress(subjects.runner.total, subjects.runner.total);
  return result;
}

}  // namespace superlin::detail
