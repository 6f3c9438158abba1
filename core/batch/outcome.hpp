// What a finished solve means for its batch: whether it needs a recovery, and which minimum it is.
#pragma once

#include "core/batch/rows.hpp"
#include "core/state.hpp"

namespace superlin::core {

template <class S>
SUPERLIN_SMALL bool was_interrupted(const S& spec, const Verdict<double>& verdict) {
  return verdict.status.is(Status::max_iterations) && verdict.iterations < spec.max_iterations;
}

/// Whether it goes on with its kinks smoothed.
template <class S>
SUPERLIN_SMALL bool met_kink(const S& spec, const Verdict<double>& verdict) {
  const auto& status = verdict.status;
  return spec.kinks && !spec.exact &&
         (status.is(Status::stalled) || status.is(Status::saddle) ||
          (verdict.on_kink && (status.is(Status::converged) || was_interrupted(spec, verdict))));
}

/// Whether a fit has paused because it is slow, and goes on by following its valley.
template <class S>
SUPERLIN_SMALL bool is_slow(const S& spec, const Verdict<double>& verdict) {
  return spec.watches_conditioning && was_interrupted(spec, verdict) && !met_kink(spec, verdict);
}

/// Whether a mean count may have met 0, so that it goes on with a barrier there.
template <class S>
SUPERLIN_SMALL bool met_edge(const S& spec, const Verdict<double>& verdict) {
  return spec.has_edge && (verdict.status.is(Status::stalled) || was_interrupted(spec, verdict));
}

/// Whether it goes on with an orthogonal factorisation or, from single precision, in double.
template <class S>
SUPERLIN_SMALL bool needs_more_precision(const S& spec, const Verdict<double>& verdict) {
  const auto& status = verdict.status;
  if (spec.single)
    return !status.is(Status::cancelled) &&
           (verdict.ill_conditioned || !status.is(Status::converged));
  return verdict.ill_conditioned && (status.is(Status::converged) || status.is(Status::stalled) ||
                                     status.is(Status::saddle) || was_interrupted(spec, verdict));
}

/// Whether the CPU has more to try. A stalled fit may have taken a parameter for smaller than it
/// is.
template <class S>
SUPERLIN_SMALL bool needs_recovery(const S& spec, const Verdict<double>& verdict) {
  return met_kink(spec, verdict) || met_edge(spec, verdict) || is_slow(spec, verdict) ||
         needs_more_precision(spec, verdict) ||
         (spec.watches_conditioning && verdict.status.is(Status::stalled));
}

/// Two results are the same minimum where they agree within the uncertainty left in either. A
/// point is x, and then the radius of each coordinate.
SUPERLIN_RULE bool is_same_point(int n, const double* a, const double* b) {
  for (int i = 0; i < n; ++i) {
    if (magnitude(a[i] - b[i]) > greater(b[n + i], a[n + i])) return false;
  }
  return true;
}

template <class Found>
SUPERLIN_SMALL bool is_same_value(const Found& a, const Found& b) {
  return magnitude(a.value - b.value) <= greater(b.value_radius, a.value_radius);
}

/// One finished problem in a device's memory. Its first cells follow it: x, and then each
/// coordinate's radius or, in a fit, the packed matrix.
struct Record {
  Verdict<double> verdict;
  /// Its number in its chunk.
  unsigned index;
  /// In a fit, its usable observations. Otherwise, how many results it stands for.
  unsigned count;

  [[nodiscard]] SUPERLIN_SMALL double* cells() { return reinterpret_cast<double*>(this + 1); }
  [[nodiscard]] SUPERLIN_SMALL const double* cells() const {
    return reinterpret_cast<const double*>(this + 1);
  }
};

/// Counts over many problems.
struct Totals {
  static constexpr int kStatuses = static_cast<int>(Status::cancelled);
  Bits statuses[kStatuses];
  Bits iterations, gradients, hessians, factorisations;
  Bits dropped_observations;

  SUPERLIN_SMALL void add(const Verdict<double>& verdict) {
    for (int status = 0; status < kStatuses; ++status)
      statuses[status] += verdict.status.code == status ? 1 : 0;
    iterations += verdict.iterations;
    gradients += static_cast<long long>(verdict.gradients);
    hessians += verdict.hessians;
    factorisations += verdict.factorisations;
  }
  /// Calls `add(own, other's)` for each count.
  template <class Add>
  SUPERLIN_SMALL void merge(const Totals& other, Add add) {
    for (int status = 0; status < kStatuses; ++status)
      add(statuses[status], other.statuses[status]);
    add(iterations, other.iterations);
    add(gradients, other.gradients);
    add(hessians, other.hessians);
    add(factorisations, other.factorisations);
    add(dropped_observations, other.dropped_observations);
  }
};

/// Every start's result, as in the public StartResults.
struct StartColumns {
  unsigned char* status = nullptr;
  double *value = nullptr, *gradient_norm = nullptr, *x = nullptr;
  unsigned* iterations = nullptr;

  /// Calls `visit(member, its numbers in a row)`.
  template <class Visit>
  static void for_each(Size n, Visit visit) {
    visit(&StartColumns::status, 1);
    visit(&StartColumns::value, 1);
    visit(&StartColumns::gradient_norm, 1);
    visit(&StartColumns::x, n);
    visit(&StartColumns::iterations, 1);
  }

  SUPERLIN_SMALL void store(Size row, int n, const Verdict<double>& verdict,
                            const double* point) const {
    status[row] = verdict.status.code;
    value[row] = verdict.value;
    gradient_norm[row] = verdict.gradient_norm;
    iterations[row] = verdict.iterations;
    for (int i = 0; i < n; ++i) x[row * n + i] = point[i];
  }
  SUPERLIN_SMALL void cancel(Size row, int n) const {
    status[row] = static_cast<int>(Status::cancelled);
    value[row] = gradient_norm[row] = not_a_number();
    iterations[row] = 0;
    for (int i = 0; i < n; ++i) x[row * n + i] = not_a_number();
  }
};

}  // namespace superlin::core
