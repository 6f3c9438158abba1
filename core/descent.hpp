// A limited-memory BFGS descent, which brings a large dense problem near its minimum by gradients
// alone. It decides no status: the iteration proper finishes from there, and checks.
#pragma once

#include "core/tuning.hpp"

namespace superlin::core {

/// The numbers of a descent, which lie before its arrays. A flag is 0 or 1.
enum DescentCell {
  kDescentIsNew,
  kDescentIsOver,
  kDescentMoved,
  kDescentValue,
  kDescentIterations,
  kDescentEvaluations,
  kDescentRadius,
  kDescentWidestRadius,
  /// The inverse curvature along the last step, which stands for all that the pairs do not know.
  kDescentGamma,
  kDescentSlope,
  kDescentCells
};

template <class V>
struct Descent {
  using T = Tuning<typename Traits<V>::Real>;
  using M = MaskOf<V>;
  static constexpr int kPairs = T::descent_pairs;

  int n;
  int most_evaluations;
  V* cells;
  /// The function's frame: where it is evaluated, and what was found.
  V* trial;
  const V *trial_value, *trial_gradient;

  static constexpr int size(int n) { return kDescentCells + (4 + 2 * kPairs) * n + 2 * kPairs; }
  SUPERLIN_SMALL V* x() const { return cells + kDescentCells; }
  SUPERLIN_SMALL V* gradient() const { return x() + n; }
  SUPERLIN_SMALL V* lower() const { return x() + 2 * n; }
  SUPERLIN_SMALL V* upper() const { return x() + 3 * n; }
  /// A pair is a step and the gradient's change over it. One whose rho is 0 has no effect.
  SUPERLIN_SMALL V* step(int pair) const { return x() + (4 + 2 * pair) * n; }
  SUPERLIN_SMALL V* change(int pair) const { return step(pair) + n; }
  SUPERLIN_SMALL V* rho() const { return step(kPairs); }
  SUPERLIN_SMALL V* alpha() const { return rho() + kPairs; }

  SUPERLIN_SMALL V dot(const V* a, const V* b) const {
    V even = 0, odd = 0;
    for (int i = 0; i + 1 < n; i += 2) {
      even = mul_add(a[i], b[i], even);
      odd = mul_add(a[i + 1], b[i + 1], odd);
    }
    return n % 2 == 0 ? even + odd : mul_add(a[n - 1], b[n - 1], even + odd);
  }

  /// Keeps the trial where it is lower, as the pair `newest`. Returns where the start is unusable.
  SUPERLIN_SMALL M judge(int newest) const {
    const M is_new = cells[kDescentIsNew] != V(0);
    const V steepness = dot(trial_gradient, trial_gradient);
    const M usable = is_finite(*trial_value + steepness);
    const M stepped =
        !is_new && usable &&
        *trial_value <= mul_add(V(T::accepted_ratio), cells[kDescentSlope], cells[kDescentValue]);
    V *s = step(newest), *y = change(newest), length = 0;
    for (int i = 0; i < n; ++i) {
      const V moved = trial[i] - x()[i];
      length = mul_add(moved, moved, length);
      s[i] = select(stepped, moved, V(0));
      y[i] = select(stepped, trial_gradient[i] - gradient()[i], V(0));
      set_if(stepped || is_new, x()[i], trial[i]);
      set_if(stepped || is_new, gradient()[i], trial_gradient[i]);
    }
    set_if(stepped || is_new, cells[kDescentValue], *trial_value);
    cells[kDescentMoved] = select(stepped || is_new, V(1), V(0));
    count_if(stepped, cells[kDescentIterations]);
    cells[kDescentEvaluations] = cells[kDescentEvaluations] + 1;

    const V bend = dot(s, y), squared = dot(y, y);
    const M is_convex = bend > V(T::tiny) && is_finite(bend / squared);
    rho()[newest] = select(is_convex, 1 / bend, V(0));
    V &gamma = cells[kDescentGamma], &radius = cells[kDescentRadius];
    set_if(stepped, gamma, select(is_convex, bend / squared, 4 * gamma));
    radius = select(stepped, lesser(2 * radius, cells[kDescentWidestRadius]),
                    T::descent_retreat * root(length));
    if (any(is_new)) begin(is_new, steepness);
    return is_new && !usable;
  }

  SUPERLIN_SMALL void begin(const M& is_new, const V& steepness) const {
    const V size = root(dot(x(), x())),
            widest = T::descent_radius * select(size > V(0), size, V(1));
    set_if(is_new, cells[kDescentWidestRadius], widest);
    set_if(is_new, cells[kDescentRadius], widest);
    set_if(is_new, cells[kDescentGamma], widest / root(steepness));
    for (int pair = 0; pair < kPairs; ++pair) set_if(is_new, rho()[pair], 0);
    cells[kDescentIsNew] = 0;
  }

  /// Writes the next trial, by the two loops of Nocedal's recursion. Returns where there is no use
  /// in it: the step is tiny or uphill, or would cross a bound.
  SUPERLIN_SMALL M propose(int newest, bool bounded) const {
    V* d = trial;
    for (int i = 0; i < n; ++i) d[i] = gradient()[i];
    for (int age = 0; age < kPairs; ++age) {
      const int pair = (newest + kPairs - age) % kPairs;
      const V share = alpha()[pair] =
          select(rho()[pair] > V(0), rho()[pair] * dot(step(pair), d), V(0));
      for (int i = 0; i < n; ++i) d[i] = neg_mul_add(share, change(pair)[i], d[i]);
    }
    for (int i = 0; i < n; ++i) d[i] = d[i] * cells[kDescentGamma];
    for (int age = kPairs - 1; age >= 0; --age) {
      const int pair = (newest + kPairs - age) % kPairs;
      const V share =
          select(rho()[pair] > V(0), alpha()[pair] - rho()[pair] * dot(change(pair), d), V(0));
      for (int i = 0; i < n; ++i) d[i] = mul_add(share, step(pair)[i], d[i]);
    }
    const V length = root(dot(d, d)), share = lesser(cells[kDescentRadius] / length, V(1));
    cells[kDescentSlope] = -share * dot(d, gradient());
    M is_over = !(cells[kDescentSlope] < V(0)) ||
                !(share * length > T::descent_tolerance * cells[kDescentWidestRadius]);
    for (int i = 0; i < n; ++i) trial[i] = neg_mul_add(share, d[i], x()[i]);
    for (int i = 0; i < n && bounded; ++i)
      is_over = is_over || trial[i] < lower()[i] || trial[i] > upper()[i];
    return is_over;
  }

  /// Once the trial is evaluated. Every problem's rounds take the pairs in turn.
  SUPERLIN_SMALL void round(int newest, bool bounded) const {
    const M began_badly = judge(newest);
    const M is_over = propose(newest, bounded) || began_badly ||
                      cells[kDescentEvaluations] >= V(most_evaluations);
    cells[kDescentIsOver] = select(is_over, V(1), V(0));
  }
};

}  // namespace superlin::core
