// The calls and copies in a round of the CUDA back end, counted on the emulated device.
#include "cli/workloads.hpp"
#include "cuda/runtime/module.hpp"
#include "emulated/device.hpp"
#include "run/entry.hpp"

namespace superlin::bench {
namespace {

/// A long run less a short one leaves out the start-up and the results.
void report(Method method, int n) {
  const auto run = [&](std::size_t iterations) {
    emulated::device() = {};
    const Options options{
        .solver = {.method = method, .max_iterations = iterations, .device = Device::cuda}};
    detail::run_minimize(detail::FunctionAccess::of(Objective(cli::rosenbrock_formula(n))),
                         {.count = 64, .box = {-3, 3}}, options, {.gpu = superlin_gpu_module()});
    return emulated::device();
  };
  emulated::Device brief = run(1), longer = run(20);
  const double rounds = longer.calls["Thrust"] - brief.calls["Thrust"];
  const auto each = [&](std::string_view prefix) {
    double count = 0;
    for (const auto& [call, calls] : longer.calls)
      count += call.starts_with(prefix) ? calls - brief.calls[call] : 0;
    return count / rounds;
  };
  fmt::print(
      "GPU round of {}, n = {}: {:.1f} launches, {:.1f} library calls, {:.1f} waits, {:.1f} "
      "allocations, {:.0f} bytes copied\n",
      name(method), n, each("cudaLaunch"), each("cublas") + each("cusolver") + each("Thrust"),
      each("cudaStreamSynchronize"), each("cudaMalloc"),
      static_cast<double>(longer.bytes_to_host + longer.bytes_to_device - brief.bytes_to_host -
                          brief.bytes_to_device) /
          rounds);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using superlin::Method;
  superlin::bench::report(Method::ocp1, 2);
  for (const Method method : {Method::ocp1, Method::ocp2, Method::ocp3, Method::ocp4})
    superlin::bench::report(method, 10);
}
