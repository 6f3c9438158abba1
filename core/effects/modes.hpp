// Following the most likely random effects of a subject, for the CPU and for a device.
//
// The effects u are standard normal, and the subject's random parameters are their means plus L u.
// Matrices are by columns.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

inline constexpr int kMostEffects = 12, kMostModes = 4;
/// Newton's step is trusted where it gains less than this, in log-likelihood.
inline constexpr double kTrustedGain = 0.01;

/// A type that derives from this and hides members with constants gives loops of a known length.
struct EffectShape {
  /// The model's parameters, and how many of them are random.
  int n = 0, effects = 0;
  int places[kMostEffects] = {};
  /// An effect's number among the parameters.
  [[nodiscard]] SUPERLIN_SMALL int place(int j) const { return places[j]; }
};

/// The population's values as a subject's model sees them.
struct EffectPrior {
  /// The parameters' means, L, and L's derivative by each standard deviation and correlation.
  const double *means, *root, *slopes;
  /// The numbers of the means, and then of those others, among all `values`.
  const int* numbers;
  int values;
};

/// A mode is a local maximum of one subject's posterior, with the quadratic model of its cost
/// there. This says where each of its arrays begins.
struct ModeLayout {
  int n, q;
  /// The cost plus |u|^2 / 2, what Newton's step took off that, the rss, and the evaluations of the
  /// last move. The height is NaN where the subject has no likelihood.
  static constexpr int height = 0, gain = 1, rss = 2, evaluations = 3, u = 4;
  /// R and its inverse, where R^T R is the curvature in u.
  int factor = u + q, root = factor + q * q;
  /// Where the model was evaluated, and its gradient and information there.
  int x = root + q * q, gradient = x + n, information = gradient + n, size = information + n * n;
};

/// How a mode moves to other values of the population.
struct ModeMove {
  /// Whether its quadratic model gives the first point. Otherwise that is where it stands.
  bool predicts;
  /// A second Newton step, which costs far less than a solve, follows one that gains more.
  double allowed_gain;

  [[nodiscard]] SUPERLIN_SMALL bool steps_again(const double* mode) const {
    return mode[ModeLayout::evaluations] < 2 && mode[ModeLayout::gain] > allowed_gain &&
           mode[ModeLayout::gain] < kTrustedGain;
  }
};

// A CPU's compiler would keep these short loops, and with them every sum in memory.
#ifdef __CUDACC__
#define SUPERLIN_BY_EFFECT
#else
#define SUPERLIN_BY_EFFECT _Pragma("GCC unroll 4")
#endif

/// Calls `visit(i)` for each i below q.
template <class Visit>
SUPERLIN_SMALL void by_effect(int q, Visit visit) {
  SUPERLIN_BY_EFFECT
  for (int i = 0; i < q; ++i) visit(i);
}

template <class Term>
SUPERLIN_SMALL double sum_by_effect(int q, Term term) {
  double sum = 0;
  SUPERLIN_BY_EFFECT
  for (int i = 0; i < q; ++i) sum += term(i);
  return sum;
}

/// Writes the product of two matrices of q rows and columns, whose entries are `a(i, j)` and b's.
template <class Entry>
SUPERLIN_SMALL void multiply_effects(int q, Entry a, const double* b, double* product) {
  by_effect(q, [&](int j) {
    by_effect(q, [&](int i) {
      product[j * q + i] = sum_by_effect(q, [&](int k) { return a(i, k) * b[j * q + k]; });
    });
  });
}

/// The entries of a mode's information that belong to the random parameters.
template <class Shape>
SUPERLIN_SMALL auto random_information(const Shape& shape, const double* mode) {
  return [&shape, all = mode + ModeLayout{shape.n, shape.effects}.information](int i, int j) {
    return all[shape.place(j) * shape.n + shape.place(i)];
  };
}

/// By Laplace's approximation.
SUPERLIN_SMALL double log_mass(const ModeLayout& at, const double* mode) {
  return sum_by_effect(at.q,
                       [&](int j) { return SUPERLIN_MATH(log)(mode[at.root + j * (at.q + 1)]); }) -
         mode[ModeLayout::height];
}

