// The module's one exported symbol.
#pragma once

#include "backend/gpu.hpp"

extern "C" SUPERLIN_API superlin::detail::GpuModule* superlin_gpu_module();
