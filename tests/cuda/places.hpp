// The places where a batch can run.
#pragma once

#include "cuda/module/module.hpp"
#include "emulated/device.hpp"
#include "engine/dispatch/entry.hpp"
#include "engine/dispatch/module.hpp"
#include "support.hpp"

namespace superlin::test {

struct Place {
  enum Kind { cpu, emulated, real };
  const char* name;
  Kind kind;
  GpuStep step = GpuStep::automatic;
  emulated::Order order = emulated::Order::shuffled;
  detail::GpuModule* module = nullptr;

  Result minimize(const Objective& objective, const Starts& starts, Options options = {}) const {
    return detail::run_minimize(detail::FunctionAccess::of(objective), starts, options,
                                prepare(options.solver));
  }
  FitResult fit(const Model& model, const Data& data, const Starts& starts,
                FitOptions options = {}) const {
    return detail::run_fit(detail::FunctionAccess::of(model), data, starts, options,
                           prepare(options.solver));
  }

  detail::Context prepare(Solver& solver) const {
    solver.device = kind == cpu ? Device::cpu : Device::cuda;
    solver.gpu_step = step;
    emulated::device().order = order;
    return {.gpu = module != nullptr ? module : kind == emulated ? superlin_gpu_module() : nullptr};
  }
};

inline void PrintTo(const Place& place, std::ostream* out) { *out << place.name; }

inline constexpr Place kCpu{"cpu", Place::cpu};
inline constexpr Place kFused{"emulated_fused", Place::emulated, GpuStep::fused};
inline constexpr Place kLibrary{"emulated_library", Place::emulated, GpuStep::library};

/// The fixture of a suite that runs in several places.
class Backend : public testing::TestWithParam<Place> {
 protected:
  void SetUp() override {
    superlin_gpu_module()->release();
    emulated::device() = {};
    if (GetParam().kind != Place::real) return;
    try {
      detail::load_gpu_module().devices();
    } catch (const DeviceError& error) {
      if (std::getenv("SUPERLIN_REQUIRE_GPU") != nullptr) FAIL() << error.what();
      GTEST_SKIP() << error.what();
    }
  }
};

}  // namespace superlin::test
