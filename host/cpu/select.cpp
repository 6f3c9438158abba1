#include "cpu/select.hpp"

#include <cstdlib>
#include <string>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {

std::vector<const Kernels*> supported_kernels() {
  std::vector<const Kernels*> supported;
#ifdef __x86_64__
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi2");
#ifdef SUPERLIN_HAS_AVX512
  const bool avx512 = __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512bw");
  if (avx2 && avx512) supported.push_back(&avx512_double_kernels());
#endif
  if (avx2) supported.push_back(&avx2_double_kernels());
#endif
  supported.push_back(&portable_double_kernels());
  return supported;
}

const Kernels& lane_kernels() {
  static const Kernels* const chosen = [] {
    const char* wanted = std::getenv("SUPERLIN_ISA");
    std::vector<std::string> names;
    for (const Kernels* kernels : supported_kernels()) {
      if (wanted == nullptr || *wanted == '\0' || std::string_view(wanted) == kernels->name)
        return kernels;
      names.emplace_back(kernels->name);
    }
    refuse("SUPERLIN_ISA={}: this CPU has {}", printable(wanted), list_names(names));
  }();
  return *chosen;
}

const Kernels& single_kernels() {
#ifdef SUPERLIN_HAS_AVX512
  if (lane_kernels().code == VectorCode::avx512) return avx512_float_kernels();
#endif
#ifdef __x86_64__
  if (lane_kernels().code == VectorCode::avx2) return avx2_float_kernels();
#endif
  return portable_float_kernels();
}

bool runs_on_lanes(const Batch& batch) {
  // Past these, a tile's matrices leave the caches. A fit's sums over its points still repay lanes
  // that have work.
  constexpr int kMostLaneVariables = 128, kMostLaneParameters = 400;
  constexpr std::size_t kFewestLargeFits = 4;
  const int most = batch.spec.fit && batch.problems >= kFewestLargeFits ? kMostLaneParameters
                                                                        : kMostLaneVariables;
  // A lane keeps all the rows of a staged fit, with many columns each.
  constexpr std::size_t kMostStagedPoints = 1 << 15;
  if (batch.function->stages && batch.most_observations > kMostStagedPoints) return false;
  return !batch.function->calls_back() && batch.spec.n <= most &&
         !(batch.prepared && batch.program().forms);
}

const Kernels& kernels_for(const Batch& batch, std::size_t count) {
  if (!runs_on_lanes(batch)) return scalar_kernels();
  const Kernels& lanes = lane_kernels();
  const bool few =
      lanes.narrow != nullptr && count <= static_cast<std::size_t>(lanes.narrow->width);
  return few ? *lanes.narrow : lanes;
}

}  // namespace superlin::detail
