// Any text is a formula that can be differentiated and run, or an InputError.
#include "superlin/superlin.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) try {
  const superlin::Objective objective({data, size});
  const std::size_t n = objective.variables().size();
  if (n <= 40)
    minimize(objective, {.points = std::vector(n, 0.5)}, {.solver = {.max_iterations = 1}});
  return 0;
} catch (const superlin::InputError&) {
  return 0;
}
