// NVIDIA's libraries are opened on first use: they are large, and most runs need only NVRTC.
#pragma once

#include <string>

namespace superlin::gpu {

struct LibraryName {
  /// As "nvrtc" for libnvrtc.so.12.
  const char* stem;
  int version;
  /// Its folder and its package among pip's for CUDA 12.
  const char* folder;
  const char* package;
  /// The major version of the CUDA that it is part of.
  int cuda;
};

/// Looks among pip's packages beside this one, then on the loader's path, then in the toolkit that
/// this was built with. Throws a DeviceError that says what to install.
void* open_library(const LibraryName& name);
void* function_in(void* library, const char* name);

/// From the newest NVRTC that is installed and that the driver can serve, whichever this was built
/// with. $SUPERLIN_NVRTC may name the library's file.
void* nvrtc_function(const char* name);

/// Calls the function `name` that `finder` finds, as its header declares it.
#define SUPERLIN_LOADED(finder, name) reinterpret_cast<decltype(&name)>(finder(#name))

}  // namespace superlin::gpu
