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

#include "python/arguments.hpp"
#include "python/callbacks.hpp"
#include "python/checkpoint.hpp"
#include "python/device_array.hpp"
#include "python/expr.hpp"
#include "python/solve.hpp"
#include "superlin/superlin.hpp"

namespace nb = nanobind;
using namespace superlin;
using namespace superlin::python;

namespace {

nb::dict run_minimize(const Objective& objective, const nb::dict& in) {
  const Starts starts = read_starts(in);
  Options options{
      .bounds = {numbers(in["lower"]), numbers(in["upper"])},
      .constants = numbers(in["constants"]),
      .distinct = static_cast<Distinct>(get<int>(in, "distinct")),
      .solver = read_solver(in),
      .search = {static_cast<Strategy>(get<int>(in, "search")), get<std::size_t>(in, "budget"),
                 get<std::optional<double>>(in, "target"),
                 get<std::optional<double>>(in, "time_limit")}};
  if (const nb::handle observer = in["observer"]; !observer.is_none()) {
    options.observe = [observer](const Iterate& iterate) {
      const HeldGil gil;
      observer(iterate.x, iterate.value, iterate.iteration);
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
      put("derived_intervals", draws.derived_intervals);
  out["notes"] = result.notes;
  put("at_bound", found.at_bound), put("correlation", found.correlation);
  if (result.global) out["global"] = nb::make_tuple(result.global->rss, result.global->dof);
}

/// As much of a result as its bands need.
FitResult read_result(const nb::dict& in) {
  FitResult result;
  const auto copy = [&](const char* key) {
    const Numbers given = numbers(in[key]);
    return std::vector(given.view().begin(), given.view().end());
  };
  result.parameters = copy("parameters");
  result.covariance = copy("covariance");
  result.rss = copy("rss");
  result.covariance_root = copy("covariance_root");
  result.robust_variance = copy("robust_variance");
  if (!in["global"].is_none())
    result.global = {nb::cast<double>(in["global"][0]), nb::cast<std::int64_t>(in["global"][1])};
  for (const double dof : copy("dof")) result.dof.push_back(static_cast<std::int64_t>(dof));
  for (const double points : copy("response_points"))
    result.response_points.push_back(static_cast<std::uint32_t>(points));
  result.response_rss = copy("response_rss");
  result.draws.kept = copy("draws");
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

void run_report(const Model& model, const nb::dict& in) {
  FitResult result = read_result(in);
  const Numbers errors = numbers(in["standard_errors"]);
  result.standard_errors.assign(errors.view().begin(), errors.view().end());
  for (const int code : get<std::vector<int>>(in, "status"))
    ++result.statuses[result.status.emplace_back(static_cast<Status>(code))];
  result.seconds = get<double>(in, "seconds");
  result.device = get<std::string>(in, "device") == "cpu" ? Device::cpu : Device::cuda;
  FitOptions options = read_error_options(in);
  options.shared = get<std::vector<std::string>>(in, "shared");
  write_report(get<std::string>(in, "path"), model, read_data(in), result, options,
               get<std::vector<std::string>>(in, "ids"));
}

nb::dict run_fit(const Model& model, const nb::dict& in) {
  Data data = read_data(in);
  data.sigma_x = numbers(in["sigma_x"]);
  const Starts starts = read_starts(in);
  FitOptions options = read_error_options(in);
  options.bounds = {numbers(in["lower"]), numbers(in["upper"])};
  options.loss_scale = get<double>(in, "loss_scale");
  options.solver = read_solver(in);
  options.results_on_device = get<bool>(in, "results_on_device");
  options.shared = get<std::vector<std::string>>(in, "shared");
  options.derive = get<std::vector<Objective>>(in, "derive");
  options.intervals = static_cast<Intervals>(get<int>(in, "intervals"));
  options.statistics = get<bool>(in, "statistics");
  options.ode_tolerance = get<std::optional<double>>(in, "ode_tolerance");
  options.draws = get<std::size_t>(in, "draws");
  options.keep_draws = get<bool>(in, "keep_draws");
  options.first_fit = get<std::size_t>(in, "first_fit");
  const nb::handle shown = in["progress"];
  std::optional<nb::python_error> interrupt;
  // The signal's handler may also run within the function that shows the progress.
  const auto show = [&](const auto&... arguments) {
    const HeldGil gil;
    if (interrupt) return;
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      if (!shown.is_none()) shown(arguments...);
    } catch (nb::python_error& error) {
      interrupt.emplace(std::move(error));
    }
  };
  options.solver.progress = [&](std::size_t done, std::size_t total) {
    show(done, total);
    return !interrupt;
  };
  if (!shown.is_none())
    options.watch = [&](const FitProgress& now) {
      show(0, 1, now.iteration, now.cost, now.seconds_left);
    };
  nb::dict out;
  FitResult result = without_gil([&] { return fit(model, data, starts, options); }, out);
  if (interrupt) {
    // Ctrl-C must not lose the point that a long fit has reached.
    const std::size_t rows = result.status.size();
    const nb::object best = nb::cast(to_numpy(result.parameters));
    if (!options.results_on_device)
      nb::setattr(interrupt->value(), "popt", rows == 1 ? best : best.attr("reshape")(rows, -1));
    throw std::move(*interrupt);
  }
  const std::size_t fits = result.status.size(), n = model.parameters().size();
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
  return out;
}

/// A matrix of numbers times symbols, which is slow one element at a time from Python.
std::vector<Expr> product(const Array& matrix, const std::vector<Expr>& x) {
  std::vector<Expr> sums(matrix.size() / x.size(), 0);
  const double* entry = matrix.data();
  for (Expr& sum : sums) {
    for (const Expr& symbol : x) sum += *entry++ * symbol;
  }
  return sums;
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
      .def_prop_ro("names", &Model::parameters);
  bind_solve(module);
  module.def("minimize", run_minimize);
  module.def("fit", run_fit);
  module.def("bands", run_bands);
  module.def("report", run_report);
  module.def("product", product);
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
