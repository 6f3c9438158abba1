// The sums of a quadrature rule over a subject's random effects, for the CPU and for a device.
//
// The effects u are standard normal, and a node z of the rule stands for u = mode + root z. With
// h = cost + |u|^2 / 2, the subject's likelihood is the integral of exp(-h).
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

inline constexpr int kMostEffects = 12;

/// A type that derives from this and hides members with constants gives loops of a known length.
struct NodeShape {
  /// The model's parameters, and how many of them are random.
  int n = 0, effects = 0;
  int places[kMostEffects] = {};
  /// An effect's number among the parameters.
  [[nodiscard]] SUPERLIN_SMALL int place(int j) const { return places[j]; }
};

/// Where each array begins. Matrices are by columns.
struct NodeLayout {
  int n, q;
  /// A cell describes one mode: the parameters there, how the random ones move with z, the mode and
  /// the root, and h. A rival follows for each of the subject's other modes.
  int steps = n, mode = steps + q * q, root = mode + q, height = root + q * q, rivals = height + 1;
  /// A rival is that mode's normal approximation: its logarithm at its own mode, less this one's,
  /// and then its z as an offset and a matrix times this z.
  int rival_size = 1 + q + q * q;
  /// After the sum of the weights come the weighted sums of the cost's gradient, of its random part
  /// times u^T, of h's gradient by z, and of that times z^T.
  int gradient = 1, by_root = gradient + n, by_z = by_root + q * q, by_z_z = by_z + q,
      sums = by_z_z + q * q;
};

/// Some nodes of one cell. A node is z, and then the logarithm of its weight plus |z|^2 / 2.
struct NodeStrip {
  /// The subject's row in the batch, and where the cell and the first node begin in their arrays.
  Size row, cell, nodes;
  int count, rivals;
};

// A CPU's compiler would keep these short loops, and with them every sum in memory.
#ifdef __CUDACC__
#define SUPERLIN_BY_EFFECT
#else
#define SUPERLIN_BY_EFFECT _Pragma("GCC unroll 4")
#endif

/// Writes the parameters at a node.
template <class Shape, class Array>
SUPERLIN_SMALL void place_node(const Shape& shape, const double* cell, const double* z, Array x) {
  const NodeLayout at{shape.n, shape.effects};
  for (int i = 0; i < at.n; ++i) x[i] = cell[i];
  SUPERLIN_BY_EFFECT
  for (int i = 0; i < at.q; ++i) {
    double sum = cell[shape.place(i)];
    SUPERLIN_BY_EFFECT
    for (int j = 0; j < at.q; ++j) sum += cell[at.steps + j * at.q + i] * z[j];
    x[shape.place(i)] = sum;
  }
}

/// The modes divide the integrand in the ratio of their normal approximations. Returns this one's
/// share at z, and adds to `slope` the gradient of minus its logarithm.
SUPERLIN_SMALL double share_among_rivals(const NodeLayout& at, const double* rival, int rivals,
                                         const double* z, double* slope) {
  constexpr double kMostExponent = 200;
  double total = 1, pull[kMostEffects] = {};
  for (; rivals > 0; --rivals, rival += at.rival_size) {
    const double* matrix = rival + 1 + at.q;
    double exponent = rival[0], other[kMostEffects];
    for (int i = 0; i < at.q; ++i) {
      other[i] = rival[1 + i];
      for (int j = 0; j < at.q; ++j) other[i] += matrix[j * at.q + i] * z[j];
      exponent += (z[i] * z[i] - other[i] * other[i]) / 2;
    }
    const double ratio = SUPERLIN_MATH(exp)(lesser(exponent, kMostExponent));
    total += ratio;
    for (int j = 0; j < at.q; ++j) {
      pull[j] += ratio * z[j];
      for (int i = 0; i < at.q; ++i) pull[j] -= ratio * matrix[j * at.q + i] * other[i];
    }
  }
  for (int j = 0; j < at.q; ++j) slope[j] += pull[j] / total;
  return 1 / total;
}

/// Adds a node at which the model has this cost and gradient. One outside its domain adds nothing.
template <class Shape, class Array>
SUPERLIN_SMALL void add_node(const Shape& shape, const double* cell, int rivals, const double* z,
                             double cost, Array gradient, double* __restrict sums) {
  // Only a node near a far higher mode, which has yet to be found, comes near this.
  constexpr double kMostExponent = 300;
  const NodeLayout at{shape.n, shape.effects};
  const int q = shape.effects;
  double u[kMostEffects], own[kMostEffects], slope[kMostEffects], all = cost;
  double exponent = z[q] + (cell[at.height] - cost);
  for (int i = 0; i < at.n; ++i) all += gradient[i];
  if (!is_finite(all)) return;
  SUPERLIN_BY_EFFECT
  for (int i = 0; i < q; ++i) {
    own[i] = gradient[shape.place(i)];
    u[i] = cell[at.mode + i];
    SUPERLIN_BY_EFFECT
    for (int j = 0; j < q; ++j) u[i] += cell[at.root + j * q + i] * z[j];
    exponent -= u[i] * u[i] / 2;
  }
  SUPERLIN_BY_EFFECT
  for (int j = 0; j < q; ++j) {
    slope[j] = 0;
    SUPERLIN_BY_EFFECT
    for (int i = 0; i < q; ++i)
      slope[j] += cell[at.steps + j * q + i] * own[i] + cell[at.root + j * q + i] * u[i];
  }
  double weight = SUPERLIN_MATH(exp)(lesser(exponent, kMostExponent));
  if (rivals > 0) weight *= share_among_rivals(at, cell + at.rivals, rivals, z, slope);
  sums[0] += weight;
  for (int i = 0; i < at.n; ++i) sums[at.gradient + i] += weight * gradient[i];
  SUPERLIN_BY_EFFECT
  for (int j = 0; j < q; ++j) {
    sums[at.by_z + j] += weight * slope[j];
    SUPERLIN_BY_EFFECT
    for (int i = 0; i < q; ++i) {
      sums[at.by_root + j * q + i] += weight * u[j] * own[i];
      sums[at.by_z_z + j * q + i] += weight * z[j] * slope[i];
    }
  }
}

#undef SUPERLIN_BY_EFFECT

}  // namespace superlin::core
