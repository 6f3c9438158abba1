// The CUDA back end's entrance: finding devices, and choosing a batch's path.
#include "cuda/module/module.hpp"

#include <fmt/format.h>

#include "cuda/library/engine.hpp"
#include "cuda/resident/engine.hpp"
#include "cuda/resident/interior/engine.hpp"
#include "cuda/resident/runs/blocks.hpp"
#include "cuda/resident/runs/chains.hpp"
#include "cuda/resident/runs/screening.hpp"
#include "cuda/resident/runs/subjects.hpp"

namespace superlin::gpu {
namespace {

constexpr const char* kProof = R"(extern "C" __global__ void prove(int* answer) { *answer = 1; })";

/// Throws where this build, or this driver, has no library path.
void require_library_path() {
#ifdef SUPERLIN_HAS_LIBRARY_PATH
  // nvcc's kernels and its runtime, unlike NVRTC, are of the CUDA that this was built with.
  if (usable_cuda() < CUDA_VERSION / 1000)
    throw DeviceError(fmt::format(
        "this batch needs the library path, which was built with CUDA {}, and the "
        "driver or a GPU here has only CUDA {}: build superlin with that, or use the CPU",
        CUDA_VERSION / 1000, usable_cuda()));
#else
  throw DeviceError(
      "this batch needs the library path, which only nvcc can compile: install the CUDA toolkit "
      "and build superlin again, or use the CPU");
#endif
}

void free_on(int device, void* memory) try {
  const DeviceScope scope(device);
  free_on_device(memory);
} catch (const DeviceError&) {
  return;
}

class CudaModule final : public detail::GpuModule {
 public:
  std::vector<GpuInfo> devices() override {
    start_driver();
    int count = 0, version = 0;
    SUPERLIN_DRIVER(cuDeviceGetCount(&count));
    SUPERLIN_DRIVER(cuDriverGetVersion(&version));
    std::vector<GpuInfo> found;
    for (int device = 0; device < count; ++device) {
      char name[256] = {};
      std::size_t memory = 0;
      SUPERLIN_DRIVER(cuDeviceGetName(name, sizeof name - 1, device));
      SUPERLIN_DRIVER(cuDeviceTotalMem(&memory, device));
      const DeviceFacts facts(device);
      found.push_back({name, memory, facts.architecture, facts.double_penalty, version});
    }
    if (found.empty()) throw DeviceError("the NVIDIA driver reports no GPU");
    return found;
  }

  void prove(int device) override {
    const DeviceScope scope(device);
    const Kernels kernels(kProof, DeviceFacts(device).architecture);
    const auto answer = device_array<int>(1);
    const auto arrived = pinned_array<int>(1);
    const Stream stream;
    kernels.launch("prove", {1, 1}, stream, answer.get());
    stream.download(arrived.get(), answer.get(), 1);
    stream.wait();
    if (*arrived != 1)
      throw DeviceError(
          "a test kernel ran, but its answer did not arrive: reinstall the NVIDIA driver");
  }

  Preparation prepare(const detail::Batch& batch, int device) override {
    const DeviceFacts facts(device);
    if (const std::optional<Design> design = Design::of(batch, facts))
      return preparation(design->kernel_source(batch, facts), "solve", device);
    require_library_path();
#ifdef SUPERLIN_HAS_LIBRARY_PATH
    return prepare_library_engine(batch, facts);
#else
    return {};
#endif
  }

  Preparation prepare_chains(const detail::Batch& batch, const detail::Prepared* gaps,
                             int device) override {
    return prepare_chain_engine(batch, gaps, DeviceFacts(device));
  }

  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    const DeviceFacts facts(device);
    if (const std::optional<Design> design = Design::of(batch, facts))
      return make_resident_engine(batch, facts, *design);
    require_library_path();
#ifdef SUPERLIN_HAS_LIBRARY_PATH
    return make_library_engine(batch, facts);
#else
    return nullptr;
#endif
  }

  Preparation prepare_blocks(const detail::Batch& batch, int device) override {
    return prepare_block_engine(batch, DeviceFacts(device));
  }

  std::unique_ptr<detail::Engine> open_blocks(const detail::Batch& batch, int device) override {
    return make_block_engine(batch, DeviceFacts(device));
  }

  std::unique_ptr<detail::ChainEngine> open_chains(const detail::Batch& batch,
                                                   const detail::Prepared* gaps,
                                                   int device) override {
    return make_chain_engine(batch, gaps, DeviceFacts(device));
  }

  Preparation prepare_subjects(const detail::Batch& batch, const core::EffectShape& shape,
                               detail::SubjectTask task, int device) override {
    return prepare_subject_engine(batch, shape, task, DeviceFacts(device));
  }

  std::unique_ptr<detail::SubjectEngine> open_subjects(const detail::Batch& batch,
                                                       const core::EffectShape& shape,
                                                       detail::SubjectTask task,
                                                       int device) override {
    return make_subject_engine(batch, shape, task, DeviceFacts(device));
  }

  Preparation prepare_screening(const detail::Batch& batch, const core::LinearShape& shape,
                                int device) override {
    return prepare_screening_engine(batch, shape, DeviceFacts(device));
  }

  std::unique_ptr<detail::ScreeningEngine> open_screening(const detail::Batch& batch,
                                                          const core::LinearShape& shape,
                                                          int device) override {
    return make_screening_engine(batch, shape, DeviceFacts(device));
  }

  Preparation prepare_interior(const detail::InteriorBatch& batch, int device) override {
    return prepare_interior_engine(batch, DeviceFacts(device));
  }

  std::unique_ptr<detail::InteriorEngine> open_interior(const detail::InteriorBatch& batch,
                                                        detail::ThreadPool& pool,
                                                        int device) override {
    return make_interior_engine(batch, pool, DeviceFacts(device));
  }

  void release() override { release_idle(); }

  int await_array(const void* array) override {
    start_driver();
    unsigned type = 0;
    int device = 0;
    CUpointer_attribute asked[] = {CU_POINTER_ATTRIBUTE_MEMORY_TYPE,
                                   CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL};
    void* answers[] = {&type, &device};
    SUPERLIN_DRIVER(cuPointerGetAttributes(2, asked, answers, address_of(array)));
    if (type != CU_MEMORYTYPE_DEVICE && type != CU_MEMORYTYPE_UNIFIED)
      throw InputError("an array that was passed as on a GPU is not in a GPU's memory");
    const DeviceScope scope(device);
    SUPERLIN_DRIVER(cuStreamSynchronize(CU_STREAM_LEGACY));
    return device;
  }

  std::shared_ptr<double> allocate(int device, std::size_t count) override {
    start_driver();
    const DeviceScope scope(device);
    DeviceArray<double> array = device_array<double>(count);
    const Stream stream;
    stream.fill(array.get(), 0xFF, count * sizeof(double));
    stream.wait();
    driver_is_alive();
    return {array.release(), [device](double* memory) {
              if (driver_is_alive()) free_on(device, memory);
            }};
  }

  void copy(int device, void* to, const void* from, std::size_t bytes) override {
    const DeviceScope scope(device);
    SUPERLIN_DRIVER(cuMemcpy(address_of(to), address_of(from), bytes));
    // A copy from pageable memory may return before it has arrived.
    SUPERLIN_DRIVER(cuStreamSynchronize(CU_STREAM_LEGACY));
  }
};

}  // namespace
}  // namespace superlin::gpu

superlin::detail::GpuModule* superlin_gpu_module() {
  static superlin::gpu::CudaModule module;
  return &module;
}
