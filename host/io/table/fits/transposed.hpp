// A table with a row for each curve, and the predictor's values in its header.
#pragma once

#include "io/table/fits/roles.hpp"

namespace superlin::detail {

FitTable read_transposed(const Table& table, const ModelNames& model, const FitColumns& columns);

}  // namespace superlin::detail
