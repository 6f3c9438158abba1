// The sums of a quadrature rule over a subject's random effects, for the CPU and for a device.
//
// The effects u are standard normal, and a node z of the rule stands for u = mode + root z. With
// h = cost + |u|^2 / 2, the subject's likelihood is the integral of exp(-h).
#pragma once

#include "core/draws/random.hpp"
#include "core/effects/modes.hpp"

namespace superlin::core {

/// Where each array begins.
struct NodeLayout {
  int n, q;
  /// A cell describes the nodes around one mode: the random parameters there, how they move with z,
  /// the mode and the root, and h.
  int steps = q, mode = steps + q * q, root = mode + q, height = root + q * q;
  /// A rival is the normal approximation of another of the subject's modes: its logarithm at its
  /// own mode, less this one's, and then its z as an offset and a matrix times this z.
  int rival_size = 1 + q + q * q;
  /// After the sum of the weights come the weighted sums of the cost's gradient, of its random part
  /// times u^T, of h's gradient by z, and of that times z^T.
  int gradient = 1, by_root = gradient + n, by_z = by_root + q * q, by_z_z = by_z + q,
      sums = by_z_z + q * q;
};

/// Room for a cell, and for its rivals.
SUPERLIN_SMALL constexpr int cell_size(int q) { return NodeLayout{0, q}.height + 1; }
SUPERLIN_SMALL constexpr int rivals_size(int q) {
  return (kMostModes - 1) * NodeLayout{0, q}.rival_size;
}

/// One subject's integral. The nodes around each of its modes are cut into strips, which are summed
/// apart. A node is z, and then the logarithm of its weight plus |z|^2 / 2.
struct Integral {
  /// The subject's row in the batch, its first mode, and where its first node begins.
  Size row, first_mode, first_node;
  /// The model's cost is its negative log-likelihood plus this constant.
  double excess;
  /// Among the strips of all integrals.
  unsigned first_strip;
  /// The nodes and the strips are those of each mode.
  int modes, nodes, strips;
};

/// The integrals of some subjects, in the order of their rows.
struct Quadrature {
  EffectPrior prior;
  const Integral* integrals = nullptr;
  const double *modes = nullptr, *nodes = nullptr;
  unsigned count = 0;
  /// Each subject then turns the nodes its own way, so that their errors do not add up.
  bool has_sampled_nodes = false;

  [[nodiscard]] SUPERLIN_SMALL unsigned strips() const {
    const Integral& last = integrals[count - 1];
    return last.first_strip + last.modes * last.strips;
  }
  [[nodiscard]] SUPERLIN_SMALL unsigned integral_of(unsigned strip) const {
    unsigned low = 0;
    for (unsigned high = count; high - low > 1;) {
      const unsigned middle = (low + high) / 2;
      (integrals[middle].first_strip <= strip ? low : high) = middle;
    }
    return low;
  }
};

/// Writes the cell of one of the integral's modes, and returns that mode.
template <class Shape>
SUPERLIN_RULE const double* write_cell(const Shape& shape, const Quadrature& all,
                                       const Integral& integral, int number, double* cell) {
  const ModeLayout in{shape.n, shape.effects};
  const NodeLayout at{shape.n, shape.effects};
  const int q = shape.effects;
  const double *mode = all.modes + (integral.first_mode + number) * in.size,
               *u = mode + ModeLayout::u;
  const auto prior_root = [&](int i, int j) { return all.prior.root[j * q + i]; };
  const Bits turn = all.has_sampled_nodes ? split_mix((integral.row + 1) * kSplitMixStep) : 0;
  by_effect(q, [&](int j) {
    const double* column = mode + in.root + (j + (turn >> 32)) % q * q;
    by_effect(q, [&](int i) {
      cell[at.root + j * q + i] = (turn >> j & 1) != 0 ? -column[i] : column[i];
    });
    cell[at.mode + j] = u[j];
    cell[j] = all.prior.means[shape.place(j)] +
              sum_by_effect(q, [&](int k) { return prior_root(j, k) * u[k]; });
  });
  multiply_effects(q, prior_root, cell + at.root, cell + at.steps);
  cell[at.height] = mode[ModeLayout::height];
  return mode;
}

/// The nodes of a strip that are still to be summed.
struct StripNodes {
  const double* next;
  int count;
};

/// Writes the cell and the rivals of one of the integral's strips.
template <class Shape>
SUPERLIN_RULE StripNodes begin_strip(const Shape& shape, const Quadrature& all,
                                     const Integral& integral, unsigned strip, double* cell,
                                     double* rival) {
  const ModeLayout in{shape.n, shape.effects};
  const NodeLayout at{shape.n, shape.effects};
  const int q = shape.effects, number = static_cast<int>(strip - integral.first_strip);
  const double* mode = write_cell(shape, all, integral, number / integral.strips, cell);
  SUPERLIN_KEEP_LOOP
  for (int m = 0; m < integral.modes; ++m) {
    const double* other = all.modes + (integral.first_mode + m) * in.size;
    if (other == mode) continue;
    const auto factor = [&](int i, int j) { return other[in.factor + j * q + i]; };
    rival[0] = mode[ModeLayout::height] - other[ModeLayout::height];
    by_effect(q, [&](int i) {
      rival[1 + i] = sum_by_effect(
          q, [&](int j) { return factor(i, j) * (cell[at.mode + j] - other[ModeLayout::u + j]); });
    });
    multiply_effects(q, factor, cell + at.root, rival + 1 + q);
    rival += at.rival_size;
  }
  const Size nodes = integral.nodes, part = number % integral.strips,
             first = nodes * part / integral.strips, end = nodes * (part + 1) / integral.strips;
  return {all.nodes + integral.first_node + first * (q + 1), static_cast<int>(end - first)};
}

/// Writes the parameters at a node.
template <class Shape, class Array>
SUPERLIN_SMALL void place_node(const Shape& shape, const double* means, const double* cell,
                               const double* z, Array x) {
  const NodeLayout at{shape.n, shape.effects};
  for (int i = 0; i < at.n; ++i) x[i] = means[i];
  SUPERLIN_BY_EFFECT
  for (int i = 0; i < at.q; ++i) {
    double sum = cell[i];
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
SUPERLIN_SMALL void add_node(const Shape& shape, const double* cell, const double* rival,
                             int rivals, const double* z, double cost, Array gradient,
                             double* __restrict sums) {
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
  if (rivals > 0) weight *= share_among_rivals(at, rival, rivals, z, slope);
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

}  // namespace superlin::core
