// Fitting a model with random effects: its fits are subjects, whose own parameters are integrated
// out. docs/methods.md has the method.
#pragma once

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

FitResult fit_population(const Function& model, const Data& data, const Starts& starts,
                         const FitOptions& options, const Context& context);

}  // namespace superlin::detail
