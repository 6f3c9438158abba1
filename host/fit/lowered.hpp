// Fitting a model as its lowered form, and giving the result back in the model's own terms.
#pragma once

#include "engine/batch.hpp"
#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

/// For one equation with no stages, or a lowered model with its `source`.
FitResult fit_points(const Function& function, const Data& data, const Starts& starts,
                     const FitOptions& options, const Context& context,
                     SourceRows* source = nullptr);
/// Borrows the data, or mirrors of those that are on a device.
Data on_host(const Data& data, const Context& context, Mirrors& mirrors);
/// For any model without random effects.
FitResult fit_model(const Function& model, const Data& data, const Starts& starts,
                    const FitOptions& options, const Context& context);

}  // namespace superlin::detail
