#include "python/callbacks.hpp"

#include <nanobind/ndarray.h>

#include <algorithm>
#include <stdexcept>

#include "python/gil.hpp"

namespace nb = nanobind;
using namespace superlin;

namespace {

/// A solve may copy a callback while it does not hold the GIL.
auto shared(const nb::object& callable) {
  return std::shared_ptr<nb::object>(new nb::object(callable), [](nb::object* kept) {
    const HeldGil gil;
    delete kept;
  });
}

nb::list list_of(std::span<const double> numbers) {
  nb::list list;
  for (const double number : numbers) list.append(number);
  return list;
}

void copy_into(nb::handle from, std::span<double> out) {
  const auto array =
      nb::cast<nb::ndarray<const double, nb::c_contig, nb::device::cpu>>(from, false);
  if (array.size() != out.size())
    throw std::invalid_argument("the function returned " + std::to_string(array.size()) +
                                " numbers, not " + std::to_string(out.size()));
  std::copy_n(array.data(), out.size(), out.begin());
}

ModelCallback::Fill filling(const nb::object& callable) {
  if (callable.is_none()) return {};
  return [f = shared(callable)](std::size_t fit, std::span<const double> parameters,
                                std::span<double> out) {
    const HeldGil gil;
    copy_into((*f)(fit, list_of(parameters)), out);
  };
}

/// Of a Callback or a ConstraintCallback.
void set_functions(auto& callback, const nb::object& evaluate, const nb::object& hessian) {
  callback.evaluate = [f = shared(evaluate)](std::span<const double> x,
                                             std::span<double> gradient) {
    const HeldGil gil;
    const nb::object both = (*f)(list_of(x));
    copy_into(both[1], gradient);
    return nb::cast<double>(both[0]);
  };
  if (hessian.is_none()) return;
  callback.hessian = [f = shared(hessian)](std::span<const double> x, std::span<double> out) {
    const HeldGil gil;
    copy_into((*f)(list_of(x)), out);
  };
}

}  // namespace

Objective called_objective(std::size_t variables, const nb::object& evaluate,
                           const nb::object& hessian, const nb::list& constraints) {
  Callback callback{variables};
  set_functions(callback, evaluate, hessian);
  for (const nb::handle given : constraints) {
    callback.constraints.push_back({static_cast<Relation>(nb::cast<int>(given[0]))});
    set_functions(callback.constraints.back(), given[1], given[2]);
  }
  return Objective(std::move(callback));
}

Model called_model(std::size_t parameters, const nb::object& evaluate, const nb::object& jacobian) {
  return Model(ModelCallback{parameters, filling(evaluate), filling(jacobian)});
}
