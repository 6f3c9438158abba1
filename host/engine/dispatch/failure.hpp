// What a result's `device_error` says of its run.
#pragma once

#include <string>
#include <string_view>

#include "superlin/error.hpp"

namespace superlin::detail {

inline constexpr std::string_view kCpuTookOver = "; the CPU took over";

/// The `device_error` of a run that went on without its device, as Device::automatic promises.
inline std::string survived(const DeviceError& error) {
  return std::string(error.what()).append(kCpuTookOver);
}

/// Whether the device's error ended the run.
inline bool is_fatal(std::string_view device_error) {
  return !device_error.empty() && !device_error.ends_with(kCpuTookOver);
}

}  // namespace superlin::detail
