// What stands behind an Objective or a Model.
#pragma once

#include <optional>

#include "base/artefacts.hpp"
#include "graph/graph.hpp"
#include "superlin/fit.hpp"

namespace superlin::detail {

class Function {
 public:
  Graph graph;
  NodeId root = kNoNode;
  /// A model's left side. Its `column` leaves are the predictors, then the response.
  NodeId observed = kNoNode;
  std::vector<std::string> variables;
  std::size_t constants = 0;
  std::size_t predictors = 0;
  std::optional<Callback> callback;
  std::optional<ModelCallback> model_callback;
  Artefacts programs;

  [[nodiscard]] bool is_model() const { return observed != kNoNode; }
  [[nodiscard]] bool calls_back() const { return callback || model_callback; }
};

struct FunctionAccess {
  static const Function& of(const Objective& objective) { return *objective.function_; }
  static const Function& of(const Model& model) { return *model.function_; }
};

}  // namespace superlin::detail
