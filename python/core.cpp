// The public C++ API for Python. The package above it turns users' arguments into these.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "python/arguments.hpp"
#include "python/callbacks.hpp"
#include "python/checkpoint.hpp"
#include "python/device_array.hpp"
#include "python/expr.hpp"
#include "python/solve.hpp"
#include "superlin/checkpoint.hpp"
#include "superlin/superlin.hpp"

namespace nb = nanobind;
using namespace superlin;
using namespace superlin::python;

namespace {

nb::dict run_minimize(const Objective& objective, const nb::dict& in) {
  const Starts starts = read_starts(in);
  Interrupt interrupt;
  Options options{
      .bounds = {numbers(in["lower"]), numbers(in["upper"])},
      .constants = numbers(in["constants"]),
      .distinct = static_cast<Distinct>(get<int>(in, "distinct")),
      .solver = read_solver(in, interrupt),
      .search = {static_cast<Strategy>(get<int>(in, "search")), get<std::size_t>(in, "budget"),
                 get<std::optional<double>>(in, "target"),
                 get<std::optional<double>>(in, "time_limit")}};
  if (const nb::handle observer = in["observer"]; !observer.is_none()) {
    options.observe = [observer, &interrupt](const Iterate& iterate) {
      const HeldGil gil;
      try {
        if (!interrupt.has_come()) observer(iterate.x, iterate.value, iterate.iteration);
      } catch (nb::python_error& error) {
        if (!error.matches(PyExc_KeyboardInterrupt)) throw;
        interrupt.keep(std::move(error));
      }
    };
  }
  nb::dict out;
  Result result = without_gil([&] { return minimize(objective, starts, options); }, out);
  nb::list minima;
  std::vector<double> places;
  for (const Minimum& minimum : result.minima) {
    minima.append(nb::make_tuple(minimum.value, minimum.hits, minimum.kink));
    places.insert(places.end(), minimum.x.begin(), minimum.x.end());
  }
  out["minima"] = minima;
  out["minima_x"] = to_numpy(places);
  for (const auto& [key, found] :
       {std::pair("best", &result.best), std::pair("lowest", &result.lowest)}) {
    Solution solution = found->value_or(
        Solution{0, result.starts.status.empty() ? Status::cancelled : result.starts.status[0],
                 std::nan(""), 0, std::vector(objective.variables().size(), std::nan(""))});
    if (!*found && !result.starts.value.empty()) {
      solution.value = result.starts.value[0];
      std::copy_n(result.starts.x.begin(), solution.x.size(), solution.x.begin());
    }
    out[key] =
        nb::make_tuple(to_numpy(solution.x), solution.value, name(solution.status),
                       solution.iterations, solution.violation, to_numpy(solution.multipliers));
  }
  nb::dict statuses;
  for (const auto& [status, count] : result.statuses) statuses[nb::cast(name(status))] = count;
  out["statuses"] = statuses;
  out["minimisations"] = result.minimisations;
  out["stopped_by"] =
      result.stopped_by == Stop::none ? nb::none() : nb::cast(name(result.stopped_by));
  nb::list history;
  for (const auto [work, value] : result.history) history.append(nb::make_tuple(work, value));
  out["history"] = history;
  out["best_start"] = result.best ? result.best->start : 0;
  out["lowest_is_clearly_lower"] = result.lowest_is_clearly_lower;
  out["kink"] = result.best && result.best->kink;
  out["evaluations"] = result.work.gradients;
  out["unseen"] = result.unseen;
  out["status"] = to_numpy(result.starts.status);
  out["value"] = to_numpy(result.starts.value);
  out["iterations"] = to_numpy(result.starts.iterations);
  out["x"] = to_numpy(result.starts.x);
  interrupt.attach("_out", out), interrupt.raise_if_come();
  return out;
}

FitOptions read_error_options(const nb::dict& in) {
  return {.loss = static_cast<Loss>(get<int>(in, "loss")),
          .absolute_sigma = get<bool>(in, "absolute_sigma"),
          .confidence = get<double>(in, "confidence")};
}

/// Those that were not asked for are left out.
void put_further(FitResult& result, nb::dict& out) {
  Statistics& found = result.statistics;
  const auto put = [&](const char* key, auto& values) {
    if (!values.empty()) out[key] = to_numpy(values);
  };
  put("violation", result.violation), put("derived", result.derived),
      put("derived_errors", result.derived_errors);
  put("intervals", result.intervals), put("interval_at_bound", result.interval_at_bound);
  put("cost", found.cost), put("reduced_chi2", found.reduced_chi2),
      put("r_squared", found.r_squared), put("aic", found.aic), put("bic", found.bic);
  put("covariance_root", result.covariance_root), put("robust_variance", result.robust_variance);
  if (result.global && result.global->hits)
    result.hits.assign(result.dof.size(), *result.global->hits);
  put("log_likelihood", found.log_likelihood), put("hits", result.hits);
  put("response_rss", result.response_rss), put("response_points", result.response_points);
  Draws& draws = result.draws;
  put("mean", draws.mean), put("sd", draws.sd), put("median", draws.median), put("ess", draws.ess),
      put("rhat", draws.rhat);
  put("draws_ok", draws.ok), put("failed_refits", draws.failed), put("draws", draws.kept),
      put("derived_intervals", result.derived_intervals);
  put("used_points", found.points), put("has_unknown_spread", found.has_unknown_spread);
  if (result.global) out["global_log_likelihood"] = result.global->log_likelihood;
  out["start_costs"] = result.start_costs;
  out["notes"] = result.notes;
  put("at_bound", found.at_bound), put("correlation", found.correlation);
  if (const auto& global = result.global) {
    out["global"] = nb::make_tuple(global->rss, global->dof);
    out["of_global"] =
        nb::make_tuple(name(global->status), global->log_likelihood, global->aic, global->bic);
  }
}

void put_fits(FitResult& result, std::size_t n, nb::dict& out) {
  const std::size_t fits = result.status.size();
  put_further(result, out);
  out["precision"] = name(result.precision);
  out["evaluations"] = result.evaluations;
  out["dropped_points"] = result.dropped_points;
  out["status"] = to_numpy(result.status);
  const DeviceResults& there = result.on_device;
  const auto put = [&](const char* key, std::vector<double>& on_host,
                       const std::shared_ptr<double>& on_device, std::size_t width) {
    out[key] = on_device
                   ? nb::cast(DeviceArray{on_device.get(), {fits * width}, there.device, on_device})
                   : to_numpy(on_host);
  };
  put("parameters", result.parameters, there.parameters, n);
  put("standard_errors", result.standard_errors, there.standard_errors, n);
  put("covariance", result.covariance, there.covariance, n * n);
  put("rss", result.rss, there.rss, 1);
  out["kink"] = to_numpy(result.kink);
  out["dof"] = to_numpy(result.dof);
  out["iterations"] = to_numpy(result.iterations);
  if (!result.population) return;
  Population population = *result.population;
  nb::dict values;
  put_fits(population.values, n, values);
  out["population"] = values;
  out["of_population"] =
      nb::make_tuple(population.shrinkage, population.log_likelihood_error, population.subjects,
                     population.with_one_point, population.without_points);
}

/// One of a result's arrays, which come as doubles. It stays empty where there is no such key.
template <class T>
void read_array(const nb::dict& in, const char* key, std::vector<T>& to) {
  const Numbers given = in.contains(key) ? numbers(in[key]) : Numbers();
  for (const double value : given.view()) to.push_back(static_cast<T>(value));
}

/// As much of a result as the dictionary has.
FitResult read_result(const nb::dict& in) {
  FitResult result;
  const auto read = [&](const char* key, auto& to) { read_array(in, key, to); };
  read("parameters", result.parameters), read("standard_errors", result.standard_errors);
  read("covariance", result.covariance), read("covariance_root", result.covariance_root);
  read("rss", result.rss), read("dof", result.dof), read("robust_variance", result.robust_variance);
  read("response_points", result.response_points), read("response_rss", result.response_rss);
  read("draws", result.draws.kept), read("start_costs", result.start_costs);
  read("derived", result.derived), read("derived_errors", result.derived_errors);
  read("intervals", result.intervals), read("interval_at_bound", result.interval_at_bound);
  read("derived_intervals", result.derived_intervals), read("status", result.status);
  Statistics& found = result.statistics;
  read("log_likelihood", found.log_likelihood), read("used_points", found.points);
  read("has_unknown_spread", found.has_unknown_spread);
  for (const Status status : result.status) ++result.statuses[status];
  if (in["global"].is_none()) return result;
  result.global = {nb::cast<double>(in["global"][0]), nb::cast<std::int64_t>(in["global"][1])};
  if (in.contains("global_log_likelihood"))
    result.global->log_likelihood = get<std::optional<double>>(in, "global_log_likelihood");
  if (!in.contains("population")) return result;
  const auto own = get<nb::dict>(in, "population");
  const auto population = std::make_shared<Population>();
  FitResult& values = population->values;
  values.status = {static_cast<Status>(get<int>(own, "status"))};
  for (const auto& [key, member] : {std::pair("parameters", &FitResult::parameters),
                                    std::pair("standard_errors", &FitResult::standard_errors),
                                    std::pair("intervals", &FitResult::intervals)})
    values.*member = get<std::vector<double>>(own, key);
  values.interval_at_bound = get<std::vector<std::uint8_t>>(own, "interval_at_bound");
  population->shrinkage = get<std::vector<double>>(own, "shrinkage");
  population->subjects = get<std::size_t>(own, "subjects");
  result.population = population;
  return result;
}

Data read_data(const nb::dict& in) {
  Data data{.y = numbers(in["y"]),
            .sigma = numbers(in["sigma"]),
            .points = get<std::size_t>(in, "points_per_fit")};
  for (const nb::handle column : in["x"]) data.x.push_back(numbers(column));
  for (const nb::handle response : in["further_y"]) data.further_y.push_back(numbers(response));
  return data;
}

nb::list run_bands(const Model& model, const nb::dict& in) {
  const FitResult result = read_result(in);
  std::vector<Numbers> x;
  for (const nb::handle column : in["x"]) x.push_back(numbers(column));
  Bands found = in.contains("times")
                    ? bands_between_rows(model, read_data(in), result, numbers(in["times"]),
                                         read_error_options(in))
                    : bands(model, result, x, read_error_options(in), numbers(in["sigma"]));
  nb::list out;
  for (auto* band : {&found.fit, &found.confidence_low, &found.confidence_high,
                     &found.prediction_low, &found.prediction_high})
    out.append(to_numpy(*band));
  return out;
}

nb::list run_predictions(const Model& model, const nb::dict& in) {
  Predictions found = predictions(model, read_data(in), read_result(in), read_error_options(in));
  nb::list out;
  for (auto* column : {&found.observed, &found.population, &found.individual,
                       &found.population_residual, &found.individual_residual})
    out.append(to_numpy(*column));
  return out;
}

void run_report(const Model& model, const nb::dict& in) {
  FitResult result = read_result(in);
  result.seconds = get<double>(in, "seconds");
  result.device = get<std::string>(in, "device") == "cpu" ? Device::cpu : Device::cuda;
  FitOptions options = read_error_options(in);
  options.covariates = get<decltype(options.covariates)>(in, "covariates");
  options.shared = get<Names>(in, "shared");
  options.intervals = static_cast<Intervals>(get<int>(in, "kind_of_intervals"));
  write_report(get<std::string>(in, "path"),
               {get<std::string>(in, "title"), get<Names>(in, "ids"), get<Names>(in, "predictors"),
                get<Names>(in, "derived_names"), get<std::vector<std::size_t>>(in, "shape"),
                numbers(in["axis"])},
               model, read_data(in), result, options);
}

/// The fit, the response and the point of each.
nb::list run_outliers(const Model& model, const nb::dict& in) {
  FitOptions options = read_error_options(in);
  options.shared = get<Names>(in, "shared");
  nb::list found;
  for (const Outlier& own : outliers(model, read_data(in), read_result(in), options))
    found.append(nb::make_tuple(own.fit, own.response, own.point));
  return found;
}

nb::tuple run_parts(const Model& model, nb::handle x, nb::handle parameters, nb::handle times) {
  std::vector<Numbers> columns;
  for (const nb::handle column : x) columns.push_back(numbers(column));
  CurveParts parts = curve_parts(model, columns, numbers(parameters), numbers(times));
  const auto by_name = [](std::vector<NamedCurve>& curves) {
    nb::dict all;
    for (NamedCurve& curve : curves) all[curve.name.c_str()] = to_numpy(curve.values);
    return all;
  };
  return nb::make_tuple(by_name(parts.components), to_numpy(parts.baseline), by_name(parts.states),
                        to_numpy(parts.doses));
}

nb::tuple run_choose(const std::vector<nb::dict>& given) {
  std::vector<FitResult> results(given.size());
  std::ranges::transform(given, results.begin(), read_result);
  ModelChoice found = choose({results.begin(), results.end()});
  return nb::make_tuple(to_numpy(found.aicc), to_numpy(found.weights), to_numpy(found.p),
                        to_numpy(found.best), found.is_global);
}

nb::dict run_fit(const Model& model, const nb::dict& in) {
  Data data = read_data(in);
  data.sigma_x = numbers(in["sigma_x"]);
  const Starts starts = read_starts(in);
  FitOptions options = read_error_options(in);
  options.bounds = {numbers(in["lower"]), numbers(in["upper"])};
  options.loss_scale = get<double>(in, "loss_scale");
  Interrupt interrupt;
  options.solver = read_solver(in, interrupt);
  options.results_on_device = get<bool>(in, "results_on_device");
  options.shared = get<std::vector<std::string>>(in, "shared");
  options.covariates = get<decltype(options.covariates)>(in, "covariates");
  options.derive = get<std::vector<Objective>>(in, "derive");
  options.intervals = static_cast<Intervals>(get<int>(in, "intervals"));
  options.statistics = get<bool>(in, "statistics");
  options.ode_tolerance = get<std::optional<double>>(in, "ode_tolerance");
  options.draws = get<std::size_t>(in, "draws");
  options.keep_draws = get<bool>(in, "keep_draws");
  options.first_fit = get<std::size_t>(in, "first_fit");
  options.keep_starts = get<bool>(in, "keep_starts");
  if (!in["checkpoint"].is_none()) options.checkpoint = get<Checkpoint*>(in, "checkpoint");
  const nb::handle shown = in["progress"];
  if (!shown.is_none()) {
    options.solver.progress = [&](std::size_t done, std::size_t total) {
      return interrupt.heed([&] { shown(done, total); });
    };
    options.watch = [&](const FitProgress& now) {
      interrupt.heed([&] { shown(0, 1, now.iteration, now.cost, now.seconds_left); });
    };
  }
  nb::dict out;
  FitResult result = without_gil([&] { return fit(model, data, starts, options); }, out);
  if (StartEnds& ends = result.ends; !ends.status.empty())
    out["ends"] = nb::make_tuple(to_numpy(ends.status), to_numpy(ends.cost),
                                 to_numpy(ends.iterations), to_numpy(ends.parameters));
  if (interrupt.has_come()) {
    // Ctrl-C must not lose the point that a long fit has reached, nor the starts that have ended.
    if (out.contains("ends")) interrupt.attach("starts", out["ends"]);
    const std::size_t rows = result.status.size();
    const nb::object best = nb::cast(to_numpy(result.parameters));
    if (!options.results_on_device)
      interrupt.attach("popt", rows == 1 ? best : best.attr("reshape")(rows, -1));
    interrupt.raise_if_come();
  }
  put_fits(result, model.parameters().size(), out);
  return out;
}

}  // namespace

