// A table's columns that are constant within each fit, as the numbers of FitOptions::covariates.
#pragma once

#include "io/table/fits/fit_table.hpp"

namespace superlin::detail {

bool has_words(const FitKey& attribute);
/// For each fit, its number or, where the attribute `is_label`, its label's place from 1 on.
std::vector<double> numbers_of(const FitKey& attribute, bool is_label);

}  // namespace superlin::detail
