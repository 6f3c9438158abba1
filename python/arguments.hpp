// What the bindings share: arrays both ways, and the options of every solve.
#pragma once

#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "python/device_array.hpp"
#include "python/gil.hpp"
#include "superlin/superlin.hpp"

namespace superlin::python {

namespace nb = nanobind;

using Names = std::vector<std::string>;
using Array = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

/// Borrowed: the caller's dictionary keeps the array alive.
inline Numbers numbers(nb::handle array) {
  // Most options are empty, and asking NumPy for an array's memory takes a microsecond.
  if (PyObject_Length(array.ptr()) == 0) return {};
  PyErr_Clear();
  if (nb::isinstance<DeviceArray>(array)) {
    const auto& there = nb::cast<const DeviceArray&>(array);
    return Numbers::borrow({there.data, there.size(), there.element, there.size() > 0});
  }
  const auto view = nb::cast<nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>>(array, false);
  const std::optional<Element> element = element_of(view.dtype());
  if (!element) throw nb::type_error("the core takes no array of that type");
  return Numbers::borrow({view.data(), view.size(), *element});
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

inline Starts read_starts(const nb::dict& in) {
  return {numbers(in["points"]),
          get<std::size_t>(in, "count"),
          {numbers(in["box_lower"]), numbers(in["box_upper"])},
          static_cast<Sampler>(get<int>(in, "sampler")),
          get<std::uint64_t>(in, "seed"),
          get<std::vector<std::size_t>>(in, "log_scale")};
}

/// What a signal's handler has raised during a solve. It waits until the solve has stopped, so that
/// it can carry what had finished.
class Interrupt {
 public:
  /// Calls `show` with the GIL, which may raise too. False once there is an interrupt.
  bool heed(const auto& show) {
    const HeldGil gil;
    try {
      if (!error_ && PyErr_CheckSignals() != 0) throw nb::python_error();
      if (!error_) show();
    } catch (nb::python_error& error) {
      keep(std::move(error));
    }
    return !error_;
  }
  void keep(nb::python_error error) { error_.emplace(std::move(error)); }
  [[nodiscard]] bool has_come() const { return error_.has_value(); }
  void attach(const char* name, nb::handle value) {
    if (error_) nb::setattr(error_->value(), name, value);
  }
  void raise_if_come() {
    if (error_) throw std::move(*error_);
  }

 private:
  std::optional<nb::python_error> error_;
};

inline Solver read_solver(const nb::dict& in, Interrupt& interrupt) {
  return {.method = static_cast<Method>(get<int>(in, "method")),
          .exact = get<bool>(in, "exact"),
          .weight = numbers(in["weight"]),
          .horizon = get<std::size_t>(in, "horizon"),
          .max_iterations =
              get<std::optional<std::size_t>>(in, "max_iterations").value_or(kAutomaticIterations),
          .tolerance = get<std::optional<double>>(in, "tolerance"),
          .gradient_tolerance = get<std::optional<double>>(in, "gradient_tolerance"),
          .device = static_cast<Device>(get<int>(in, "device")),
          .gpu_step = static_cast<GpuStep>(get<int>(in, "gpu_step")),
          .threads = get<std::size_t>(in, "threads"),
          .progress = [&interrupt](std::size_t, std::size_t) { return interrupt.heed([] {}); },
          .precision = static_cast<Precision>(get<int>(in, "precision"))};
}

template <class Solve>
auto without_gil(Solve solve, nb::dict& out) {
  auto result = [&] {
    const ReleasedGil released;
    return solve();
  }();
  out["device"] = name(result.device);
  out["device_share"] = result.device_share;
  out["device_error"] = result.device_error;
  out["seconds"] = result.seconds;
  return result;
}

/// Expressions, each with the number of the Relation in which it must stand to 0.
using GapList = std::vector<std::pair<Expr, int>>;
using Gaps = std::function<GapList(const Symbols&, const Symbols&)>;

inline Conditions conditions_of(const GapList& gaps) {
  std::vector<Condition> all;
  for (const auto& [gap, number] : gaps) {
    const auto relation = static_cast<Relation>(number);
    all.push_back(relation == Relation::at_most    ? gap <= 0
                  : relation == Relation::at_least ? gap >= 0
                                                   : gap == 0);
  }
  return all;
}

}  // namespace superlin::python