/// Writes R, with R^T R = L^T H L + 1 for the subject's information H, and its inverse.
template <class Shape>
SUPERLIN_RULE void factorise_mode(const Shape& shape, const EffectPrior& prior, double* mode) {
  const ModeLayout at{shape.n, shape.effects};
  const int q = shape.effects;
  double half[kMostEffects * kMostEffects], curvature[kMostEffects * kMostEffects];
  multiply_effects(q, random_information(shape, mode), prior.root, half);
  multiply_effects(
      q, [&](int i, int k) { return prior.root[i * q + k]; }, half, curvature);
  double *factor = mode + at.factor, *inverse = mode + at.root;
  bool is_definite = true;
  by_effect(q, [&](int j) {
    curvature[j * q + j] += 1;
    by_effect(q, [&](int i) {
      const double rest = curvature[j * q + i] - sum_by_effect(i <= j ? i : 0, [&](int k) {
                            return factor[i * q + k] * factor[j * q + k];
                          });
      is_definite = is_definite && (i != j || !(rest <= 0));
      factor[j * q + i] = i > j ? 0 : i < j ? rest * inverse[i * q + i] : root(rest);
    });
    inverse[j * q + j] = 1 / factor[j * q + j];
  });
  // Away from a mode, a logpdf's Hessian need not be definite.
  for (int j = 0; j < q && !is_definite; ++j) {
    by_effect(q, [&](int i) { factor[j * q + i] = 0; });
    factor[j * q + j] = root(greater(magnitude(curvature[j * q + j]), 1.0));
    inverse[j * q + j] = 1 / factor[j * q + j];
  }
  by_effect(q, [&](int j) {
    by_effect(q, [&](int i) {
      if (i == j) return;
      inverse[j * q + i] = -inverse[j * q + j] * sum_by_effect(j - i, [&](int k) {
        return inverse[(i + k) * q + i] * factor[j * q + i + k];
      });
    });
  });
}

/// Writes Newton's step from the mode's u, and returns what it gains.
template <class Shape>
SUPERLIN_RULE double step_of_mode(const Shape& shape, const EffectPrior& prior, double* mode,
                                  double* step) {
  factorise_mode(shape, prior, mode);
  const ModeLayout at{shape.n, shape.effects};
  const int q = shape.effects;
  const double* inverse = mode + at.root;
  double slope[kMostEffects], half[kMostEffects];
  by_effect(q, [&](int j) {
    slope[j] = mode[ModeLayout::u + j] + sum_by_effect(q, [&](int i) {
                 return prior.root[j * q + i] * mode[at.gradient + shape.place(i)];
               });
  });
  by_effect(q, [&](int j) {
    half[j] = sum_by_effect(q, [&](int i) { return inverse[j * q + i] * slope[i]; });
  });
  by_effect(q, [&](int i) {
    step[i] = -sum_by_effect(q, [&](int j) { return inverse[j * q + i] * half[j]; });
  });
  return sum_by_effect(q, [&](int j) { return half[j] * half[j]; }) / 2;
}

/// Copies a mode, and gives it the first point of its move.
template <class Shape>
SUPERLIN_RULE void begin_move(const Shape& shape, const EffectPrior& prior, const ModeMove& move,
                              const double* from, double* mode) {
  const ModeLayout at{shape.n, shape.effects};
  for (int k = 0; k < at.size; ++k) mode[k] = from[k];
  mode[ModeLayout::evaluations] = 0;
  if (!move.predicts) return;
  double step[kMostEffects] = {};
  by_effect(shape.effects, [&](int j) { mode[ModeLayout::u + j] = 0; });
  if (!is_finite(mode[ModeLayout::height])) return;
  for (int j = 0; j < at.n; ++j) {
    for (int i = 0; i < at.n; ++i)
      mode[at.gradient + i] +=
          mode[at.information + j * at.n + i] * (prior.means[j] - mode[at.x + j]);
  }
  step_of_mode(shape, prior, mode, step);
  by_effect(shape.effects, [&](int j) { mode[ModeLayout::u + j] = step[j]; });
}

/// Writes the subject's parameters where its effects are u.
template <class Shape>
SUPERLIN_SMALL void place_effects(const Shape& shape, const EffectPrior& prior, const double* u,
                                  double* x) {
  const int q = shape.effects;
  for (int i = 0; i < shape.n; ++i) x[i] = prior.means[i];
  by_effect(q, [&](int i) {
    x[shape.place(i)] += sum_by_effect(q, [&](int j) { return prior.root[j * q + i] * u[j]; });
  });
}

/// Takes what the model gives at the mode's x, and then Newton's step if that is trusted. The
/// Hessian's lower triangle follows the gradient, by rows.
template <class Shape, class Array>
SUPERLIN_RULE void measure_mode(const Shape& shape, const EffectPrior& prior, double cost,
                                double rss, Array gradient, double* mode) {
  const ModeLayout at{shape.n, shape.effects};
  const int n = shape.n;
  double all = 0, step[kMostEffects], *u = mode + ModeLayout::u;
  for (int i = 0; i < n; ++i) {
    mode[at.gradient + i] = gradient[i];
    for (int j = 0; j <= i; ++j)
      all += mode[at.information + j * n + i] = mode[at.information + i * n + j] =
          gradient[n + i * (i + 1) / 2 + j];
  }
  double gain = step_of_mode(shape, prior, mode, step),
         height = cost + sum_by_effect(shape.effects, [&](int j) { return u[j] * u[j]; }) / 2;
  if (!is_finite(height + gain + all)) height = gain = not_a_number();
  if (gain < kTrustedGain) {
    by_effect(shape.effects, [&](int j) { u[j] += step[j]; });
    height -= gain;
  }
  mode[ModeLayout::height] = height, mode[ModeLayout::gain] = gain, mode[ModeLayout::rss] = rss;
  mode[ModeLayout::evaluations] += 1;
}

}  // namespace superlin::core
