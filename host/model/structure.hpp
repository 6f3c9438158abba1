// What a model's graph shows of its parameters, by which they can be guessed.
#pragma once

#include <algorithm>

#include "model/components.hpp"

namespace superlin::detail {

/// A part of a model, which is quick to evaluate.
class Part {
 public:
  Part() = default;
  Part(const Graph& graph, NodeId root);
  /// `point` has the predictors.
  double operator()(const double* parameters, const double* point,
                    std::vector<double>& scratch) const;

 private:
  std::vector<Node> nodes_;
};

struct Structure {
  struct Parameter {
    /// The power of the predictors' unit that it has, if the graph settles that.
    std::optional<double> dimension;
    /// Where `dimension` is known: the power of the response's unit, and the factor that the
    /// model's constants ask for.
    double response_dimension = 0, factor = 1;
    /// Whether the model cannot tell its sign.
    bool is_even = false;
    /// Set where it is added to something that varies with the predictors: the sum is zero where
    /// the parameter is `sign` times that part.
    std::optional<Part> partner;
    double sign = 1;
    /// Whether that sum is a denominator or the like, whose zero should lie outside the data.
    bool is_pole = false;
  };
  /// A sine or cosine of something linear in one predictor.
  struct Oscillation {
    Part angle;
    bool is_sine;
    std::size_t predictor;
    /// The angle's slope is proportional to this parameter to the `power`.
    std::size_t frequency;
    double power;
    std::optional<std::size_t> phase;
  };

  /// A callback shows none, so all its parameters count as nonlinear.
  explicit Structure(const Function& model);
  [[nodiscard]] bool is_linear(std::size_t i) const { return std::ranges::count(linear, i) > 0; }
  [[nodiscard]] bool is_frequency(std::size_t i) const {
    return std::ranges::count(oscillations, i, &Oscillation::frequency) > 0;
  }
  /// The entry by which components are ordered: their location or, with none, their first nonlinear
  /// parameter.
  [[nodiscard]] std::size_t key_of(const std::vector<std::size_t>& part) const;

  std::vector<Parameter> parameters;
  /// The model is linear in these together.
  std::vector<std::size_t> linear, nonlinear;
  std::vector<Oscillation> oscillations;
  std::vector<Components> families;
  bool has_location = false;
  /// In a model of several predictors, the argument of the one exponential through which alone the
  /// nonlinear parameters act, if it is linear in them: a log-linear or a logistic model.
  std::optional<Part> linear_predictor;
  /// The model with only its linear parameters as variables, and the others as constants.
  std::shared_ptr<const Function> projected;
};

/// The model's structure, which is found once and kept with the model.
std::shared_ptr<const Structure> structure_of(const Function& model);

}  // namespace superlin::detail
