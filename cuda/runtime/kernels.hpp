// Generated source, compiled and loaded.
#pragma once

#include "cuda/runtime/clock.hpp"
#include "cuda/runtime/compiler.hpp"
#include "cuda/runtime/device.hpp"

namespace superlin::gpu {

struct Grid {
  unsigned blocks = 1;
  unsigned threads = kBlockSize;
  std::size_t shared_bytes = 0;
};

/// It belongs to no one device, and is kept with its objective.
class Kernels {
 public:
  Kernels(const std::string& source, int architecture)
      : image_(compile_cached(source, architecture)) {
    SUPERLIN_DRIVER(
        cuLibraryLoadData(&library_, image_.c_str(), nullptr, nullptr, 0, nullptr, nullptr, 0));
    driver_is_alive();
  }
  Kernels(const Kernels&) = delete;
  Kernels& operator=(const Kernels&) = delete;
  ~Kernels() {
    if (driver_is_alive()) driver().cuLibraryUnload(library_);
  }

  [[nodiscard]] CUkernel find(const char* name) const {
    CUkernel kernel = nullptr;
    SUPERLIN_DRIVER(cuLibraryGetKernel(&kernel, library_, name));
    return kernel;
  }

  template <class Arguments>
  void launch(const char* name, const Grid& grid, CUstream stream, Arguments arguments) const {
    void* pointers[] = {&arguments};
    log_launch(name, grid.blocks, stream, [&] {
      SUPERLIN_DRIVER(cuLaunchKernel(reinterpret_cast<CUfunction>(find(name)), grid.blocks, 1, 1,
                                     grid.threads, 1, 1, static_cast<unsigned>(grid.shared_bytes),
                                     stream, pointers, nullptr));
    });
  }

 private:
  std::string image_;
  CUlibrary library_ = nullptr;
};

}  // namespace superlin::gpu
