// The data of one fit, as plain columns.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// A column for each predictor.
using Places = std::vector<std::vector<double>>;

struct FitRows {
  /// Of one among so many fits. Data of another shape are refused.
  FitRows(const Function& model, const Data& data, std::size_t fits, std::size_t fit);

  [[nodiscard]] std::size_t size() const { return y[0].size(); }
  /// The predictors and then the responses, as a Predictor takes them.
  [[nodiscard]] std::vector<std::span<const double>> columns() const;

  Places x;
  /// A column for each response.
  std::vector<std::vector<double>> y;
  /// Empty, or one for each row.
  std::vector<double> sigma;
};

/// One fit's part of a column that is laid out like one of the predictors of `data`.
std::vector<double> part_of_column(const Numbers& column, const Data& data, std::size_t fits,
                                   std::size_t fit);

/// The model with its one equation stated as a distribution, as a Predictor needs it. `model` must
/// outlive it.
std::shared_ptr<const Function> with_distributions(const Function& model);

}  // namespace superlin::detail
