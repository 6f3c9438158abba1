// Loading the PTX that the real NVRTC makes, and launching its kernels in the interpreter.
#include <thread>

#include "emulated/device.hpp"
#include "emulated/ptx/machine.hpp"

using namespace emulated;

struct CUkern_st {
  std::shared_ptr<ptx::Machine> machine;
  const ptx::Function* function;
  std::string name;
  std::size_t most_dynamic_shared_bytes = 48 << 10;
};

struct CUlib_st {
  std::shared_ptr<ptx::Machine> machine;
  std::map<std::string, CUkern_st> kernels;
};

CUresult cuLibraryLoadData(CUlibrary* library, const void* image, CUjit_option*, void**, unsigned,
                           CUlibraryOption*, void**, unsigned) {
  if (fails("cuLibraryLoadData")) return CUDA_ERROR_INVALID_IMAGE;
  std::string text = static_cast<const char*>(image);
  if (device().edit_ptx) device().edit_ptx(text);
  *library = new CUlib_st{std::make_shared<ptx::Machine>(text), {}};
  ++live_resources();
  return CUDA_SUCCESS;
}

CUresult cuLibraryUnload(CUlibrary library) {
  delete library;
  --live_resources();
  return CUDA_SUCCESS;
}

CUresult cuLibraryGetKernel(CUkernel* kernel, CUlibrary library, const char* name) {
  const auto& functions = library->machine->module.functions;
  if (fails("cuLibraryGetKernel") || !functions.contains(name)) return CUDA_ERROR_NOT_FOUND;
  ++device().lookups[name];
  *kernel =
      &library->kernels.try_emplace(name, CUkern_st{library->machine, &functions.at(name), name})
           .first->second;
  return CUDA_SUCCESS;
}

CUresult cuKernelGetAttribute(int* value, CUfunction_attribute attribute, CUkernel, CUdevice) {
  require(attribute == CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES, "only one attribute is emulated");
  *value = static_cast<int>(device().kernel_stack);
  return outcome_of("cuKernelGetAttribute");
}

CUresult cuKernelSetAttribute(CUfunction_attribute attribute, int value, CUkernel kernel,
                              CUdevice) {
  require(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES,
          "only one attribute is emulated");
  if (fails("cuKernelSetAttribute") ||
      kernel->machine->module.shared_bytes + value > device().shared_bytes)
    return CUDA_ERROR_INVALID_VALUE;
  kernel->most_dynamic_shared_bytes = value;
  return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction handle, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                        unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared_bytes,
                        CUstream stream, void** arguments, void**) {
  need_context();
  const dim3 grid(grid_x, grid_y, grid_z), block(block_x, block_y, block_z);
  if (fails("cuLaunchKernel")) return CUDA_ERROR_LAUNCH_FAILED;
  const CUkern_st& kernel = *reinterpret_cast<const CUkern_st*>(handle);
  if (!is_valid(grid, block) || shared_bytes > kernel.most_dynamic_shared_bytes)
    return CUDA_ERROR_INVALID_VALUE;
  // The stacks grow for a kernel that needs it, and stay so.
  if (device().kernel_stack > device().stack && !reserve_stack(device().kernel_stack))
    return CUDA_ERROR_OUT_OF_MEMORY;
  ptx::Launch launch{kernel.function, grid.x, block.x, shared_bytes, {}};
  for (const ptx::Span& parameter : kernel.function->parameters)
    launch.arguments.emplace_back(static_cast<const char*>(*arguments++), parameter.size);
  if (device().does_nothing) return CUDA_SUCCESS;
  if (auto other = device().on_launch ? device().on_launch(kernel.name, launch.arguments[0].data())
                                      : nullptr)
    return queue_kernel(stream, std::move(other)), CUDA_SUCCESS;
  queue_kernel(stream, [machine = kernel.machine, name = kernel.name, launch] {
    std::this_thread::sleep_for(std::chrono::milliseconds(device().launch_milliseconds));
    if (!device().stand_in || !device().stand_in(name, launch.arguments[0].data()))
      machine->run(launch);
  });
  return CUDA_SUCCESS;
}
