// Rows that are put between a table's own, so that a curve can be drawn with its doses and inputs.
#pragma once

#include "model/ode/records.hpp"

namespace superlin::detail {

/// Whether further rows leave the model's curve as it is. They would change a sum over the points,
/// and have no one place where a reset or a run begins the time again.
bool takes_extra_rows(const Function& model, const Data& data);

/// Adds a row for each time to one fit's predictors, with no dose and with the inputs as they are
/// there. Returns the numbers of the new rows.
std::vector<std::size_t> add_extra_rows(const Function& model, const std::vector<double>& times,
                                        std::vector<std::vector<double>>& columns);

}  // namespace superlin::detail
