// Checking the data of a batch of fits.
#pragma once

#include "batch/batch.hpp"

namespace superlin::detail {

struct CheckedData {
  Observations observations;
  std::size_t fits = 0;
  std::size_t most_observations = 0;
};

CheckedData check_data(const Data& data, std::size_t predictors, Loss loss);

}  // namespace superlin::detail
