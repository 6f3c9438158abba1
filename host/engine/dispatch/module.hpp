// Finding what is installed beside the running code, wherever the prefix has been moved.
#pragma once

#include <filesystem>
#include <string>

#include "engine/gpu.hpp"

namespace superlin::detail {

/// The folder of the program or library that this code is part of.
std::filesystem::path own_directory();

/// Loads one of the project's modules for good, and returns its entry point; or null and why not.
void* load_module(const std::string& file, const char* entry, std::string& why_not);

/// Throws a DeviceError that says what is missing.
GpuModule& load_gpu_module();

}  // namespace superlin::detail
