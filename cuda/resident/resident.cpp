#include "cuda/resident/resident.hpp"

#include <algorithm>
#include <cmath>

#include "cuda/resident/inputs.hpp"

namespace superlin::gpu {
namespace {

/// For solves in float. They aim at this share of a standard error, well within what their check
/// allows. One that takes more than so many iterations is solved again in double.
void loosen(const detail::Batch& batch, SettingsOf<double>& settings) {
  constexpr double kRoughStep = 2e-4;
  constexpr int kMostRoughIterations = 60;
  const double value = static_cast<double>(batch.most_observations) * (batch.spec.raised_by + 0.5);
  settings.tolerance = std::max(settings.tolerance, kRoughStep / std::sqrt(2 * value));
  settings.relative_noise = core::Tuning<double>::single_relative_noise;
  settings.max_iterations = std::min(settings.max_iterations, kMostRoughIterations);
}

}  // namespace

Resident::Resident(const detail::Batch& batch, const DeviceFacts& device, Design given,
                   std::size_t shares)
    : batch(batch),
      design(std::move(given)),
      terms(design.terms(batch)),
      kernels(design.kernel_source(batch, device)->load()) {
  if (design.by_warps) {
    const auto bytes = static_cast<int>(design.grid(1, *terms).shared_bytes);
    SUPERLIN_DRIVER(cuKernelSetAttribute(CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, bytes,
                                         kernels->find("solve"), device.number));
  }
  const char* last = batch.spec.resumed ? "solve" : batch.spec.fit ? "conclude" : "list";
  stacks_.emplace(device, *kernels, std::initializer_list<const char*>{"solve", last});
  if (design.stages) design.fit_into(available_device_memory() / shares);
  common_.arrange(true, [&](Arena& arena) { lay_out_common(arena); });
  const Stream stream;
  common_.upload(stream);
  stream.wait();
}

void Resident::lay_out_common(Arena& arena) {
  const auto copy = [&]<class T>(const T* values, std::size_t count) -> const T* {
    return values == nullptr ? nullptr : arena.copy(values, count);
  };
  const auto one_row = [&](const core::Rows& rows, std::size_t width) {
    return core::Rows{rows.stride == 0 ? copy(rows.data, width) : nullptr, rows.stride};
  };
  const core::Spec& spec = batch.spec;
  const core::StartPlan& plan = batch.starts;
  const std::size_t n = spec.n;
  Arguments& a = arguments;
  a.settings = {spec.max_iterations,
                spec.patience,
                spec.max_depth,
                spec.tolerance,
                spec.gradient_tolerance,
                spec.relative_noise,
                copy(batch.weight.data(), batch.weight.size())};
  if (design.rough) loosen(batch, a.settings);
  a.plan = plan;
  a.plan.sampling.sobol = copy(plan.sampling.sobol, 16 * n * plan.sampling.digits);
  a.plan.box = {one_row(batch.lower, n), one_row(batch.upper, n),       copy(plan.box.low, n),
                copy(plan.box.high, n),  copy(plan.box.logarithmic, n), plan.box.is_given};
  a.plan.given = one_row(plan.given, n);
  a.constants = one_row(batch.constants, batch.function->constants);
  lay_out_common_data(arena, batch, design, *terms, a);
  a.rounds = design.rounds;
  a.nanoseconds = design.nanoseconds;
  a.traced = batch.traced;
  a.absolute_sigma = batch.wanted.absolute_sigma;
  a.wants_errors = batch.wanted.errors;
  a.by_value = batch.wanted.by_value;
  a.direction = copy(batch.wanted.direction.data(), batch.wanted.direction.size());
}

}  // namespace superlin::gpu
