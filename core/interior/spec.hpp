// What is fixed for a batch of the interior-point method: the problem's sparsity, the settings, and
// where each array lies among a problem's cells.
//
// The problem is to minimise f(x) within bounds, where each *row* c_j(x) is 0 or at most 0.
#pragma once

#include "core/spec.hpp"

namespace superlin::core::interior {

struct Shape {
  /// The variables. Only the first `bounded` may have bounds, and only the first `reported` get
  /// sensitivities.
  int n = 0, bounded = 0, reported = 0;
  /// Variables of one group, such as a control on all intervals, share their bounds and scale.
  int groups = 0, bounded_groups = 0, row_groups = 0;
  /// The rows are the dynamics, which every step can meet, up to `dynamic`; other equalities up to
  /// `equalities`; and inequalities up to `m`.
  int dynamic = 0, equalities = 0, m = 0;
  int constants = 0;
  /// The nonzeros of the Jacobian, and those of the Hessian below its diagonal.
  int entries = 0, couplings = 0;
  /// The algebra's matrix, and its other cells.
  int matrix_cells = 0, algebra_cells = 0;
  /// Of a control problem. Any other has no intervals.
  int intervals = 0, controls = 0, states = 0, parameters = 0;
  bool has_objective = true;

  /// By variable. `diagonal` is its cell in the matrix.
  const int *group = nullptr, *diagonal = nullptr;
  /// By row. The entries of one that `condenses` add to the matrix as a weighted outer product. One
  /// with a `row_place` that is not negative is an unknown of the algebra's own.
  const int *row_group = nullptr, *first_entry = nullptr, *condenses = nullptr,
            *row_place = nullptr;
  /// By entry. Entries a >= b of a row meet in the matrix's cell entry_offset[a] + entry_place[b].
  const int *column = nullptr, *entry_offset = nullptr, *entry_place = nullptr;
  /// By coupling: its two variables, and its cell in the matrix.
  const int *coupled_row = nullptr, *coupled_column = nullptr, *coupling_cell = nullptr;
  /// For the envelope's algebra: each variable's place, and the envelope.
  const int* place = nullptr;
  EnvelopeShape envelope;
};

/// How a solve begins.
enum class Opening {
  barrier,      ///< As usual.
  restoration,  ///< By the constraints alone.
  active_set    ///< At an answer, whose multipliers are given.
};

struct Settings {
  Opening opening = Opening::barrier;
  /// How far a start is moved from its bounds, as a share of each variable's scale. The first
  /// barrier is in proportion.
  double clearance = 1e-2;
  double tolerance = 1e-9, feasibility = 1e-8;
  int max_iterations = 0;
  /// L of the recursion g_l = (R + H)^-1 (g + R g_(l-1)).
  int depth = 0;
  bool sensitivities = false;
};

/// The cells of the program that evaluates the problem. It reads x, then the multipliers, the
/// constants and the weight of f.
struct FrameLayout {
  int x = 0, y = 0, constants = 0, objective_weight = 0;
  /// `magnitude` is the sum of the absolute values of f's terms. `kinks` counts those that x is on.
  int value = 0, magnitude = 0, kinks = 0, gradient = 0;
  /// Of the Lagrangian: the diagonal, and then the couplings.
  int hessian = 0;
  int rows = 0, jacobian = 0;
  /// From the first row after the dynamics: its size, and the part of that which is constant terms.
  int sizes = 0, constant_sizes = 0;
  int end = 0;
};

SUPERLIN_SMALL constexpr FrameLayout lay_out_frame(const Shape& shape) {
  FrameLayout at;
  at.y = shape.n;
  at.constants = at.y + shape.m;
  at.objective_weight = at.constants + shape.constants;
  at.value = at.objective_weight + 1;
  at.magnitude = at.value + 1;
  at.kinks = at.value + 2;
  at.gradient = at.value + 3;
  at.hessian = at.gradient + shape.n;
  at.rows = at.hessian + shape.n + shape.couplings;
  at.jacobian = at.rows + shape.m;
  at.sizes = at.jacobian + shape.entries;
  at.constant_sizes = at.sizes + shape.m - shape.dynamic;
  at.end = at.constant_sizes + shape.m - shape.dynamic;
  return at;
}

/// A second program has the same inputs, and differentiates by each constant in turn: the
/// Lagrangian, then its gradient, then the rows. Returns the first of that constant's cells.
SUPERLIN_SMALL constexpr int by_constant(const Shape& shape, int constant) {
  return lay_out_frame(shape).kinks + constant * (1 + shape.n + shape.m);
}

/// The single numbers of a result, in this order.
enum ResultCell {
  kStatus,
  kValue,
  kViolation,
  kGradientNorm,
  kValueRadius,
  kIterations,
  kRounds,
  kIsFeasible,
  kIsDoubtful,
  kIsOnKink,
  kResultCells
};

/// Arrays that are indexed by row, but exist only for some rows, begin before their first cell.
struct Layout {
  int fresh = 0, result = 0;
  // By variable.
  int x = 0, start = 0, step = 0, residual = 0, shift = 0, rhs = 0, saved_rhs = 0, saved_x = 0,
      best_x = 0;
  // By bounded variable.
  int z_lower = 0, z_upper = 0, near_lower = 0, near_upper = 0, held = 0;
  // By group.
  int lower = 0, upper = 0, length = 0, inverse_length = 0, survey = 0;
  int range = 0, inverse_range = 0, row_survey = 0;
  // By row.
  int y = 0, y_step = 0, row_rhs = 0, row_spare = 0, saved_y = 0;
  // By row after the dynamics.
  int weight = 0, condensed_weight = 0, most_rounding = 0, least_size = 0;
  // By inequality.
  int slack = 0, slack_step = 0, inverse_product = 0, active = 0;
  int weak_bound = 0, weak_row = 0;
  int matrix = 0, algebra = 0, frame = 0, derivatives = 0;
  int cells = 0;

