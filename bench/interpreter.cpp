// The interpreter, which Arm relies on, against generated code on the same lanes.
#include "base/buffer.hpp"
#include "cli/workloads.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/select.hpp"
#include "measure.hpp"

namespace superlin::bench {
namespace {

using namespace detail;

void compare(const char* title, const Function& function) {
  constexpr std::size_t kPoints = 48, kRuns = 2000;
  const auto prepared = prepare(function, {});
  const Program& program = prepared->program;
  const Kernels& kernels = lane_kernels();
  const TileEvaluator native(program, kernels, true), interpreted(program, kernels, false);
  if (!native.is_native()) return;
  const std::size_t width = kernels.width;
  Buffer frame((program.frame.value() + program.outputs) * width),
      points(kPoints * program.columns * width),
      slots(std::max(native.slots(), interpreted.slots()) * width);
  for (std::size_t k = 0; k < program.frame.variables * width; ++k)
    frame.data()[k] = 2 + std::sin(k);
  std::fill_n(points.data(), kPoints * program.columns * width, 1);
  const auto runner = [&](const TileEvaluator& evaluator) {
    return [&] {
      for (std::size_t k = 0; k < kRuns; ++k)
        evaluator.run({frame.data(), slots.data(), points.data(), kPoints});
    };
  };
  const auto seconds = race({runner(native), runner(interpreted)});
  fmt::print("{}: the interpreter takes {:.1f} times as long as generated code, on {} lanes\n",
             title, seconds[1] / seconds[0], kernels.name);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin;
  using detail::FunctionAccess;
  bench::compare("Spots", FunctionAccess::of(Model(cli::Peaks(0, true).formula, {"u", "v"})));
  bench::compare("Lorentzian peaks", FunctionAccess::of(Model("a/(1 + ((x-m)/g)^2) + b", {"x"})));
  bench::compare("Decays", FunctionAccess::of(Model("a*exp(-x/tau) + b", {"x"})));
  bench::compare("Rosenbrock 10", FunctionAccess::of(Objective(cli::rosenbrock_formula(10))));
  bench::compare("13 atoms", FunctionAccess::of(Objective(cli::cluster_formula(13))));
}
