// Inputs that lie in a device's memory. Each gets a mirror on the host, which the rest of the
// program takes for the array. A mirror's pages cost nothing until the CPU needs their numbers.
#pragma once

#include <memory>
#include <vector>

#include "superlin/options.hpp"

namespace superlin::detail {

class GpuModule;

class Mirrors {
 public:
  /// Returns the mirror, with nothing in it yet.
  const void* add(GpuModule& module, std::span<const char> on_device);

  /// The device that holds them, or -1 where there are none.
  [[nodiscard]] int device() const { return device_; }
  /// The device's address for one in a mirror, and null for any other.
  [[nodiscard]] const void* on_device(const void* address) const;
  /// Fills this part of a mirror. Any other memory is left alone.
  void bring(const void* begin, std::size_t bytes) const;
  void bring_all() const;

 private:
  struct Mirror {
    std::shared_ptr<char[]> host;
    std::span<const char> device;
  };

  GpuModule* module_ = nullptr;
  int device_ = -1;
  std::vector<Mirror> mirrors_;
};

}  // namespace superlin::detail
