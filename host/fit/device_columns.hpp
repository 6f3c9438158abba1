// The results of a batch of fits that are wanted in a device's memory.
#pragma once

#include "engine/gpu.hpp"

namespace superlin::detail {

/// A kernel writes its fits straight to the device. The CPU writes its own to the host, into pages
/// that are otherwise never touched, and they are sent on at the end.
class DeviceColumns {
 public:
  DeviceColumns(GpuModule& module, int device, std::size_t fits, std::size_t n, bool covariance);

  void point_to_device(core::FitColumns& columns) const;
  void point_to_host(core::FitColumns& columns) const;
  /// `rows` are those that the CPU wrote.
  DeviceResults take(std::vector<std::size_t> rows);
  /// Moves all the real arrays of a finished result from the host.
  DeviceResults send(FitResult& result);

 private:
  struct Column {
    double* core::FitColumns::*place;
    std::shared_ptr<double> DeviceResults::*result;
    std::size_t width;
    std::unique_ptr<double[]> host;
  };

  GpuModule& module_;
  DeviceResults results_;
  std::vector<Column> columns_;
};

}  // namespace superlin::detail
