// Results as --json prints them.
#include "io/json.hpp"
#include "io/results.hpp"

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

}  // namespace

void write_json(Output& out, const MinimizeRun& run) {
  const Result& result = run.result;
  Json json(out);
  write_head(json, result);
  json.field("method", name(result.method))
      .field("starts", total(result.statuses))
      .field("unseen", result.unseen)
      .key("best");
  if (const auto& best = result.best) {
    write_named(json.open('{').field("value", best->value).key("x"), run.variables, best->x.data());
    json.field("status", name(best->status)).field("iterations", best->iterations);
    if (!result.costs.empty()) {
      json.field("cost", result.costs[best->start]).key("trajectory").open('[');
      for (const Iterate& iterate : result.traces) {
        if (iterate.start == best->start) write_named(json, run.variables, iterate.x.data());
      }
      json.close();
    }
    json.close();
  } else {
    json.null();
  }
  json.key("minima").open('[');
  for (const Minimum& minimum : result.minima) {
    write_named(json.open('{').field("value", minimum.value).key("x"), run.variables,
                minimum.x.data());
    json.field("hits", minimum.hits).close();
  }
  json.close().close();
}

void write_json(Output& out, const FitRun& run) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  Json json(out);
  write_head(json, result);
  json.key("fits").open('[');
  for (std::size_t i = 0; i < result.status.size(); ++i) {
    json.open('{').field("id", run.table.ids[i]).field("status", name(result.status[i]));
    write_named(json.key("parameters"), names, &result.parameters[i * names.size()]);
    write_named(json.key("standard_errors"), names, &result.standard_errors[i * names.size()]);
    json.field("rss", result.rss[i])
        .field("dof", result.dof[i])
        .field("iterations", result.iterations[i])
        .close();
  }
  json.close().close();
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
