// Results as --json prints them.
#include "io/report/fits/together/global.hpp"
#include "io/report/json.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {
namespace {

void write_named(Json& json, const std::vector<std::string>& names, const double* values) {
  json.open('{');
  for (std::size_t i = 0; i < names.size(); ++i) json.field(names[i], values[i]);
  json.close();
}

void write_head(Json& json, const auto& result) {
  json.open('{')
      .field("schema", 1)
      .field("device", name(result.device))
      .field("seconds", result.seconds);
  json.key("statuses").open('{');
  for (const auto& [status, count] : result.statuses) json.field(name(status), count);
  json.close();
}

void write_solution(Json& json, const MinimizeRun& run, const std::optional<Solution>& solution) {
  if (!solution) {
    json.null();
    return;
  }
  write_named(json.open('{').field("value", solution->value).key("x"), run.variables,
              solution->x.data());
  json.field("status", name(solution->status)).field("iterations", solution->iterations);
  if (!run.result.costs.empty()) {
    json.field("cost", run.result.costs[solution->start]).key("trajectory").open('[');
    for (const Iterate& iterate : run.result.traces) {
      if (iterate.start == solution->start) write_named(json, run.variables, iterate.x.data());
    }
    json.close();
  }
  if (!solution->multipliers.empty()) {
    json.field("violation", solution->violation).key("multipliers").open('[');
    for (const double multiplier : solution->multipliers) json.value(multiplier);
    json.close();
  }
  json.flag("kink", solution->kink).close();
}

void write_list(Json& json, const auto& items) {
  json.open('[');
  for (const auto& item : items) json.value(item);
  json.close();
}

void write_draws(Json& json, const FitRun& run, std::size_t k) {
  const Draws& draws = run.result.draws;
  std::vector<std::string> names = run.table.model.parameters();
  names.insert(names.end(), run.derived.begin(), run.derived.end());
  json.key("draws").open('{');
  for (std::size_t i = 0, at = k * names.size(); i < names.size(); ++i, ++at) {
    json.key(names[i])
        .open('{')
        .field("mean", draws.mean[at])
        .field("sd", draws.sd[at])
        .field("median", draws.median[at]);
    json.field("ess", draws.ess[at]).field("rhat", draws.rhat[at]).close();
  }
  json.close().key("draws_ok").truth(draws.ok[k] != 0);
  if (!draws.failed.empty()) json.field("failed_refits", draws.failed[k]);
}

void write_responses(Json& json, const FitRun& run, std::size_t k) {
  const std::vector<std::string>& names = run.model().response_names;
  json.key("responses").open('{');
  for (std::size_t i = 0, at = k * names.size(); i < names.size(); ++i, ++at)
    json.key(names[i])
        .open('{')
        .field("rss", run.result.response_rss[at])
        .field("points", run.result.response_points[at])
        .close();
  json.close();
}

void write_analysis(Json& json, const FitRun& run, std::size_t k) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  const std::size_t n = names.size();
  if (!result.violation.empty()) json.field("violation", result.violation[k]);
  if (!result.intervals.empty()) {
    json.key("intervals").open('{');
    const bool was_profiled =
        run.options.intervals == Intervals::profile && result.status[k] == Status::converged;
    const auto write_ends = [&](const std::string& name, const double* ends) {
      json.key(name).open('[');
      for (const double end : std::span(ends, 2))
        was_profiled&& std::isnan(end) ? json.value("unknown") : json.value(end);
      json.close();
    };
    for (std::size_t i = 0; i < n; ++i) write_ends(names[i], &result.intervals[2 * (k * n + i)]);
    for (std::size_t d = 0; d < run.derived.size() && !result.derived_intervals.empty(); ++d)
      write_ends(run.derived[d], &result.derived_intervals[2 * (k * run.derived.size() + d)]);
    write_list(json.close().key("interval_at_bound"),
               flagged_parameters(run, result.interval_at_bound, k));
  }
  if (const std::size_t count = run.derived.size(); count > 0) {
    json.key("derived").open('{');
    for (std::size_t d = 0; d < count; ++d)
      json.key(run.derived[d])
          .open('{')
          .field("value", result.derived[k * count + d])
          .field("standard_error", result.derived_errors[k * count + d])
          .close();
    json.close();
  }
  if (!result.response_rss.empty()) write_responses(json, run, k);
  if (!result.hits.empty()) json.field("hits", result.hits[k]);
  if (!result.draws.ok.empty()) write_draws(json, run, k);
}

void write_correlations(Json& json, const FitRun& run, std::size_t k) {
  const Statistics& found = run.result.statistics;
  const std::size_t n = run.model().variables.size();
  write_list(json.key("at_bound"), flagged_parameters(run, found.at_bound, k));
  json.key("correlation").open('[');
  for (std::size_t i = 0; i < n; ++i)
    write_list(json, std::span(&found.correlation[(k * n + i) * n], n));
  json.close();
}

void write_statistics(Json& json, const FitRun& run, std::size_t k) {
  const Statistics& found = run.result.statistics;
  if (!run.writes_statistics && run.model().states_likelihood)
    json.field("log_likelihood", found.log_likelihood[k])
        .field("aic", found.aic[k])
        .field("bic", found.bic[k]);
  if (!run.writes_statistics) return;
  json.field("cost", found.cost[k])
      .field("reduced_chi2", found.reduced_chi2[k])
      .field("r_squared", found.r_squared[k])
      .field("aic", found.aic[k])
      .field("bic", found.bic[k]);
  write_correlations(json, run, k);
  json.field("log_likelihood", found.log_likelihood[k]);
}

