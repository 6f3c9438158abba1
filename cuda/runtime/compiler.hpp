// CUDA source to a loadable image, by NVRTC.
#pragma once

#include <string>

namespace superlin::gpu {

struct Image {
  std::string bytes;
  /// With the registers and spills of each kernel.
  std::string log;
};

/// `architecture` is 80 for sm_80. One newer than NVRTC knows gets PTX, which the driver finishes.
Image compile(const std::string& source, int architecture);

/// The same through a cache on disk, whose failures cost only a recompile.
std::string compile_cached(const std::string& source, int architecture);

}  // namespace superlin::gpu
