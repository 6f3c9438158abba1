// The module's one exported symbol.
#pragma once

#include "engine/gpu.hpp"

extern "C" SUPERLIN_API superlin::detail::GpuModule* superlin_gpu_module();
