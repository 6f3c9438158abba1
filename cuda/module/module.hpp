// The module's one exported symbol.
#pragma once

#include "batch/gpu.hpp"

extern "C" SUPERLIN_API superlin::detail::GpuModule* superlin_gpu_module();
