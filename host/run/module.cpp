#include "run/module.hpp"

#include <dlfcn.h>
#include <link.h>

namespace superlin::detail {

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
  if (dlopen("libcuda.so.1", RTLD_LAZY) == nullptr)
    throw DeviceError("no NVIDIA driver: libcuda.so.1 was not found");
  std::string why_not;
  void* entry = load_module("libsuperlin_cuda.so", "superlin_gpu_module", why_not);
  if (entry == nullptr)
    throw DeviceError("the CUDA module, which needs CUDA 13's libraries, cannot be loaded: " +
                      why_not);
  return *reinterpret_cast<GpuModule* (*)()>(entry)();
}

}  // namespace superlin::detail
