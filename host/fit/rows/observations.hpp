// Checking the data of a batch of fits.
#pragma once

#include "engine/batch.hpp"

namespace superlin::detail {

struct CheckedData {
  Observations observations;
  std::size_t fits = 0;
  std::size_t most_observations = 0;
};

CheckedData check_data(const Data& data, std::size_t predictors, Loss loss);
/// Gives a callback's data their columns: each point's number, which is kept in `numbers`, and then
/// room for what the callback gives. Until it does, that room holds the predictors, by whose ranges
/// starts are guessed.
void add_called_columns(std::size_t count, Data& data, std::vector<double>& numbers);
/// Each point's number within its fit, for one fit or, if they differ in length, for all.
std::vector<double> point_numbers_of(const CheckedData& checked);

}  // namespace superlin::detail
