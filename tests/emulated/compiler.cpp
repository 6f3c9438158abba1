// NVRTC and the loader: the host's compiler turns generated source into a shared library.
#include <dlfcn.h>
#include <nvrtc.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "emulated/device.hpp"

using namespace emulated;

struct _nvrtcProgram {
  std::string source, image;
};

namespace {

// Only what NVRTC itself offers without a header.
constexpr const char* kPrelude = R"(#include <math.h>
#define __global__
#define __device__
#define __launch_bounds__(...)
static struct { unsigned x; } blockIdx, threadIdx, blockDim;
static void atomicAdd(double* at, double value) { *at += value; }
static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
)";
constexpr const char* kEntry = R"(
extern "C" void run_evaluate(void** arguments, unsigned size, unsigned block, unsigned thread) {
  blockDim.x = size, blockIdx.x = block, threadIdx.x = thread;
  evaluate(*(Arguments*)arguments[0]);
})";

std::string scratch_file(const char* suffix) {
  static int made = 0;
  return std::filesystem::temp_directory_path() /
         ("emulated-" + std::to_string(getpid()) + '-' + std::to_string(made++) + suffix);
}

nvrtcResult result_of(const char* call) {
  return fails(call) ? NVRTC_ERROR_INTERNAL_ERROR : NVRTC_SUCCESS;
}

}  // namespace

const char* nvrtcGetErrorString(nvrtcResult) { return "NVRTC_ERROR_INTERNAL_ERROR"; }

// No real compiler has this version, so the two never share a cached image.
nvrtcResult nvrtcVersion(int* major, int* minor) {
  *major = *minor = 0;
  return result_of("nvrtcVersion");
}

nvrtcResult nvrtcGetNumSupportedArchs(int* count) {
  *count = 1;
  return result_of("nvrtcGetNumSupportedArchs");
}

nvrtcResult nvrtcGetSupportedArchs(int* architectures) {
  *architectures = 80;
  return result_of("nvrtcGetSupportedArchs");
}

nvrtcResult nvrtcCreateProgram(nvrtcProgram* program, const char* source, const char*, int,
                               const char* const*, const char* const*) {
  if (fails("nvrtcCreateProgram")) return NVRTC_ERROR_INTERNAL_ERROR;
  *program = new _nvrtcProgram{source, {}};
  ++live_resources();
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcDestroyProgram(nvrtcProgram* program) {
  delete *program;
  --live_resources();
  return NVRTC_SUCCESS;
}

// An image begins with its length, as the loader is given none.
nvrtcResult nvrtcCompileProgram(nvrtcProgram program, int, const char* const*) {
  if (fails("nvrtcCompileProgram")) return NVRTC_ERROR_COMPILATION;
  const std::string source = scratch_file(".c"), library = scratch_file(".so");
  std::ofstream(source) << kPrelude << program->source << kEntry;
  const std::string command = HOST_COMPILER
                              " -x c++ -D_GLIBCXX_INCLUDE_NEXT_C_HEADERS -shared -fPIC -w '" +
                              source + "' -o '" + library + "'";
  require(std::system(command.c_str()) == 0, "generated source must compile");
  std::ostringstream image;
  image << std::filesystem::file_size(library) << ' '
        << std::ifstream(library, std::ios::binary).rdbuf();
  program->image = image.str();
  std::filesystem::remove(source);
  std::filesystem::remove(library);
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcGetProgramLogSize(nvrtcProgram, std::size_t* size) {
  *size = 1;
  return result_of("nvrtcGetProgramLogSize");
}

nvrtcResult nvrtcGetProgramLog(nvrtcProgram, char* log) {
  *log = '\0';
  return result_of("nvrtcGetProgramLog");
}

nvrtcResult nvrtcGetCUBINSize(nvrtcProgram program, std::size_t* size) {
  *size = program->image.size();
  return result_of("nvrtcGetCUBINSize");
}

nvrtcResult nvrtcGetCUBIN(nvrtcProgram program, char* image) {
  program->image.copy(image, program->image.size());
  return result_of("nvrtcGetCUBIN");
}

nvrtcResult nvrtcGetPTXSize(nvrtcProgram, std::size_t*) { return NVRTC_ERROR_INVALID_PROGRAM; }
nvrtcResult nvrtcGetPTX(nvrtcProgram, char*) { return NVRTC_ERROR_INVALID_PROGRAM; }

cudaError_t cudaLibraryLoadData(cudaLibrary_t* library, const void* image, cudaJitOption*, void**,
                                unsigned, cudaLibraryOption*, void**, unsigned) {
  if (fails("cudaLibraryLoadData")) return cudaErrorInvalidKernelImage;
  char* bytes = nullptr;
  const long size = std::strtol(static_cast<const char*>(image), &bytes, 10);
  const std::string file = scratch_file(".so");
  std::ofstream(file, std::ios::binary).write(bytes + 1, size);
  *library = static_cast<cudaLibrary_t>(dlopen(file.c_str(), RTLD_NOW));
  std::filesystem::remove(file);
  require(*library != nullptr, "an image must be whole");
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaLibraryUnload(cudaLibrary_t library) {
  dlclose(library);
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaLibraryGetKernel(cudaKernel_t* kernel, cudaLibrary_t library, const char* name) {
  if (fails("cudaLibraryGetKernel") || dlsym(library, name) == nullptr)
    return cudaErrorSymbolNotFound;
  *kernel = static_cast<cudaKernel_t>(dlsym(library, (std::string("run_") + name).c_str()));
  return cudaSuccess;
}

cudaError_t cudaLaunchKernel(const void* kernel, dim3 grid, dim3 block, void** arguments,
                             std::size_t, cudaStream_t stream) {
  if (fails("cudaLaunchKernel")) return cudaErrorLaunchFailure;
  const auto run =
      reinterpret_cast<void (*)(void**, unsigned, unsigned, unsigned)>(const_cast<void*>(kernel));
  return launch(grid, block, stream, [&](unsigned in_grid, unsigned in_block) {
    run(arguments, block.x, in_grid, in_block);
  });
}
