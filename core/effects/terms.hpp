// What the sums over a subject's nodes come to: its marginal cost, and the gradient of that by the
// population's values.
#pragma once

#include "core/effects/nodes.hpp"

namespace superlin::core {

// The gradient is the posterior mean of the cost's. The nodes also move with the population's
// values, by the mode's quadratic model. That adds terms whose exact integral is 0, and which take
// out most of the rule's error: all of it for a linear model.
template <class Shape>
SUPERLIN_RULE void add_mode_gradient(const Shape& shape, const EffectPrior& prior,
                                     const double* mode, const double* cell, const double* mean,
                                     double share, double* gradient) {
  const ModeLayout in{shape.n, shape.effects};
  const NodeLayout at{shape.n, shape.effects};
  const int n = shape.n, q = shape.effects;
  const auto information = random_information(shape, mode);
  const auto times_by_z = [&](const double* matrix, int i) {
    return sum_by_effect(q, [&](int j) { return matrix[j * q + i] * mean[at.by_z + j]; });
  };
  double in_effects[kMostEffects], in_parameters[kMostEffects], pull[kMostEffects];
  by_effect(q, [&](int i) {
    in_effects[i] = times_by_z(cell + at.root, i);
    in_parameters[i] = times_by_z(cell + at.steps, i);
  });
  by_effect(q, [&](int i) {
    pull[i] = sum_by_effect(q, [&](int j) { return information(i, j) * in_parameters[j]; });
  });
  for (int i = 0; i < n; ++i) {
    const double moved = sum_by_effect(
        q, [&](int j) { return mode[in.information + shape.place(j) * n + i] * in_parameters[j]; });
    gradient[prior.numbers[i]] += share * (mean[at.gradient + i] - moved);
  }

  double stiffness[kMostEffects * kMostEffects], excess[kMostEffects * kMostEffects],
      half[kMostEffects * kMostEffects], by_root[kMostEffects * kMostEffects];
  multiply_effects(q, information, cell + at.steps, stiffness);
  by_effect(q, [&](int j) {
    by_effect(q, [&](int i) {
      excess[j * q + i] =
          (mean[at.by_z_z + j * q + i] + mean[at.by_z_z + i * q + j]) / 2 - (i == j ? 1 : 0);
    });
  });
  multiply_effects(
      q, [&](int i, int k) { return stiffness[k * q + i]; }, excess, half);
  by_effect(q, [&](int j) {
    by_effect(q, [&](int i) {
      by_root[j * q + i] =
          mean[at.by_root + j * q + i] - mode[in.gradient + shape.place(i)] * in_effects[j] -
          pull[i] * cell[at.mode + j] -
          sum_by_effect(q, [&](int k) { return half[k * q + i] * cell[at.root + k * q + j]; });
    });
  });
  const double* slope = prior.slopes;
  SUPERLIN_KEEP_LOOP
  for (int k = n; k < prior.values; ++k, slope += static_cast<Size>(q) * q) {
    double sum = 0;
    for (int entry = 0; entry < q * q; ++entry) sum += by_root[entry] * slope[entry];
    gradient[prior.numbers[k]] += share * sum;
  }
}

/// Writes minus the logarithm of the subject's likelihood, and then its gradient. `all_sums` has
/// every strip's, and the integral's own are overwritten.
template <class Shape>
SUPERLIN_RULE void conclude_integral(const Shape& shape, const Quadrature& all,
                                     const Integral& integral, double* all_sums, double* terms) {
  const ModeLayout in{shape.n, shape.effects};
  const Size width = NodeLayout{shape.n, shape.effects}.sums;
  double highest = 0, total = 0, cell[cell_size(kMostEffects)];
  for (int i = 1; i <= all.prior.values; ++i) terms[i] = 0;
  SUPERLIN_KEEP_LOOP
  for (int m = 0; m < integral.modes; ++m) {
    const double *mode = write_cell(shape, all, integral, m, cell), height = log_mass(in, mode);
    if (m == 0) highest = height;
    double* sums = all_sums + (integral.first_strip + m * integral.strips) * width;
    SUPERLIN_KEEP_LOOP
    for (int strip = 1; strip < integral.strips; ++strip) {
      for (Size k = 0; k < width; ++k) sums[k] += sums[strip * width + k];
    }
    const double weight = sums[0], mass = weight * SUPERLIN_MATH(exp)(height - highest);
    if (weight == 0) continue;
    for (Size k = 0; k < width; ++k) sums[k] /= weight;
    add_mode_gradient(shape, all.prior, mode, cell, sums, mass, terms + 1);
    total += mass;
  }
  for (int i = 1; i <= all.prior.values; ++i) terms[i] /= total;
  terms[0] = -highest - SUPERLIN_MATH(log)(total) - integral.excess;
}

}  // namespace superlin::core
