// The same model with a function of its parameters as a parameter.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// A formula whose variable k is the model's parameter `parameters[k]`.
struct ParameterFunction {
  const Function& formula;
  std::vector<std::size_t> parameters;
};

/// With the quantity in the place of parameter i. Null unless its formula can be solved for that
/// parameter, which must occur once in it.
std::shared_ptr<Function> in_place_of_parameter(const Function& model,
                                                const ParameterFunction& quantity, std::size_t i);
/// With the quantity as a last parameter, which an equality ties to its formula.
std::shared_ptr<Function> as_tied_parameter(const Function& model,
                                            const ParameterFunction& quantity);

}  // namespace superlin::detail
