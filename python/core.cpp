// The public C++ API for Python. The package above it turns users' arguments into these.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "python/callbacks.hpp"
#include "python/device_array.hpp"
#include "superlin/superlin.hpp"

namespace nb = nanobind;
using namespace superlin;

namespace {

using Array = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

/// Borrowed: the caller's dictionary keeps the array alive.
Numbers numbers(nb::handle array) {
  if (nb::isinstance<DeviceArray>(array)) {
    const auto& there = nb::cast<const DeviceArray&>(array);
    return Numbers::on_device(there.data, there.size());
  }
  const auto view = nb::cast<Array>(array, false);
  return std::span(view.data(), view.size());
}

template <class T>
T get(const nb::dict& from, const char* key) {
  return nb::cast<T>(from[key]);
}

template <class T>
nb::object to_numpy(std::vector<T>& values) {
  auto* kept = new std::vector<T>(std::move(values));
  const nb::capsule owner(
      kept, [](void* pointer) noexcept { delete static_cast<std::vector<T>*>(pointer); });
  using Element = std::conditional_t<std::is_enum_v<T>, std::uint8_t, T>;
  return nb::ndarray<nb::numpy, Element>(kept->data(), {kept->size()}, owner).cast();
}

Starts read_starts(const nb::dict& in) {
  return {numbers(in["points"]),
          get<std::size_t>(in, "count"),
          {numbers(in["box_lower"]), numbers(in["box_upper"])},
          static_cast<Sampler>(get<int>(in, "sampler")),
          get<std::uint64_t>(in, "seed"),
          get<std::vector<std::size_t>>(in, "log_scale")};
}

Solver read_solver(const nb::dict& in) {
  return {.method = static_cast<Method>(get<int>(in, "method")),
          .exact = get<bool>(in, "exact"),
          .weight = numbers(in["weight"]),
          .horizon = get<std::size_t>(in, "horizon"),
          .max_iterations = get<std::size_t>(in, "max_iterations"),
          .tolerance = get<std::optional<double>>(in, "tolerance"),
          .gradient_tolerance = get<std::optional<double>>(in, "gradient_tolerance"),
          .device = static_cast<Device>(get<int>(in, "device")),
          .gpu_step = static_cast<GpuStep>(get<int>(in, "gpu_step")),
          .threads = get<std::size_t>(in, "threads"),
          .progress = [](std::size_t, std::size_t) {
            const nb::gil_scoped_acquire gil;
            if (PyErr_CheckSignals() != 0) throw nb::python_error();
            return true;
          }};
}

template <class Solve>
auto without_gil(Solve solve, nb::dict& out) {
  auto result = [&] {
    const nb::gil_scoped_release released;
    return solve();
  }();
  out["device"] = name(result.device);
  out["device_error"] = result.device_error;
  out["seconds"] = result.seconds;
  return result;
}

nb::dict run_minimize(const Objective& objective, const nb::dict& in) {
  const Starts starts = read_starts(in);
  const Options options{.bounds = {numbers(in["lower"]), numbers(in["upper"])},
                        .constants = numbers(in["constants"]),
                        .distinct = static_cast<Distinct>(get<int>(in, "distinct")),
                        .solver = read_solver(in)};
  nb::dict out;
  Result result = without_gil([&] { return minimize(objective, starts, options); }, out);
  nb::list minima;
  for (const Minimum& minimum : result.minima)
    minima.append(nb::make_tuple(minimum.start, minimum.hits, minimum.kink));
  out["minima"] = minima;
  out["best"] = result.best ? result.best->start : 0;
  out["lowest"] = result.lowest ? result.lowest->start : 0;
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

nb::dict run_fit(const Model& model, const nb::dict& in) {
  Data data{.y = numbers(in["y"]),
            .sigma = numbers(in["sigma"]),
            .points = get<std::size_t>(in, "points_per_fit")};
  for (const nb::handle column : in["x"]) data.x.push_back(numbers(column));
  const Starts starts = read_starts(in);
  const FitOptions options{.bounds = {numbers(in["lower"]), numbers(in["upper"])},
                           .loss = static_cast<Loss>(get<int>(in, "loss")),
                           .loss_scale = get<double>(in, "loss_scale"),
                           .absolute_sigma = get<bool>(in, "absolute_sigma"),
                           .solver = read_solver(in),
                           .results_on_device = get<bool>(in, "results_on_device")};
  nb::dict out;
  FitResult result = without_gil([&] { return fit(model, data, starts, options); }, out);
  const std::size_t fits = result.status.size(), n = model.parameters().size();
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

/// The methods have NumPy's names, by which it also finds them in an array of objects. A
/// comparison is 1 or 0.
void bind_expr(nb::module_& module) {
  using E = const Expr&;
  nb::class_<Expr> expr(module, "Expr");
  expr.def(nb::init_implicit<double>());
  const std::pair<const char*, Expr (*)(E)> unary[] = {
      {"exp", exp}, {"log", log}, {"log10", log10}, {"log1p", log1p}, {"expm1", expm1},
      {"sqrt", sqrt}, {"sin", sin}, {"cos", cos}, {"tan", tan}, {"arcsin", asin}, {"arccos", acos},
      {"arctan", atan}, {"sinh", sinh}, {"cosh", cosh}, {"tanh", tanh}, {"erf", erf},
      {"__abs__", abs}, {"__neg__", operator- } };
  for (const auto& [method, function] : unary) expr.def(method, function);
  const std::pair<const char*, Expr (*)(E, E)> binary[] = {
      {"arctan2", atan2},
      {"minimum", min},
      {"maximum", max},
      {"less", [](E a, E b) { return select(a < b, 1, 0); }},
      {"less_equal", [](E a, E b) { return select(a <= b, 1, 0); }},
      {"equal", [](E a, E b) { return select(a == b, 1, 0); }}};
  for (const auto& [method, function] : binary) expr.def(method, function);
  using O = const special::Operand&;
  const std::pair<const char*, Expr (*)(O)> special_unary[] = {
      {"erfc", special::erfc},      {"erfcx", special::erfcx},   {"arcsinh", special::asinh},
      {"arccosh", special::acosh},  {"arctanh", special::atanh}, {"log2", special::log2},
      {"sinc", special::sinc},      {"sign", special::sign},     {"floor", special::floor},
      {"ceil", special::ceil},      {"rint", special::round},    {"gamma", special::gamma},
      {"gammaln", special::lgamma}, {"j0", special::j0},         {"j1", special::j1},
      {"i0", special::i0},          {"i1", special::i1}};
  for (const auto& [method, function] : special_unary)
    expr.def(method, [call = function](E a) { return call(a); });
  const std::pair<const char*, Expr (*)(O, O)> special_binary[] = {
      {"hypot", special::hypot},
      {"faddeeva_real", special::faddeeva_real},
      {"faddeeva_imag", special::faddeeva_imag}};
  for (const auto& [method, function] : special_binary)
    expr.def(method, [call = function](E a, E b) { return call(a, b); });
  expr.def("voigt_profile", [](E x, E sigma, E gamma) { return voigt(x, sigma, gamma); });
  const std::pair<std::string, Expr (*)(E, E)> operators[] = {
      {"add", operator+ },
       {"sub", operator- }, {"mul", operator* }, {"truediv", operator/ }, {"pow", pow}};
  for (const auto& [method, function] : operators) {
    expr.def(("__" + method + "__").c_str(), function, nb::is_operator());
    expr.def(("__r" + method + "__").c_str(),
             [forward = function](E a, E b) { return forward(b, a); }, nb::is_operator());
  }
  expr.def("where", [](E condition, E p, E q) { return select(condition != 0, p, q); });
}

}  // namespace

NB_MODULE(_core, module) {
  bind_expr(module);
  bind_device_array(module);
  nb::class_<Objective>(module, "Objective")
      .def(nb::init<std::string_view, const std::vector<std::string>&>())
      .def(nb::init<std::size_t, std::size_t,
                    const std::function<Expr(const Symbols&, const Symbols&)>&>())
      .def_static("called", called_objective, nb::arg(), nb::arg(), nb::arg().none())
      .def("value", [](const Objective& f, nb::handle x,
                       nb::handle constants) { return f.value(numbers(x), numbers(constants)); })
      .def_prop_ro("names", &Objective::variables);
  nb::class_<Model>(module, "Model")
      .def(nb::init<std::string_view, const std::vector<std::string>&>())
      .def(nb::init<std::size_t, std::size_t,
                    const std::function<Expr(const Symbols&, const Symbols&)>&>())
      .def_static("called", called_model, nb::arg(), nb::arg(), nb::arg().none())
      .def("predict",
           [](const Model& model, nb::handle x, nb::handle parameters) {
             std::vector<Numbers> columns;
             for (const nb::handle column : x) columns.push_back(numbers(column));
             std::vector<double> values = model.predict(columns, numbers(parameters));
             return to_numpy(values);
           })
      .def_prop_ro("names", &Model::parameters);
  module.def("minimize", run_minimize);
  module.def("fit", run_fit);
  module.def("status_name", [](int status) { return name(static_cast<Status>(status)); });
  module.def("version", version);
  module.def("gpus", [] {
    nb::list found;
    for (const GpuInfo& gpu : gpus())
      found.append(
          nb::make_tuple(gpu.name, gpu.memory, gpu.architecture, gpu.double_penalty, gpu.driver));
    return found;
  });
}
