#include "cuda/runtime/libraries.hpp"

#include <dlfcn.h>
#include <fmt/format.h>
#include <nvrtc.h>

#include <filesystem>

#include "cuda/runtime/device.hpp"

namespace superlin::gpu {
namespace {

namespace fs = std::filesystem;

fs::path folder_of(void* function) {
  Dl_info info{};
  dladdr(function, &info);
  return fs::path(info.dli_fname).parent_path();
}

/// A driver runs the code of its own major version, and that of older ones.
void* open_newest_nvrtc(int newest) {
  std::string remedy;
  for (int cuda = newest; cuda >= kOldestCuda; --cuda) {
    try {
      return open_library({"nvrtc", cuda, "cuda_nvrtc", "nvidia-cuda-nvrtc", cuda});
    } catch (const DeviceError& error) {
      if (cuda == newest) remedy = error.what();
    }
  }
  throw DeviceError(remedy);
}

void* open_nvrtc() {
  const char* file = secure_getenv("SUPERLIN_NVRTC");
  void* library = file != nullptr ? dlopen(file, RTLD_NOW) : open_newest_nvrtc(usable_cuda());
  if (library == nullptr)
    throw DeviceError(fmt::format("SUPERLIN_NVRTC cannot be loaded: {}", dlerror()));
  // NVRTC opens its built-ins by name alone, and so finds them only if they are loaded already.
  void* version = function_in(library, "nvrtcVersion");
  int major = 0, minor = 0;
  reinterpret_cast<decltype(&nvrtcVersion)>(version)(&major, &minor);
  dlopen((folder_of(version) / fmt::format("libnvrtc-builtins.so.{}.{}", major, minor)).c_str(),
         RTLD_NOW);
  return library;
}

}  // namespace

void* open_library(const LibraryName& name) {
  const std::string file = fmt::format("lib{}.so.{}", name.stem, name.version);
  const fs::path pip = folder_of(reinterpret_cast<void*>(&open_nvrtc)) / "../nvidia";
  for (const fs::path& folder :
       {pip / name.folder / "lib", pip / fmt::format("cu{}/lib", name.cuda), fs::path(),
        fs::path(SUPERLIN_TOOLKIT_LIBRARIES)}) {
    if (void* library = dlopen((folder / file).c_str(), RTLD_NOW)) return library;
  }
  throw DeviceError(fmt::format(
      "{} cannot be loaded: install the CUDA {} toolkit or, for Python, `pip install {}{}`", file,
      name.cuda, name.package, name.cuda == 12 ? "-cu12" : ""));
}

void* function_in(void* library, const char* name) {
  void* function = dlsym(library, name);
  if (function == nullptr)
    throw DeviceError(fmt::format("{}: update CUDA's libraries to 12.8 or newer", dlerror()));
  return function;
}

void* nvrtc_function(const char* name) {
  static void* const library = open_nvrtc();
  return function_in(library, name);
}

}  // namespace superlin::gpu
