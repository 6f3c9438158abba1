#include "batch/mirrors.hpp"

#include "base/refuse.hpp"
#include "batch/gpu.hpp"

namespace superlin::detail {

std::span<const double> Mirrors::add(GpuModule& module, std::span<const double> on_device) {
  const int device = module.await_array(on_device.data());
  if (device_ >= 0 && device != device_)
    refuse("the arrays are on GPUs {} and {}: they must all be on one", device_, device);
  module_ = &module;
  device_ = device;
  mirrors_.push_back({std::make_unique_for_overwrite<double[]>(on_device.size()), on_device});
  return {mirrors_.back().host.get(), on_device.size()};
}

const double* Mirrors::on_device(const double* address) const {
  for (const auto& [host, device] : mirrors_) {
    if (std::less_equal()(host.get(), address) && std::less()(address, host.get() + device.size()))
      return device.data() + (address - host.get());
  }
  return nullptr;
}

void Mirrors::bring(const double* begin, std::size_t count) const {
  if (const double* from = on_device(begin); from != nullptr && count > 0)
    module_->copy(device_, const_cast<double*>(begin), from, count);
}

void Mirrors::bring_all() const {
  for (const auto& [host, device] : mirrors_) bring(host.get(), device.size());
}

}  // namespace superlin::detail
