// What a fit with random effects finds, beyond each subject's parameters.
#pragma once

#include "superlin/fit.hpp"

namespace superlin {

struct Population {
  /// The population's values, as the result of one fit with its errors, statistics, intervals and
  /// draws. A standard deviation that ends at 0, and a correlation at 1 or -1, have no error.
  FitResult values{};
  /// By parameter: 1 less the spread of the subjects' values over its own. NaN unless it is random.
  std::vector<double> shrinkage{};
  /// The last change in the log-likelihood as the nodes rose.
  double log_likelihood_error = 0;
  /// The most nodes in any subject's integral.
  std::size_t nodes = 0;
  /// The subjects that take part, those of them with one point, and those with none.
  std::size_t subjects = 0, with_one_point = 0, without_points = 0;
};

/// Each has a value for every row of the data, response after response.
struct Predictions {
  /// The response, or an equation's left side.
  std::vector<double> observed;
  /// With the population's values, and with the subject's own.
  std::vector<double> population, individual;
  /// In standard deviations. The individual residual is from the subject's own curve. The
  /// population's also counts the effects' spread, given the subject's earlier rows. A censored row
  /// has neither.
  std::vector<double> population_residual, individual_residual;
};

/// For the result of a model with random effects, with the data and the options of its fit.
SUPERLIN_API Predictions predictions(const Model& model, const Data& data, const FitResult& result,
                                     const FitOptions& options = {});

}  // namespace superlin
