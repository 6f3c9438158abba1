#include "python/checkpoint.hpp"

#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>

#include "superlin/checkpoint.hpp"
#include "superlin/fit.hpp"

namespace nb = nanobind;
using namespace superlin;

void bind_checkpoint(nb::module_& module) {
  nb::class_<Checkpoint>(module, "Checkpoint")
      .def("__init__",
           [](Checkpoint* self, const std::string& path, const RunInputs& inputs,
              const std::string& name) {
             new (self) Checkpoint(
                 path, [inputs] { return inputs; }, name);
           })
      .def("resume_whole", [](Checkpoint& self) { self.resume(); })
      .def("remove", &Checkpoint::remove)
      .def("resume", &Checkpoint::resume)
      .def("add", &Checkpoint::add)
      .def("save", &Checkpoint::save);
  module.def("digest", [](const Model& model) { return digest(model); });
  module.def("digest", [](const Objective& objective) { return digest(objective); });
  module.def("digest", [](const nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>& array) {
    return digest(std::string_view(static_cast<const char*>(array.data()), array.nbytes()));
  });
}