NB_MODULE(_core, module) {
  // What a daemon thread still holds at exit is no leak.
  nb::set_leak_warnings(false);
  bind_expr(module);
  bind_operators(module);
  bind_device_array(module);
  bind_checkpoint(module);
  nb::class_<Objective>(module, "Objective")
      .def(nb::init<std::string_view, const std::vector<std::string>&>())
      .def(nb::init<std::size_t, std::size_t,
                    const std::function<Expr(const Symbols&, const Symbols&)>&>())
      .def_static("called", called_objective, nb::arg(), nb::arg(), nb::arg().none(), nb::arg())
      .def("subject_to",
           [](const Objective& f, std::string_view text) { return f.subject_to(text); })
      .def("subject_to",
           [](const Objective& f, const Gaps& gaps) {
             return f.subject_to(
                 [&](const Symbols& x, const Symbols& c) { return conditions_of(gaps(x, c)); });
           })
      .def("value", [](const Objective& f, nb::handle x,
                       nb::handle constants) { return f.value(numbers(x), numbers(constants)); })
      .def("derivatives",
           [](const Objective& f, nb::handle x, nb::handle constants) {
             Derivatives found = f.derivatives(numbers(x), numbers(constants));
             return nb::make_tuple(to_numpy(found.gradient), to_numpy(found.hessian));
           })
      .def_prop_ro("names", &Objective::variables);
  nb::class_<Model>(module, "Model")
      .def(nb::init<std::string_view, const std::vector<std::string>&>())
      .def(nb::init<std::size_t, std::size_t,
                    const std::function<Expr(const Symbols&, const Symbols&)>&>())
      .def_static("called", called_model, nb::arg(), nb::arg(), nb::arg().none())
      .def_static("written",
                  [](std::string_view formula, const Names& predictors, const Names& responses,
                     const std::string& axis, const std::map<std::string, MeasuredCurve>& curves) {
                    return Model::of(formula, {predictors, responses, axis, curves});
                  })
      .def_static("recorded",
                  [](std::size_t parameters, const Names& predictors, const Names& responses,
                     const std::string& axis,
                     const std::function<Symbols(const Symbols&, const Symbols&)>& f) {
                    return Model::of(parameters, {predictors, responses, axis}, f);
                  })
      .def("with_likelihood", &Model::with_likelihood)
      .def("with_prior", &Model::with_prior)
      .def("with_random", &Model::with_random)
      .def_static(
          "of_population",
          [](std::string_view formula, const Names& predictors, const Names& responses,
             const std::string& axis, const std::map<std::string, MeasuredCurve>& curves,
             const Names& random, const Names& correlated) {
            return Model::of(formula, {predictors, responses, axis, curves, random, correlated});
          })
      .def("with_names", &Model::with_names)
      .def("subject_to", [](const Model& f, std::string_view text) { return f.subject_to(text); })
      .def("subject_to",
           [](const Model& f, const Gaps& gaps) {
             return f.subject_to([&](const Symbols& p) { return conditions_of(gaps(p, {})); });
           })
      .def("predict",
           [](const Model& model, nb::handle x, nb::handle parameters) {
             std::vector<Numbers> columns;
             for (const nb::handle column : x) columns.push_back(numbers(column));
             std::vector<double> values = model.predict(columns, numbers(parameters));
             return to_numpy(values);
           })
      .def("simulate",
           [](const Model& model, nb::handle x, nb::handle parameters, double tolerance) {
             std::vector<Numbers> columns;
             for (const nb::handle column : x) columns.push_back(numbers(column));
             Simulation found = model.simulate(columns, numbers(parameters), tolerance);
             return nb::make_tuple(to_numpy(found.values), found.failure);
           })
      .def_prop_ro("names", &Model::parameters);
  bind_solve(module);
  module.def("minimize", run_minimize);
  module.def("fit", run_fit);
  module.def("bands", run_bands);
  module.def("report", run_report);
  module.def("predictions", run_predictions);
  module.def("inputs_among",
             [](std::string_view formula, const Names& columns, const Names& varying,
                const std::string& axis, const std::map<std::string, MeasuredCurve>& curves) {
               const ModelInputs found =
                   inputs_among(formula, columns, varying, {.axis = axis, .curves = curves});
               return nb::make_tuple(found.predictors, found.responses, found.axis);
             });
  module.def("outliers", run_outliers);
  module.def("curve_parts", run_parts);
  module.def("left_sides", [](const Model& model, const nb::dict& in, nb::handle parameters) {
    std::vector<double> values = left_sides(model, read_data(in), numbers(parameters));
    return to_numpy(values);
  });
  module.def("choose", run_choose);
  module.def("rounded", rounded);
  module.def("product", [](const Array& matrix, const Symbols& x) {
    return product({matrix.data(), matrix.size()}, x);
  });
  module.def("status_name", [](int status) { return name(static_cast<Status>(status)); });
  module.def("version", version);
  module.def("release_gpus", release_gpus);
  module.def("gpus", [] {
    nb::list found;
    for (const GpuInfo& gpu : gpus())
      found.append(
          nb::make_tuple(gpu.name, gpu.memory, gpu.architecture, gpu.double_penalty, gpu.driver));
    return found;
  });
}
