// A closed form with the units and the interchangeable parts of a model that has stages. Its values
// mean nothing: it serves only to guess starts.
#pragma once

#include "model/stages.hpp"

namespace superlin::detail {

/// Its one predictor is the axis. Each other column c is the constant `sizes[c]`, and each state of
/// an ODE is a further variable.
std::shared_ptr<Function> likeness_of(const Function& lowered, std::span<const double> sizes);

}  // namespace superlin::detail
