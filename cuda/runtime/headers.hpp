// The text of the headers that NVRTC may include. The build writes it from the files themselves.
#pragma once

#include <span>

namespace superlin::gpu {

struct Header {
  const char* name;
  const char* text;
};

std::span<const Header> device_headers();

}  // namespace superlin::gpu
