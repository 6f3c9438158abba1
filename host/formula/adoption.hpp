// From a formula to a function, once it is known which of its names are data.
#pragma once

#include "formula/formula.hpp"

namespace superlin::detail {

/// Names among `inputs` become leaves of the kind `input`, and the others variables.
class Adoption {
 public:
  Adoption(const Formula& formula, const std::vector<std::string>& inputs, Op input,
           Function& function);
  NodeId adopt(NodeId node);
  void adopt_constraints();
  void adopt_objective();

 private:
  const Formula& formula_;
  Function& function_;
  std::vector<NodeId> leaves_;
};

void require_used(const Formula& formula, const std::vector<std::string>& names,
                  std::string_view role);
[[noreturn]] void refuse_idle_prior(const std::string& name);
/// The predictor that is named so, or else t or time, or else the only one.
std::size_t axis_among(const ModelInputs& inputs);
/// With `is_strict`, a predictor that the formula does not use is an error.
std::shared_ptr<const Function> model_of(std::string_view text, const ModelInputs& inputs,
                                         bool is_strict);
/// A copy whose equations have this family, or with a prior on that parameter.
std::shared_ptr<const Function> with_family(const Function& model, std::string_view family,
                                            std::optional<std::size_t> parameter = {});

}  // namespace superlin::detail
