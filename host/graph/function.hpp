// What stands behind an Objective or a Model.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <tuple>

#include "graph/derivatives.hpp"
#include "program/program.hpp"
#include "superlin/fit.hpp"

namespace superlin::detail {

/// Which program is wanted of a function.
struct Recipe {
  Curvature curvature = Curvature::full;
  Loss loss = Loss::squares;
  double loss_scale = 1;
  Form form = Form::plain;

  bool operator<(const Recipe& other) const {
    return std::tie(curvature, loss, loss_scale, form) <
           std::tie(other.curvature, other.loss, other.loss_scale, other.form);
  }
};

/// A program, with what back ends have compiled it into.
class Prepared {
 public:
  explicit Prepared(Program built) : program(std::move(built)) {}

  /// Builds the artefact named `key` on first use.
  template <class T, class Build>
  std::shared_ptr<const T> artefact(const std::string& key, Build build) const {
    const std::scoped_lock lock(mutex_);
    std::shared_ptr<const void>& kept = artefacts_[key];
    if (!kept) kept = build();
    return std::static_pointer_cast<const T>(kept);
  }

  const Program program;

 private:
  mutable std::mutex mutex_;
  mutable std::map<std::string, std::shared_ptr<const void>> artefacts_;
};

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

  [[nodiscard]] bool is_model() const { return observed != kNoNode; }
  [[nodiscard]] std::shared_ptr<const Prepared> prepare(const Recipe& recipe) const;

 private:
  mutable std::mutex mutex_;
  mutable std::map<Recipe, std::shared_ptr<const Prepared>> prepared_;
};

struct FunctionAccess {
  static const Function& of(const Objective& objective) { return *objective.function_; }
  static const Function& of(const Model& model) { return *model.function_; }
};

Program compile_objective(const Function& function, const Recipe& recipe);
Program compile_model(const Function& function, const Recipe& recipe);

}  // namespace superlin::detail
