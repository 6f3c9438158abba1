#include "python/device_array.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <array>
#include <numeric>

#include "superlin/devices.hpp"

namespace nb = nanobind;

namespace {

/// By Element.
const std::array kTypes{nb::dtype<double>(),        nb::dtype<float>(),
                        nb::dtype<std::uint8_t>(),  nb::dtype<std::int8_t>(),
                        nb::dtype<std::uint16_t>(), nb::dtype<std::int16_t>()};

/// Consumes the capsule. Nothing where it is not contiguous, or of a type that the core cannot
/// read.
std::optional<DeviceArray> take(const nb::capsule& capsule) {
  using Tensor = nb::ndarray<nb::ro, nb::c_contig>;
  auto tensor = std::make_shared<Tensor>();
  if (!nb::try_cast(capsule, *tensor, false)) return std::nullopt;
  const std::optional<superlin::Element> element = element_of(tensor->dtype());
  if (!element) return std::nullopt;
  return DeviceArray{const_cast<void*>(tensor->data()),
                     {tensor->shape_ptr(), tensor->shape_ptr() + tensor->ndim()},
                     tensor->device_id(),
                     tensor,
                     *element};
}

/// By Element.
const std::array kTypeNames{"float64", "float32", "uint8", "int8", "uint16", "int16"};

nb::dlpack::dtype type_of(const DeviceArray& array) {
  return kTypes.at(static_cast<std::size_t>(array.element));
}

nb::object numpy_type_of(const DeviceArray& array) {
  return nb::module_::import_("numpy").attr("dtype")(
      kTypeNames.at(static_cast<std::size_t>(array.element)));
}

nb::tuple shape_of(const DeviceArray& array) { return nb::tuple(nb::cast(array.shape)); }

nb::ndarray<nb::numpy, double> doubles_on_host(const DeviceArray& array) {
  auto* kept = new std::vector<double>;
  const nb::capsule owner(
      kept, [](void* pointer) noexcept { delete static_cast<std::vector<double>*>(pointer); });
  *kept = superlin::to_host(
      superlin::Numbers::borrow({array.data, array.size(), array.element, array.size() > 0}));
  return {kept->data(), array.shape.size(), array.shape.data(), owner};
}

/// NumPy's `__array__`.
nb::object as_numpy(const DeviceArray& array, const nb::object& type, std::optional<bool> copy) {
  using namespace nb::literals;
  if (copy == false) throw nb::value_error("an array on a GPU comes to the host only as a copy");
  return doubles_on_host(array).cast().attr("astype")(type.is_none() ? numpy_type_of(array) : type,
                                                      "copy"_a = false);
}

/// No work on the array is queued, so it is ready for any stream.
nb::object give(nb::object self, nb::handle /*stream*/, nb::handle /*max_version*/,
                std::optional<std::pair<int, int>> device, std::optional<bool> copy) {
  DeviceArray array = nb::cast<DeviceArray>(self);
  if (device && device->first == nb::device::cpu::value && copy != false)
    return as_numpy(array, nb::none(), true).attr("__dlpack__")();
  if (device && *device != std::pair(nb::device::cuda::value, array.device))
    throw nb::buffer_error("the array is given on its own GPU, or as a copy on the host");
  if (copy == true) {
    const auto own = superlin::copy_on_device(array.data, array.size() * type_of(array).bits / 8);
    array.data = own.get();
    array.owner = own;
    self = nb::cast(array, nb::rv_policy::copy);
  }
  return nb::ndarray<>(array.data, array.shape.size(), array.shape.data(), self, nullptr,
                       type_of(array), nb::device::cuda::value, array.device)
      .cast();
}

/// Version 3 of Numba's interface, which CuPy and PyTorch read too.
nb::dict cuda_interface_of(const DeviceArray& array) {
  nb::dict fields;
  fields["shape"] = shape_of(array);
  fields["typestr"] = numpy_type_of(array).attr("str");
  fields["data"] = std::pair(reinterpret_cast<std::uintptr_t>(array.data), false);
  fields["strides"] = nb::none();
  fields["stream"] = nb::none();
  fields["version"] = 3;
  return fields;
}

}  // namespace

std::optional<superlin::Element> element_of(nb::dlpack::dtype type) {
  const auto* const found = std::ranges::find(kTypes, type);
  if (found == kTypes.end()) return std::nullopt;
  return static_cast<superlin::Element>(found - kTypes.begin());
}

std::size_t DeviceArray::size() const {
  return std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
}

void bind_device_array(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<DeviceArray>(module, "DeviceArray",
                          "Pass it to your GPU library's from_dlpack, or to np.asarray for a copy.")
      .def_static("_take", take)
      .def("__dlpack__", give, nb::kw_only(), "stream"_a = nb::none(), "max_version"_a = nb::none(),
           "dl_device"_a = nb::none(), "copy"_a = nb::none())
      .def(
          "__dlpack_device__",
          [](const DeviceArray& array) { return std::pair(nb::device::cuda::value, array.device); })
      .def("reshape",
           [](const DeviceArray& array, std::vector<std::size_t> shape) {
             DeviceArray shaped{array.data, std::move(shape), array.device, array.owner,
                                array.element};
             if (shaped.size() != array.size())
               throw nb::value_error("the size must stay the same");
             return shaped;
           })
      .def("__array__", as_numpy, "dtype"_a = nb::none(), "copy"_a = nb::none())
      .def_prop_ro("__cuda_array_interface__", cuda_interface_of)
      .def_prop_ro("shape", shape_of)
      .def_prop_ro("dtype", numpy_type_of)
      .def("_to_host", doubles_on_host)
      .def_prop_ro(
          "_is_double",
          [](const DeviceArray& array) { return array.element == superlin::Element::float64; })
      .def_prop_ro("ndim", [](const DeviceArray& array) { return array.shape.size(); })
      .def_prop_ro("size", &DeviceArray::size);
}
