#include "engine/dispatch/module.hpp"

#include <dlfcn.h>
#include <link.h>

#include <atomic>

#include "engine/dispatch/driver.hpp"

namespace superlin {
namespace detail {

std::filesystem::path own_directory() {
  Dl_info info{};
  link_map* map = nullptr;
  dladdr1(reinterpret_cast<void*>(&own_directory), &info, reinterpret_cast<void**>(&map),
          RTLD_DL_LINKMAP);
  const bool in_library = map != nullptr && *map->l_name != '\0';
  std::error_code ignored;
  return std::filesystem::canonical(in_library ? map->l_name : "/proc/self/exe", ignored)
      .parent_path();
}

void* load_module(const std::string& file, const char* entry, std::string& why_not) {
  const auto here = own_directory();
  for (const auto& directory : {here, here.parent_path(), here.parent_path() / SUPERLIN_LIBDIR}) {
    if (!exists(directory / file)) continue;
    // Open MPI's plug-ins need its symbols to be global.
    void* library = dlopen((directory / file).c_str(), RTLD_NOW | RTLD_GLOBAL);
    void* found = library != nullptr ? dlsym(library, entry) : nullptr;
    if (found == nullptr) why_not = dlerror();
    return found;
  }
  why_not = "this build has no " + file;
  return nullptr;
}

namespace {
std::atomic<GpuModule*> loaded_gpu_module = nullptr;
}  // namespace

GpuModule& load_gpu_module() {
  // Another build of the module, such as the one that the tests emulate a device with.
  const char* other = secure_getenv("SUPERLIN_GPU_MODULE");
  if (other == nullptr && dlopen("libcuda.so.1", RTLD_LAZY) == nullptr) {
    throw DeviceError(
        "no NVIDIA driver: libcuda.so.1 was not found; install the driver, or start the container "
        "with --gpus all");
  }
  std::string why_not;
  void* entry =
      load_module(other != nullptr ? other : "libsuperlin_cuda.so", "superlin_gpu_module", why_not);
  if (entry == nullptr) {
    throw DeviceError(
        "the CUDA module cannot be loaded: " + why_not +
        "; build superlin again on a machine with the NVIDIA driver or CUDA 12.8 or newer");
  }
  return *(loaded_gpu_module = reinterpret_cast<GpuModule* (*)()>(entry)());
}

}  // namespace detail

std::vector<double> to_host(const Numbers& numbers) {
  detail::Mirrors mirrors;
  const Numbers::Raw array = detail::Context().mirror(numbers, mirrors).raw();
  std::vector<double> values(array.size);
  for (std::size_t k = 0; k < array.size; ++k) values[k] = detail::column_of(array)[k];
  return values;
}

std::shared_ptr<void> copy_on_device(const void* array, std::size_t bytes) {
  if (bytes == 0) return nullptr;
  detail::GpuModule& module = detail::load_gpu_module();
  const int device = module.await_array(array);
  std::shared_ptr<void> copy =
      module.allocate(device, (bytes + sizeof(double) - 1) / sizeof(double));
  module.copy(device, copy.get(), array, bytes);
  return copy;
}

void release_gpus() {
  if (detail::GpuModule* module = detail::loaded_gpu_module) module->release();
}

std::vector<GpuInfo> gpus() {
  detail::GpuModule& module = detail::load_gpu_module();
  std::vector<GpuInfo> found = module.devices();
  module.prove(0);
  return found;
}

}  // namespace superlin
