// The driver of this system. The tests link an emulated one in its place.
#include <dlfcn.h>

#include "cuda/runtime/driver.hpp"

// cuda.h turns a name into that of its current version, as cuMemAlloc_v2.
#define SUPERLIN_TEXT(name) #name
#define SUPERLIN_FIND(name) find(found.name, SUPERLIN_TEXT(name));

namespace superlin::gpu {

const Driver& driver() noexcept {
  static const Driver installed = [] {
    Driver found{};
    void* library = dlopen("libcuda.so.1", RTLD_LAZY);
    const auto find = [&]<class Function>(Function*& function, const char* name) {
      if (library != nullptr) function = reinterpret_cast<Function*>(dlsym(library, name));
      found.is_whole = found.is_whole && function != nullptr;
    };
    SUPERLIN_DRIVER_FUNCTIONS(SUPERLIN_FIND)
    return found;
  }();
  return installed;
}

}  // namespace superlin::gpu