  SUPERLIN_SMALL constexpr int take(int size) { return (cells += size) - size; }
};

inline constexpr int kSurveyCells = 6;

SUPERLIN_SMALL constexpr Layout lay_out(const Shape& shape, bool sensitivities) {
  const int n = shape.n, m = shape.m, inequalities = m - shape.equalities;
  Layout at;
  at.fresh = at.take(1), at.result = at.take(kResultCells);
  at.x = at.take(n), at.start = at.take(n), at.step = at.take(n), at.residual = at.take(n);
  at.shift = at.take(n), at.rhs = at.take(n), at.saved_x = at.take(n), at.best_x = at.take(n);
  at.saved_rhs = at.take(n);
  at.z_lower = at.take(shape.bounded), at.z_upper = at.take(shape.bounded);
  at.near_lower = at.take(shape.bounded), at.near_upper = at.take(shape.bounded);
  at.held = at.take(shape.bounded), at.weak_bound = at.take(shape.bounded);
  at.lower = at.take(shape.bounded_groups), at.upper = at.take(shape.bounded_groups);
  at.length = at.take(shape.groups), at.inverse_length = at.take(shape.groups);
  at.survey = at.take(kSurveyCells * shape.groups);
  at.range = at.take(shape.row_groups), at.inverse_range = at.take(shape.row_groups);
  at.row_survey = at.take(shape.row_groups);
  at.y = at.take(m), at.y_step = at.take(m), at.row_rhs = at.take(m), at.row_spare = at.take(m);
  at.saved_y = at.take(m);
  at.weight = at.take(m - shape.dynamic) - shape.dynamic;
  at.condensed_weight = at.take(m - shape.dynamic) - shape.dynamic;
  at.most_rounding = at.take(m - shape.dynamic) - shape.dynamic;
  at.least_size = at.take(m - shape.dynamic) - shape.dynamic;
  at.slack = at.take(inequalities) - shape.equalities;
  at.slack_step = at.take(inequalities) - shape.equalities;
  at.inverse_product = at.take(inequalities) - shape.equalities;
  at.active = at.take(inequalities) - shape.equalities;
  at.weak_row = at.take(inequalities) - shape.equalities;
  at.matrix = at.take(shape.matrix_cells), at.algebra = at.take(shape.algebra_cells);
  at.frame = at.take(lay_out_frame(shape).end);
  at.derivatives = at.take(sensitivities ? by_constant(shape, shape.constants) : 0);
  return at;
}

}  // namespace superlin::core::interior
