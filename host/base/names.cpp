#include "superlin/minimize.hpp"

namespace superlin {

std::string_view name(Status status) {
  constexpr std::string_view kNames[] = {"converged", "saddle",     "singular",   "max_iterations",
                                         "stalled",   "unbounded",  "non_finite", "too_few_points",
                                         "cancelled", "infeasible", "skipped"};
  return kNames[static_cast<int>(status)];
}

std::string_view name(Method method) {
  constexpr std::string_view kNames[] = {"ocp1",    "ocp2",       "ocp3",   "ocp4",
                                         "horizon", "trajectory", "newton", "gradient"};
  return kNames[static_cast<int>(method)];
}

std::string_view name(Device device) {
  return device == Device::cpu ? "cpu" : device == Device::cuda ? "cuda" : "auto";
}

std::string_view name(Stop stop) {
  constexpr std::string_view kNames[] = {"", "budget", "target", "time", "no_progress"};
  return kNames[static_cast<int>(stop)];
}

std::string_view name(Precision precision) {
  return precision == Precision::single_precision ? "single" : "double";
}

std::string_view version() { return SUPERLIN_VERSION; }

}  // namespace superlin
