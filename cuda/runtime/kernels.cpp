#include "cuda/runtime/kernels.hpp"

#include <map>

namespace superlin::gpu {

std::shared_ptr<const Kernels> KernelSource::load() const {
  using Loaded = std::map<std::pair<int, std::string>, std::weak_ptr<const Kernels>>;
  static std::mutex loaded_mutex;
  // Never destroyed, as another thread may be compiling when the program exits.
  static Loaded& loaded = *new Loaded;

  const std::scoped_lock own_lock(mutex_);
  if (kernels_) return kernels_;
  const std::pair key(architecture_, text_);
  std::unique_lock lock(loaded_mutex);
  std::erase_if(loaded, [](const auto& entry) { return entry.second.expired(); });
  if (const auto found = loaded.find(key); found != loaded.end()) kernels_ = found->second.lock();
  if (kernels_) return kernels_;
  lock.unlock();
  kernels_ = std::make_shared<Kernels>(text_, architecture_);
  lock.lock();
  loaded[key] = kernels_;
  return kernels_;
}

detail::GpuModule::Preparation preparation(std::shared_ptr<const KernelSource> source,
                                           const char* kernel, int device) {
  return [source = std::move(source), kernel, device] {
    const DeviceScope scope(device);
    std::shared_ptr<const Kernels> kernels = source->load();
    // The driver finishes a kernel for a device when it is first asked about it.
    int bytes = 0;
    SUPERLIN_DRIVER(cuKernelGetAttribute(&bytes, CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES,
                                         kernels->find(kernel), device));
    return kernels;
  };
}

}  // namespace superlin::gpu
