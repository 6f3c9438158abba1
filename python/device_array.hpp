// Arrays in a GPU's memory, which come and go through DLPack.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <memory>
#include <vector>

#include "superlin/options.hpp"

/// Contiguous numbers. It keeps the memory's owner alive: another library's array, or a result.
struct DeviceArray {
  void* data = nullptr;
  std::vector<std::size_t> shape;
  int device = 0;
  std::shared_ptr<const void> owner;
  superlin::Element element = superlin::Element::float64;

  [[nodiscard]] std::size_t size() const;
};

/// Nothing for a type that the core cannot read.
std::optional<superlin::Element> element_of(nanobind::dlpack::dtype type);
void bind_device_array(nanobind::module_& module);
