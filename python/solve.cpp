#include "python/solve.hpp"

#include <nanobind/stl/function.h>
#include <nanobind/stl/pair.h>

#include "python/arguments.hpp"

using namespace superlin;
using namespace superlin::python;

namespace {

/// `solve(constants, starts, options)` runs without the GIL.
nb::dict run_solve(const nb::dict& in, std::size_t x_width, const auto& solve) {
  const Numbers constants = numbers(in["constants"]);
  const Starts starts = read_starts(in);
  Interrupt interrupt;
  const SolveOptions options{{numbers(in["lower"]), numbers(in["upper"])},
                             get<bool>(in, "sensitivities"),
                             read_solver(in, interrupt),
                             constants.raw().is_on_device,
                             get<std::size_t>(in, "depth")};
  nb::dict out;
  Solutions found = without_gil([&] { return solve(constants, starts, options); }, out);
  const Solutions::OnDevice& there = found.on_device;
  const auto put = [&](const char* key, std::vector<double>& on_host,
                       const std::shared_ptr<double>& on_device, std::size_t size) {
    out[key] = on_device ? nb::cast(DeviceArray{on_device.get(), {size}, there.device, on_device})
                         : to_numpy(on_host);
  };
  put("x", found.x, there.x, found.status.size() * x_width);
  put("dvalue", found.dvalue, there.dvalue, constants.raw().size);
  put("dx", found.dx, there.dx, constants.raw().size * x_width);
  out["status"] = to_numpy(found.status), out["value"] = to_numpy(found.value);
  out["multipliers"] = to_numpy(found.multipliers), out["violation"] = to_numpy(found.violation);
  out["iterations"] = to_numpy(found.iterations), out["hits"] = to_numpy(found.hits);
  out["evaluations"] = found.work.gradients;
  out["states"] = to_numpy(found.states), out["duration"] = to_numpy(found.duration);
  out["integration_error"] = to_numpy(found.integration_error);
  interrupt.attach("_out", out), interrupt.raise_if_come();
  return out;
}

/// A part is None, or a function of t, x, u, p and c. `convert` takes what that returns.
template <class Returned, class Convert>
auto part_of(const nb::dict& parts, const char* key, Convert convert) {
  ControlSystem::Of<std::invoke_result_t<Convert, Returned>> part;
  if (const nb::object function = parts[key]; !function.is_none())
    part = [function, convert](const ControlPoint& at) {
      return convert(nb::cast<Returned>(function(at.t, at.x, at.u, at.p, at.c)));
    };
  return part;
}

ControlProblem recorded_control(const nb::dict& parts) {
  const auto all = [](Symbols symbols) { return symbols; };
  const auto one = [](const Symbols& symbols) { return symbols.at(0); };
  return ControlProblem(ControlSystem{
      get<std::size_t>(parts, "controls"), get<std::size_t>(parts, "parameters"),
      get<std::size_t>(parts, "constants"), get<std::size_t>(parts, "count"),
      get<std::size_t>(parts, "steps"), part_of<Symbols>(parts, "over", one),
      part_of<Symbols>(parts, "initial", all), part_of<Symbols>(parts, "dynamics", all),
      part_of<Symbols>(parts, "running_cost", one), part_of<Symbols>(parts, "end_cost", one),
      part_of<GapList>(parts, "path_constraints", conditions_of),
      part_of<GapList>(parts, "end_constraints", conditions_of)});
}

}  // namespace

void bind_solve(nb::module_& module) {
  nb::class_<ControlProblem>(module, "ControlProblem")
      .def(nb::init<std::string_view, const Names&>())
      .def_static("recorded", recorded_control)
      .def_static("is_stated_by", &ControlProblem::is_stated_by)
      .def_prop_ro("names", &ControlProblem::variables)
      .def_prop_ro("states", &ControlProblem::states)
      .def_prop_ro("controls", &ControlProblem::controls)
      .def_prop_ro("intervals", &ControlProblem::intervals);
  module.def("solve", [](const Objective& objective, const nb::dict& in) {
    return run_solve(in, objective.variables().size(),
                     [&](const auto&... arguments) { return solve(objective, arguments...); });
  });
  module.def("solve", [](const ControlProblem& problem, const nb::dict& in) {
    const WarmStart warm_start{numbers(in["warm_x"]), numbers(in["warm_states"])};
    return run_solve(
        in, (problem.intervals() - 1) * problem.controls() + problem.variables().size(),
        [&](const auto&... arguments) { return solve(problem, arguments..., warm_start); });
  });
}
