#include "python/device_array.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <numeric>

namespace nb = nanobind;

namespace {

/// Consumes the capsule. Nothing where it holds other than contiguous doubles.
std::optional<DeviceArray> take(const nb::capsule& capsule) {
  using Tensor = nb::ndarray<const double, nb::c_contig>;
  auto tensor = std::make_shared<Tensor>();
  if (!nb::try_cast(capsule, *tensor, false)) return std::nullopt;
  return DeviceArray{const_cast<double*>(tensor->data()),
                     {tensor->shape_ptr(), tensor->shape_ptr() + tensor->ndim()},
                     tensor->device_id(),
                     tensor};
}

/// No work on the array is queued, so it is ready for any stream.
nb::object give(const nb::object& self, nb::handle /*stream*/, nb::handle /*max_version*/,
                std::optional<std::pair<int, int>> device, std::optional<bool> copy) {
  const auto& array = nb::cast<const DeviceArray&>(self);
  if (copy == true || (device && *device != std::pair(nb::device::cuda::value, array.device)))
    throw nb::buffer_error("the array is given where it lies: copy it once it has been taken");
  return nb::ndarray<double>(array.data, array.shape.size(), array.shape.data(), self, nullptr,
                             nb::dtype<double>(), nb::device::cuda::value, array.device)
      .cast();
}

}  // namespace

std::size_t DeviceArray::size() const {
  return std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
}

void bind_device_array(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<DeviceArray>(module, "DeviceArray", "Pass it to your GPU library's from_dlpack.")
      .def_static("_take", take)
      .def("__dlpack__", give, nb::kw_only(), "stream"_a = nb::none(), "max_version"_a = nb::none(),
           "dl_device"_a = nb::none(), "copy"_a = nb::none())
      .def(
          "__dlpack_device__",
          [](const DeviceArray& array) { return std::pair(nb::device::cuda::value, array.device); })
      .def("reshape",
           [](const DeviceArray& array, std::vector<std::size_t> shape) {
             DeviceArray shaped{array.data, std::move(shape), array.device, array.owner};
             if (shaped.size() != array.size())
               throw nb::value_error("the size must stay the same");
             return shaped;
           })
      .def_prop_ro("shape",
                   [](const DeviceArray& array) { return nb::tuple(nb::cast(array.shape)); })
      .def_prop_ro("ndim", [](const DeviceArray& array) { return array.shape.size(); })
      .def_prop_ro("size", &DeviceArray::size);
}
