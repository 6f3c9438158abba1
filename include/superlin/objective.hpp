// The function to minimise.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "superlin/expr.hpp"
#include "superlin/options.hpp"

namespace superlin {
namespace detail {
class Function;
struct FunctionAccess;
}  // namespace detail

/// What a traced lambda receives: its variables, constants or predictors.
using Symbols = std::vector<Expr>;

/// A matrix times `x`. The matrix has rows of as many numbers as `x` has. It is far quicker to
/// trace than its sums written out.
SUPERLIN_API Symbols product(std::span<const double> matrix, const Symbols& x);

/// What a lambda of constraints returns: one comparison, or a vector of them.
struct Conditions {
  Conditions(const Condition& one) : all{one} {}
  Conditions(std::vector<Condition> several) : all(std::move(several)) {}
  std::vector<Condition> all;
};

/// Compares a function with 0. The members are as in a Callback; a linear one needs no `hessian`.
struct ConstraintCallback {
  Relation relation = Relation::at_most;
  std::function<double(std::span<const double> x, std::span<double> gradient)> evaluate{};
  std::function<void(std::span<const double> x, std::span<double> hessian)> hessian{};
};

/// An objective that cannot be traced. It runs on the CPU, and what it throws reaches the caller.
struct Callback {
  std::size_t variables = 0;
  /// Returns f(x) and fills the gradient.
  std::function<double(std::span<const double> x, std::span<double> gradient)> evaluate{};
  /// Optional: fills the n x n Hessian. Without it the default method is `ocp3`.
  std::function<void(std::span<const double> x, std::span<double> hessian)> hessian{};
  /// True allows calls from several threads at once. Otherwise all come from the caller's.
  bool thread_safe = false;
  std::vector<ConstraintCallback> constraints{};
};

struct Derivatives {
  std::vector<double> gradient;
  /// The whole matrix, by rows.
  std::vector<double> hessian;
};

/// Immutable, cheap to copy and safe to share between threads. It keeps the derivatives that its
/// first use prepares, so reuse it.
class SUPERLIN_API Objective {
 public:
  /// Names listed in `constants` are not variables: they take `Options::constants`.
  explicit Objective(std::string_view formula, const std::vector<std::string>& constants = {});
  /// Traces `f(x)` once.
  Objective(std::size_t variables, const std::function<Expr(const Symbols& x)>& f);
  /// Traces `f(x, c)` once; `c` takes `Options::constants`.
  Objective(std::size_t variables, std::size_t constants,
            const std::function<Expr(const Symbols& x, const Symbols& c)>& f);
  explicit Objective(Callback callback);

  /// A copy with further constraints, such as `[](auto x) { return x[0] + x[1] <= 1; }`.
  [[nodiscard]] Objective subject_to(
      const std::function<Conditions(const Symbols& x)>& constraints) const;
  [[nodiscard]] Objective subject_to(
      const std::function<Conditions(const Symbols& x, const Symbols& c)>& constraints) const;
  /// The same for what follows "subject to" in a formula.
  [[nodiscard]] Objective subject_to(std::string_view constraint) const;

  /// The order of every array of values. A formula's names come as they first appear, with
  /// indexed ones in the order of their indices.
  [[nodiscard]] const std::vector<std::string>& variables() const;
  /// f at one point.
  [[nodiscard]] double value(const Numbers& x, const Numbers& constants = {}) const;
  /// Of f at one point. The constraints have no part in them.
  [[nodiscard]] Derivatives derivatives(const Numbers& x, const Numbers& constants = {}) const;

 private:
  friend struct detail::FunctionAccess;
  std::shared_ptr<const detail::Function> function_;
};

}  // namespace superlin
