// From a model with several responses, families, priors or stages to one that the engines run: a
// single loop over points. Each response of each row is a point, and so is each prior.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// What the options say of the noise.
struct Noise {
  Loss loss = Loss::squares;
  bool is_absolute = false, has_sigma = false, has_sigma_x = false;
  double loss_scale = 1;
};

/// A point's columns are `sources`, then whichever it has of its distribution's number, sigma_x,
/// its row's number and the stages' slots, and last the response.
struct Lowering {
  std::shared_ptr<const Function> function;
  Loss loss = Loss::squares;
  /// The model's own columns that its points read.
  std::vector<std::size_t> sources{};
  /// As the model has them, or its one equation.
  std::vector<Distribution> distributions{};
  /// For each distribution, whether it reads each source.
  std::vector<std::vector<bool>> reads{};

  [[nodiscard]] bool is_stacked() const { return distributions.size() > 1; }
};

/// The model's own, or its one equation.
std::vector<Distribution> distributions_of(const Function& model);
/// Kept with the model.
std::shared_ptr<const Lowering> lower(const Function& model, const Noise& noise);
/// The same model, where each parameter with a sign of 1 or -1 has become sign * exp(sign * p).
std::shared_ptr<const Function> in_logarithms(const Function& model, const std::vector<int>& signs,
                                              bool is_sloppy);

}  // namespace superlin::detail
