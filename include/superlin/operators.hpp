// What a traced model may do across its points: measured curves, sums, convolutions and ODEs. The
// points are taken in the order of the axis, which is the first predictor. docs/curves.md and
// docs/odes.md define each.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "superlin/expr.hpp"

namespace superlin {
namespace detail {
struct NumberTable;
}

enum class Interpolation { linear, cubic };

/// A function of one to three coordinates that is known on a grid. Outside it keeps its end value.
class SUPERLIN_API MeasuredCurve {
 public:
  /// The places may come in any order. A cubic has not-a-knot ends.
  MeasuredCurve(const std::vector<double>& places, const std::vector<double>& values,
                Interpolation kind);
  /// The cubic with these slopes, at places that rise. With `extrapolates`, its end pieces go on.
  MeasuredCurve(const std::vector<double>& places, const std::vector<double>& values,
                const std::vector<double>& slopes, bool extrapolates);
  /// Values at 0, 1, 2, ... along each axis, the last of which varies fastest.
  static MeasuredCurve on_grid(const std::vector<std::size_t>& shape,
                               const std::vector<double>& values, Interpolation kind);

  [[nodiscard]] std::size_t dimensions() const;
  Expr operator()(const std::vector<Expr>& place) const;
  Expr operator()(const Expr& x) const { return (*this)(std::vector{x}); }

 private:
  MeasuredCurve() = default;
  std::shared_ptr<const detail::NumberTable> table_;
};

/// A matrix in compressed rows: row i has the entries from offsets[i] to before offsets[i + 1].
struct SparseRows {
  std::vector<std::size_t> offsets, columns;
  std::vector<double> weights;
};

/// A jump of one state: once or, if a part of it uses a predictor, at each row that has an amount.
struct Dose {
  std::size_t state = 0;
  Expr amount{};
  /// By default the row's time, or the start.
  std::optional<Expr> at{};
  /// The length of an even infusion.
  Expr over = 0;
  Expr every = 0, count = 1;
  /// Of an infusion, in place of its length.
  Expr rate = 0;
  /// Where it is 1, the dose has always been given at its interval.
  Expr steady = 0;
  /// In place of a time: whenever this turns from false to true.
  std::optional<Condition> when{};
  /// The state takes the amount as its value.
  bool sets = false;
  /// It also happens at the start, if `when` holds there.
  bool initially = false;
};

/// y' = slopes(y).
struct OdeSystem {
  using Slopes = std::function<std::vector<Expr>(const std::vector<Expr>& y)>;

  std::vector<Expr> initial;
  Slopes slopes;
  double start = 0;
  std::vector<Dose> doses{};
  /// Further doses, whose amounts and conditions may use the states.
  std::function<std::vector<Dose>(const std::vector<Expr>& y)> events{};
  /// Before time begins, the system runs to rest under these slopes.
  Slopes start_steady{};
  /// No step is longer than this.
  std::optional<double> longest_step{};
  /// A predictor. The rows with each of its values are a run of their own, from the start.
  std::optional<Expr> restart_by{};
};

namespace special {

SUPERLIN_API Expr cumsum(const Operand& u);
SUPERLIN_API Expr total(const Operand& u);
/// The largest value over all points.
SUPERLIN_API Expr largest(const Operand& u);
SUPERLIN_API Expr integral(const Operand& u);
SUPERLIN_API Expr conv(const Operand& r, const Operand& u);
SUPERLIN_API Expr conv_periodic(const Operand& r, const Operand& u);
SUPERLIN_API Expr conv_same(const Operand& r, const Operand& u);
SUPERLIN_API Expr expconv(const Operand& u, const Operand& rate);
/// The predictor `column`, interpolated linearly along the axis.
SUPERLIN_API Expr along_axis(const Operand& column, const Operand& place);
/// The last value of the predictor `column` at or before each point's time.
SUPERLIN_API Expr held(const Operand& column);
/// The matrix times u. It has a row for each point.
SUPERLIN_API Expr linear_map(const SparseRows& matrix, const Operand& u);
/// Each state at the points' times. `time` is the axis, or another predictor that never falls
/// along it.
SUPERLIN_API std::vector<Expr> solve_ode(const Expr& time, const OdeSystem& system);

}  // namespace special

}  // namespace superlin
