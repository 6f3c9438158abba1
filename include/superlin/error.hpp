// What the library throws.
#pragma once

#include <stdexcept>

#define SUPERLIN_API __attribute__((visibility("default")))

namespace superlin {

/// A bad formula, option or array. Thrown before any work; the message names the cause.
class SUPERLIN_API InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The device that was asked for cannot be used.
class SUPERLIN_API DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace superlin
