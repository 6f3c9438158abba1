// Finding the functions of cuBLAS and cuSOLVER, which are opened when they are first called.
#pragma once

#include "cuda/runtime/libraries.hpp"

namespace superlin::gpu {

void* algebra_function(const char* name);

}  // namespace superlin::gpu
