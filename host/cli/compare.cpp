#include <algorithm>
#include <cmath>

#include "cli/commands.hpp"
#include "cli/settings.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

constexpr std::size_t kTracedStarts = 32;

/// With e_k the gradient's norm, order p means e_(k+1) = C e_k^p. This is the median p over the
/// converged starts, each from its last three iterates above rounding noise.
double observed_order(const Result& result) {
  std::map<std::size_t, std::vector<double>> norms;
  for (const Iterate& iterate : result.traces) {
    if (result.starts.status[iterate.start] == Status::converged)
      norms[iterate.start].push_back(iterate.gradient_norm);
  }
  std::vector<double> orders;
  for (auto& [start, e] : norms) {
    while (e.size() > 3 && e.back() < 1e-14 * e.front()) e.pop_back();
    if (e.size() < 3) continue;
    const std::size_t k = e.size() - 2;
    const double order = std::log(e[k + 1] / e[k]) / std::log(e[k] / e[k - 1]);
    if (std::isfinite(order) && order > 0) orders.push_back(order);
  }
  std::ranges::sort(orders);
  return orders.empty() ? std::nan("") : orders[orders.size() / 2];
}

MethodRun summarise(const Result& result) {
  MethodRun run{result.method, total(result.statuses)};
  const auto mean = [&](std::size_t sum) {
    return static_cast<double>(sum) / static_cast<double>(run.starts);
  };
  run.converged =
      result.statuses.contains(Status::converged) ? mean(result.statuses.at(Status::converged)) : 0;
  run.iterations = mean(result.work.iterations);
  run.gradients = mean(result.work.gradients);
  run.hessians = mean(result.work.hessians);
  run.seconds = result.seconds;
  run.order = observed_order(result);
  std::ranges::copy_if(result.traces, std::back_inserter(run.trace),
                       [](const Iterate& iterate) { return iterate.start == 0; });
  return run;
}

}  // namespace

int compare_command(Arguments& arguments, Session& session) {
  Minimisation problem(take_formula(arguments, session), arguments, session);
  const auto report = session.create(arguments, "--report");
  Comparison comparison{.exact = problem.options.solver.exact, .methods = {}};
  const bool full_weight =
      problem.options.solver.weight.view().size() > problem.objective.variables().size();
  const std::string all =
      fmt::format("ocp1,ocp2,{}{}newton,gradient", full_weight ? "" : "ocp3,ocp4,",
                  comparison.exact ? "horizon," : "");
  std::vector<Method> methods;
  for (const std::string& name : split_list(arguments.text("--method").value_or(all)))
    methods.push_back(parse_method(name));
  if (methods.empty()) methods.push_back(parse_method(""));

  std::string device_error;
  for (const Method method : methods) {
    Options options = problem.options;
    options.solver.method = method;
    options.traces = kTracedStarts;
    if (method == Method::newton) options.solver.weight = {};
    const Result result = run_minimize(FunctionAccess::of(problem.objective), problem.starts,
                                       options, session.context());
    if (!session.leads()) continue;
    comparison.methods.push_back(summarise(result));
    comparison.device = result.device;
    if (device_error.empty()) device_error = result.device_error;
  }
  if (!session.leads()) return 0;
  deliver(report, [&](Output& file) { write_report(file, problem.formula, comparison); });
  print(arguments, session, comparison);
  return session.conclude(
      std::ranges::any_of(comparison.methods,
                          [](const MethodRun& run) { return run.converged > 0; }),
      device_error);
}

}  // namespace superlin::cli
