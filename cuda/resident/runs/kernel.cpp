#include "cuda/resident/runs/kernel.hpp"

#include <fmt/format.h>

namespace superlin::gpu {
namespace {

/// One thread's evaluation may take no more than this.
constexpr double kMostRunOperations = 1e7;

}  // namespace

RunKernel::RunKernel(detail::Batch given, const DeviceFacts& device, const char* name,
                     const std::string& text, const char* follower)
    : device(device),
      batch(std::move(given)),
      name_(name),
      follower_(follower != nullptr ? follower : name) {
  // Runs are in double precision and have one start, however the fit was found.
  batch.spec.single = batch.may_solve_roughly = false;
  batch.problems /= batch.group();
  batch.starts.group = 1;
  batch.gpu_step = GpuStep::automatic;
  std::optional<Design> chosen = Design::of(batch, device, false);
  if (!chosen || batch.evaluation_operations() > kMostRunOperations) return;
  design = std::move(*chosen);
  terms = design.terms(batch);
  source_ = batch.prepared->compiled.get<KernelSource>(
      fmt::format("{} {} {}", device.architecture, design.constants(batch, *terms), text), [&] {
        return std::make_shared<KernelSource>(design.model_source(batch, *terms) + text,
                                              device.architecture);
      });
}

detail::GpuModule::Preparation RunKernel::preparation() const {
  if (!is_possible()) return [] { return nullptr; };
  return gpu::preparation(source_, name_, device.number);
}

void RunKernel::load() {
  const DeviceScope scope(device.number);
  kernels_ = source_->load();
  stacks_.emplace(device, *kernels_, std::initializer_list<const char*>{name_, follower_});
  if (design.stages) design.fit_into(available_device_memory() / 2);
}

}  // namespace superlin::gpu
