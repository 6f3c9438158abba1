// Loading the PTX that the real NVRTC makes, and launching its kernels in the interpreter.
#include "emulated/device.hpp"
#include "emulated/ptx/machine.hpp"

using namespace emulated;

struct CUkern_st {
  std::shared_ptr<ptx::Machine> machine;
  const ptx::Function* function;
  std::size_t most_dynamic_shared_bytes = 48 << 10;
};

struct CUlib_st {
  std::shared_ptr<ptx::Machine> machine;
  std::map<std::string, CUkern_st> kernels;
};

cudaError_t cudaLibraryLoadData(cudaLibrary_t* library, const void* image, cudaJitOption*, void**,
                                unsigned, cudaLibraryOption*, void**, unsigned) {
  if (fails("cudaLibraryLoadData")) return cudaErrorInvalidKernelImage;
  std::string text = static_cast<const char*>(image);
  if (device().edit_ptx) device().edit_ptx(text);
  *library = new CUlib_st{std::make_shared<ptx::Machine>(text), {}};
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaLibraryUnload(cudaLibrary_t library) {
  delete library;
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaLibraryGetKernel(cudaKernel_t* kernel, cudaLibrary_t library, const char* name) {
  const auto& functions = library->machine->module.functions;
  if (fails("cudaLibraryGetKernel") || !functions.contains(name)) return cudaErrorSymbolNotFound;
  ++device().lookups[name];
  *kernel = &library->kernels.try_emplace(name, CUkern_st{library->machine, &functions.at(name)})
                 .first->second;
  return cudaSuccess;
}

cudaError_t cudaKernelSetAttributeForDevice(cudaKernel_t kernel, cudaFuncAttribute attribute,
                                            int value, int) {
  require(attribute == cudaFuncAttributeMaxDynamicSharedMemorySize,
          "only one attribute is emulated");
  if (fails("cudaKernelSetAttributeForDevice") ||
      kernel->machine->module.shared_bytes + value > device().shared_bytes)
    return cudaErrorInvalidValue;
  kernel->most_dynamic_shared_bytes = value;
  return cudaSuccess;
}

cudaError_t cudaLaunchKernel(const void* handle, dim3 grid, dim3 block, void** arguments,
                             std::size_t shared_bytes, cudaStream_t stream) {
  if (fails("cudaLaunchKernel")) return cudaErrorLaunchFailure;
  const CUkern_st& kernel = *static_cast<const CUkern_st*>(handle);
  if (!is_valid(grid, block) || shared_bytes > kernel.most_dynamic_shared_bytes)
    return cudaErrorInvalidConfiguration;
  ptx::Launch launch{kernel.function, grid.x, block.x, shared_bytes, {}};
  for (const ptx::Span& parameter : kernel.function->parameters)
    launch.arguments.emplace_back(static_cast<const char*>(*arguments++), parameter.size);
  queue_kernel(stream, [machine = kernel.machine, launch] { machine->run(launch); });
  return cudaSuccess;
}
