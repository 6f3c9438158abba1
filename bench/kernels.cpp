// What NVRTC makes of the generated kernels. It needs no GPU.
#include "cli/workloads.hpp"
#include "cuda/runtime/compiler.hpp"
#include "cuda/runtime/generate.hpp"
#include "measure.hpp"
#include "program/prepare.hpp"

int main() {
  using namespace superlin;
  const auto report = [](const char* title, const auto& function) {
    std::string log;
    const double seconds = bench::race(
        {[&] {
          log =
              gpu::compile(
                  gpu::generate(detail::prepare(detail::FunctionAccess::of(function), {})->program)
                      .source,
                  80)
                  .log;
        }},
        1)[0];
    const auto number_before = [&](const char* words) {
      return std::stoi(log.substr(log.rfind(' ', log.find(words) - 1)));
    };
    fmt::print("Kernel of {} for sm_80: {:.2f} s, {} registers, {} bytes spilled\n", title, seconds,
               number_before(" registers"), number_before(" bytes spill stores"));
  };
  const cli::Peaks spots(1, true);
  report("a 38-atom cluster", Objective(cli::cluster_formula(38)));
  report("Rosenbrock 10", Objective(cli::rosenbrock_formula(10)));
  report("the spot fit", Model(spots.formula, spots.predictors));
}
