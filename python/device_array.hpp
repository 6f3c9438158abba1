// Arrays in a GPU's memory, which come and go through DLPack.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <memory>
#include <vector>

/// Contiguous doubles. It keeps the memory's owner alive: another library's array, or a result.
struct DeviceArray {
  double* data = nullptr;
  std::vector<std::size_t> shape;
  int device = 0;
  std::shared_ptr<const void> owner;

  [[nodiscard]] std::size_t size() const;
};

void bind_device_array(nanobind::module_& module);
