#include "engine/mirrors.hpp"

#include "base/refuse.hpp"
#include "engine/gpu.hpp"

namespace superlin::detail {

const void* Mirrors::add(GpuModule& module, std::span<const char> on_device) {
  const int device = module.await_array(on_device.data());
  if (device_ >= 0 && device != device_)
    refuse("the arrays are on GPUs {} and {}: they must all be on one", device_, device);
  module_ = &module;
  device_ = device;
  mirrors_.push_back({std::make_unique_for_overwrite<char[]>(on_device.size()), on_device});
  return mirrors_.back().host.get();
}

const void* Mirrors::on_device(const void* on_host) const {
  const auto* address = static_cast<const char*>(on_host);
  for (const auto& [host, device] : mirrors_) {
    if (std::less_equal()(host.get(), address) && std::less()(address, host.get() + device.size()))
      return device.data() + (address - host.get());
  }
  return nullptr;
}

void Mirrors::bring(const void* begin, std::size_t bytes) const {
  if (const void* from = on_device(begin); from != nullptr && bytes > 0)
    module_->copy(device_, const_cast<void*>(begin), from, bytes);
}

void Mirrors::bring_all() const {
  for (const auto& [host, device] : mirrors_) bring(host.get(), device.size());
}

}  // namespace superlin::detail