void write_population(Json& json, const FitRun& run) {
  const Population& population = *run.result.population;
  json.field("log_likelihood_error", population.log_likelihood_error).key("shrinkage").open('{');
  for (const std::size_t i : own_parameters(run))
    json.field(run.model().variables[i], population.shrinkage[i]);
  write_list(json.close().key("at_zero"), sds_at_zero(run));
  json.field("subjects", population.subjects)
      .field("with_one_point", population.with_one_point)
      .field("without_points", population.without_points)
      .field("nodes", population.nodes);
  const PopulationRun values(run);
  write_analysis(json, values.run, 0);
  if (run.writes_statistics) write_correlations(json, values.run, 0);
}

void write_choice(Json& json, const ModelChoice& choice, std::size_t row) {
  const std::size_t models = choice.aicc.size() / choice.best.size();
  json.key("choice").open('{');
  for (const auto& [key, values] :
       {std::pair("aicc", &choice.aicc), std::pair("weights", &choice.weights),
        std::pair("p", &choice.p)})
    write_list(json.key(key), std::span(*values).subspan(row * models, models));
  choice.best[row] < 0 ? json.key("best").null() : json.field("best", choice.best[row]);
  json.close();
}

void write_global(Json& json, const FitRun& run, const GlobalFit& global) {
  const double missing = std::nan("");
  json.key("global").open('{').field("rss", global.rss).field("dof", global.dof);
  if (run.writes_statistics || run.model().states_likelihood || run.result.population)
    json.field("log_likelihood", global.log_likelihood.value_or(missing));
  if (global.hits) json.field("hits", *global.hits);
  write_global_values(json.field("status", name(global.status)), run);
  json.field("aic", global.aic.value_or(missing)).field("bic", global.bic.value_or(missing));
  if (run.result.population) write_population(json, run);
  if (run.versus != nullptr) write_choice(json, run.versus->choice, 0);
  json.close();
}

/// A fit's outliers, and what --versus found.
void write_findings(Json& json, const FitRun& run, std::size_t k) {
  if (run.writes_outliers) {
    json.key("outliers").open('[');
    for (const Outlier& own : run.outliers_in(k)) {
      json.open('{').field("point", own.point);
      write_named(json.key("at"), run.table.predictors, own.x.data());
      json.field("response", run.model().response_names[own.response]);
      json.field("observed", own.observed).field("fitted", own.fitted).field("z", own.z).close();
    }
    json.close();
  }
  if (run.versus == nullptr) return;
  if (!run.versus->choice.is_global) write_choice(json, run.versus->choice, k);
  json.key("versus").open('[');
  for (const FitRun& rival : run.versus->rivals) {
    const auto& names = rival.table.model.parameters();
    json.open('{').field("status", name(rival.result.status[k]));
    write_named(json.key("parameters"), names, &rival.result.parameters[k * names.size()]);
    write_named(json.key("standard_errors"), names,
                &rival.result.standard_errors[k * names.size()]);
    json.field("rss", rival.result.rss[k]).close();
  }
  json.close();
}

}  // namespace

void write_json(Output& out, const MinimizeRun& run) {
  const Result& result = run.result;
  Json json(out);
  write_head(json, result);
  json.field("method", name(result.method))
      .field("starts", total(result.statuses))
      .field("unseen", result.unseen);
  write_solution(json.key("best"), run, result.best);
  json.key("minima").open('[');
  for (const Minimum& minimum : result.minima) {
    write_named(json.open('{').field("value", minimum.value).key("x"), run.variables,
                minimum.x.data());
    json.field("hits", minimum.hits).flag("kink", minimum.kink).close();
  }
  write_solution(json.close().key("lowest"), run, result.lowest);
  json.field("minimisations", result.minimisations);
  if (result.stopped_by != Stop::none) json.field("stopped_by", name(result.stopped_by));
  json.field("precision", name(Precision::double_precision));
  json.field("device_share", result.device_share).close();
}

void write_json(Output& out, const FitRun& run) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  Json json(out);
  write_head(json, result);
  json.key("fits").open('[');
  for (std::size_t i = 0; i < result.status.size(); ++i) {
    json.open('{').field("id", run.id(i)).field("status", name(result.status[i]));
    write_named(json.key("parameters"), names, &result.parameters[i * names.size()]);
    write_named(json.key("standard_errors"), names, &result.standard_errors[i * names.size()]);
    json.field("rss", result.rss[i])
        .field("dof", result.dof[i])
        .field("iterations", result.iterations[i])
        .flag("kink", result.kink[i] != 0);
    if (!run.table.keys.empty()) {
      json.key("keys").open('{');
      for (const FitKey& key : run.table.keys) json.field(key.name, key.of(i));
      json.close();
    }
    write_analysis(json, run, i);
    write_statistics(json, run, i);
    write_findings(json, run, i);
    json.close();
  }
  json.close();
  if (result.global) {
    write_global(json, run, *result.global);
  } else if (run.versus != nullptr && run.versus->choice.is_global) {
    write_choice(json.key("global").open('{'), run.versus->choice, 0);
    json.close();
  }
  json.field("precision", name(result.precision));
  json.field("device_share", result.device_share).close();
}

void write_json(Output& out, const Comparison& comparison) {
  Json json(out);
  json.open('{')
      .field("schema", 1)
      .field("device", name(comparison.device))
      .field("exact", comparison.exact)
      .key("methods")
      .open('[');
  for (const MethodRun& run : comparison.methods) {
    json.open('{')
        .field("method", name(run.method))
        .field("starts", run.starts)
        .field("converged", run.converged);
    json.field("iterations", run.iterations)
        .field("gradients", run.gradients)
        .field("hessians", run.hessians);
    json.field("seconds", run.seconds).field("order", run.order).close();
  }
  json.close().close();
}

}  // namespace superlin::detail
