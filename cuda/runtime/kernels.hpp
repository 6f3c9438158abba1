// Generated source, compiled and loaded.
#pragma once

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
    SUPERLIN_CHECK(
        cudaLibraryLoadData(&library_, image_.c_str(), nullptr, nullptr, 0, nullptr, nullptr, 0));
    runtime_is_alive();
  }
  Kernels(const Kernels&) = delete;
  Kernels& operator=(const Kernels&) = delete;
  ~Kernels() {
    if (runtime_is_alive()) cudaLibraryUnload(library_);
  }

  [[nodiscard]] cudaKernel_t find(const char* name) const {
    cudaKernel_t kernel = nullptr;
    SUPERLIN_CHECK(cudaLibraryGetKernel(&kernel, library_, name));
    return kernel;
  }

  template <class Arguments>
  void launch(const char* name, const Grid& grid, cudaStream_t stream, Arguments arguments) const {
    void* pointers[] = {&arguments};
    SUPERLIN_CHECK(cudaLaunchKernel(static_cast<const void*>(find(name)), dim3(grid.blocks),
                                    dim3(grid.threads), pointers, grid.shared_bytes, stream));
  }

 private:
  std::string image_;
  cudaLibrary_t library_ = nullptr;
};

}  // namespace superlin::gpu
