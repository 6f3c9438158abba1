// Generated source, compiled and loaded.
#pragma once

#include <mutex>

#include "cuda/runtime/clock.hpp"
#include "cuda/runtime/compiler.hpp"
#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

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

/// Source that is compiled on first use. It is what an objective keeps, so that no lock of that is
/// held through a compilation. Equal sources share their kernels for as long as anyone has them.
class KernelSource {
 public:
  KernelSource(std::string text, int architecture)
      : text_(std::move(text)), architecture_(architecture) {}
  /// May be called from several threads.
  [[nodiscard]] std::shared_ptr<const Kernels> load() const;

 private:
  std::string text_;
  int architecture_;
  mutable std::mutex mutex_;
  mutable std::shared_ptr<const Kernels> kernels_;
};

/// Loads the source, and readies its main `kernel` on the device.
detail::GpuModule::Preparation preparation(std::shared_ptr<const KernelSource> source,
                                           const char* kernel, int device);

}  // namespace superlin::gpu
