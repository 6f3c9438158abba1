// A kernel whose threads evaluate fits outside the iteration.
#pragma once

#include "cuda/resident/design.hpp"
#include "cuda/runtime/local_memory.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

class RunKernel {
 public:
  /// `text` follows the model's source, and defines the kernel `name`, and any that follows it.
  RunKernel(detail::Batch given, const DeviceFacts& device, const char* name,
            const std::string& text, const char* follower = nullptr);

  /// False where a thread cannot hold the problem. Only preparation() may then be called.
  [[nodiscard]] bool is_possible() const { return source_ != nullptr; }
  [[nodiscard]] detail::GpuModule::Preparation preparation() const;
  void load();
  void launch(const Grid& grid, const Stream& stream, const Arguments& a) const {
    kernels_->launch(name_, grid, stream, a);
  }
  void launch_follower(const Grid& grid, const Stream& stream, const Arguments& a) const {
    kernels_->launch(follower_, grid, stream, a);
  }

  DeviceFacts device;
  detail::Batch batch;
  Design design;
  std::shared_ptr<const Generated> terms;

 private:
  const char *name_, *follower_;
  std::shared_ptr<const KernelSource> source_;
  std::shared_ptr<const Kernels> kernels_;
  std::optional<LocalMemory> stacks_;
};

/// An engine with its RunKernel `kernel` loaded, or null where a thread cannot hold the problem.
template <class Engine>
std::unique_ptr<Engine> make_loaded(const auto&... arguments) {
  auto engine = std::make_unique<Engine>(arguments...);
  if (!engine->kernel.is_possible()) return nullptr;
  engine->kernel.load();
  return engine;
}

}  // namespace superlin::gpu
