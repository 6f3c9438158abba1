#include "cpu/evaluator.hpp"

#include <algorithm>
#include <cstdlib>
#include <string>

#include "cpu/lower.hpp"
#include "model/refuse.hpp"
#include "model/text.hpp"

namespace superlin::detail {

Evaluator::Evaluator(const Program& program, const Kernels& kernels, bool allow_native)
    : kernels_(kernels),
      program_(kernels.code == VectorCode::none ? program : expand_exponentials(program)),
      native_(allow_native ? compile_native(program_, kernels) : nullptr) {}

void Evaluator::run(const Evaluation& evaluation) const {
  const std::size_t width = kernels_.width;
  std::fill_n(evaluation.frame + program_.frame.value() * width, program_.outputs * width, 0);
  if (native_) {
    native_->run(evaluation);
    return;
  }
  for (const Loop& loop : program_.loops) {
    kernels_.interpret({loop.prologue.data(), loop.prologue.size(), loop.body.data(),
                        loop.body.size(), loop.cells.data(), loop.constants.data(), loop.rows,
                        loop.cells_per_row, loop.constants_per_row, program_.columns},
                       evaluation);
  }
}

std::vector<const Kernels*> supported_kernels() {
  std::vector<const Kernels*> supported;
#ifdef __x86_64__
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi2");
  const bool avx512 = __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512bw");
  if (avx2 && avx512) supported.push_back(&avx512_kernels());
  if (avx2) supported.push_back(&avx2_kernels());
#endif
  supported.push_back(&portable_kernels());
  return supported;
}

const Kernels& lane_kernels() {
  static const Kernels& chosen = []() -> const Kernels& {
    const char* wanted = std::getenv("SUPERLIN_ISA");
    std::vector<std::string> names;
    for (const Kernels* kernels : supported_kernels()) {
      if (wanted == nullptr || *wanted == '\0' || std::string_view(wanted) == kernels->name)
        return *kernels;
      names.emplace_back(kernels->name);
    }
    refuse("SUPERLIN_ISA={}: this CPU has {}", printable(wanted), list_names(names));
  }();
  return chosen;
}

}  // namespace superlin::detail
