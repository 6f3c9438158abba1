// Random effects: the parameters that they add to a model, and the models that a population needs.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostRandomEffects = 12;

/// As Model::with_random. A name that it would add, and that the model has, is that parameter.
void add_effects(Function& model, const std::vector<std::string>& random,
                 const std::vector<std::string>& correlated);
/// Whether it is an effect's standard deviation or a correlation, which no subject's curve reads.
bool describes_effects(const Function& model, std::size_t parameter);
bool is_residual_sd(const Function& model, std::size_t parameter);

/// The parameters of a subject's model, by their numbers in the population's.
std::vector<std::size_t> subject_parameters(const Function& model);
/// One subject's likelihood, with no priors and no constraints.
std::shared_ptr<const Function> subject_model(const Function& model);
/// The same with its effects' prior. A random parameter is now its mean plus a row of a triangle
/// times standard normal effects. The parameters are the subject's, then the triangle's entries
/// that can be other than 0, by rows, and last the effects, which alone have derivatives.
std::shared_ptr<const Function> mode_model(const Function& model);
/// The subject's model with no effects, and with the priors and constraints that it can have.
std::shared_ptr<const Function> pooled_model(const Function& model);
/// Minus the logarithm of the model's priors, as an objective of its parameters. Null for none.
std::shared_ptr<const Function> priors_as_objective(const Function& model);

}  // namespace superlin::detail
