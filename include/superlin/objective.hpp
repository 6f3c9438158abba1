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

/// An objective that cannot be traced. It runs on the CPU, and what it throws reaches the caller.
struct Callback {
  std::size_t variables = 0;
  /// Returns f(x) and fills the gradient.
  std::function<double(std::span<const double> x, std::span<double> gradient)> evaluate{};
  /// Optional: fills the n x n Hessian. Without it the default method is `ocp3`.
  std::function<void(std::span<const double> x, std::span<double> hessian)> hessian{};
  /// True allows calls from several threads at once. Otherwise all come from the caller's.
  bool thread_safe = false;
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

  /// The order of every array of values. A formula's names come as they first appear, with
  /// indexed ones in the order of their indices.
  [[nodiscard]] const std::vector<std::string>& variables() const;
  /// f at one point.
  [[nodiscard]] double value(const Numbers& x, const Numbers& constants = {}) const;

 private:
  friend struct detail::FunctionAccess;
  std::shared_ptr<const detail::Function> function_;
};

}  // namespace superlin
