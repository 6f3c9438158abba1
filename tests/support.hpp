// What many tests share.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "cli/workloads.hpp"
#include "superlin/superlin.hpp"

namespace superlin::test {

using cli::cluster_formula;
using cli::rosenbrock_formula;
using testing::HasSubstr;
using Vector = std::vector<double>;

inline constexpr const char* kHimmelblau = "(x^2+y-11)^2 + (x+y^2-7)^2";
inline constexpr const char* kWood =
    "100*(a^2-b)^2 + (1-a)^2 + 90*(c^2-d)^2 + (1-c)^2 + 10*(b+d-2)^2 + (b-d)^2/10";
inline constexpr const char* kPowell = "(a+10*b)^2 + 5*(c-d)^2 + (b-2*c)^4 + 10*(a-d)^4";
inline constexpr const char* kPaper = "exp(x+y) + x^2 + 2*y^2 - x";
inline constexpr Method kSafeguarded[] = {Method::ocp1, Method::ocp2,   Method::ocp3,
                                          Method::ocp4, Method::newton, Method::gradient};

inline auto near(const Vector& expected, double tolerance) {
  return testing::Pointwise(testing::NanSensitiveDoubleNear(tolerance), expected);
}

inline Solution solve(const std::string& formula, Vector start, const Options& options = {}) {
  const Result result = minimize(Objective(formula), {.points = start}, options);
  return {0, result.starts.status[0], result.starts.value[0], result.starts.iterations[0],
          result.starts.x};
}

/// The message of the InputError that `action` must throw.
template <class Action>
std::string refusal(Action action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.what();
  }
  return "nothing was refused";
}

/// Sets an environment variable while it lives.
class ScopedVariable {
 public:
  ScopedVariable(const char* name, const std::string& value) : name_(name) {
    if (const char* old = std::getenv(name)) old_ = old;
    setenv(name, value.c_str(), 1);
  }
  ScopedVariable(const ScopedVariable&) = delete;
  ScopedVariable& operator=(const ScopedVariable&) = delete;
  ~ScopedVariable() { old_ ? setenv(name_, old_->c_str(), 1) : unsetenv(name_); }

 private:
  const char* name_;
  std::optional<std::string> old_;
};

/// A formula in x, y and z that is smooth and finite, but for a few kinks, on [-2, 2].
inline std::string random_formula(std::mt19937& random, int depth) {
  constexpr const char* kLeaves[] = {"x", "y", "z", "x", "y", "z", "0.7", "1.3"};
  constexpr const char* kShapes[] = {"({}+{})",
                                     "({}-{})",
                                     "({}*{})",
                                     "({}/(2+sin({})))",
                                     "(-{})",
                                     "({}^2)",
                                     "({}^3)",
                                     "((1+{}^2)^-2)",
                                     "((1.5+sin({}))^sin({}))",
                                     "exp(sin({}))",
                                     "log(1+{}^2)",
                                     "log10(2+{}^2)",
                                     "log1p({}^2)",
                                     "expm1(cos({}))",
                                     "sqrt(1+{}^2)",
                                     "sin({})",
                                     "cos({})",
                                     "tan(sin({}))",
                                     "asin(0.9*sin({}))",
                                     "acos(0.9*cos({}))",
                                     "atan({})",
                                     "atan2({},2+{}^2)",
                                     "sinh(sin({}))",
                                     "cosh(cos({}))",
                                     "tanh({})",
                                     "erf({})",
                                     "abs({}+0.123)",
                                     "min({},{}+0.1)",
                                     "max({},{}-0.1)",
                                     "if({}<0.3,{},x*y)",
                                     "if({}>=0.2,z,{})"};
  if (depth == 0) return kLeaves[random() % std::size(kLeaves)];
  const char* shape = kShapes[random() % std::size(kShapes)];
  const std::string first = random_formula(random, depth - 1);
  return fmt::format(fmt::runtime(shape), first, random_formula(random, depth - 1));
}

}  // namespace superlin::test
