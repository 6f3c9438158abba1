#include "run/module.hpp"

#include <dlfcn.h>
#include <link.h>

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
  return *reinterpret_cast<GpuModule* (*)()>(entry)();
}

}  // namespace detail

std::vector<GpuInfo> gpus() {
  detail::GpuModule& module = detail::load_gpu_module();
  std::vector<GpuInfo> found = module.devices();
  module.prove(0);
  return found;
}

}  // namespace superlin
