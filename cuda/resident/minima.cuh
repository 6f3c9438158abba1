// From the records of a chunk of starts to a few findings, in four launches. Results that lie
// close fall into one bucket, whose lowest then stands for all that are the same minimum as it.
// The others stand for themselves, so a bucket's edge or a collision costs only a finding. Every
// atomic operation is on whole numbers, so the outcome never depends on their order.
#pragma once

#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

/// Bucket 0 has all that did not converge.
SUPERLIN_SMALL unsigned bucket_of(const Arguments& a, const core::Record& record) {
  if (!record.verdict.status.is(core::Status::converged)) return 0;
  double along = record.verdict.value, radius = record.verdict.value_radius;
  if (!a.by_value) {
    along = radius = 0;
    for (int i = 0; i < Fixed::n; ++i) {
      along += a.direction[i] * record.cells()[i];
      radius += a.direction[i] * record.cells()[Fixed::n + i];
    }
  }
  // A width of a few radii, and an offset that keeps round numbers off the edges.
  const long long exponent = __double_as_longlong(radius) >> 52 | 3;
  const double cell = floor(along / __longlong_as_double(exponent << 52) + 0.3819660112501051);
  Bits hash = (__double_as_longlong(cell) ^ exponent) * 0x9E3779B97F4A7C15ULL;
  hash = (hash ^ hash >> 32) * 0xD6E8FEB86659FD93ULL;
  return 1 + __umulhi(static_cast<unsigned>(hash >> 32), a.buckets - 1);
}

/// Whole numbers in the order of the values.
SUPERLIN_SMALL Bits ordered(double value) {
  const long long bits = __double_as_longlong(value + 0.0);
  return bits < 0 ? ~bits : bits | 1LL << 63;
}

SUPERLIN_SMALL bool is_complete(const Arguments& a, unsigned k) {
  return a.finished[k] != 0 &&
         !core::met_kink(FixedSpec(a.settings), record_in(a.records, k).verdict);
}

/// Calls `work(k, record)` for the complete results with a finite value.
template <class Work>
SUPERLIN_SMALL void for_each_ranked(const Arguments& a, Work work) {
  for_each_of(a.problems, [&](unsigned k) {
    core::Record& record = record_in(a.records, k);
    if (is_complete(a, k) && core::is_finite(record.verdict.value)) work(k, record);
  });
}

/// Most results lose, and finding that out needs no atomic operation.
template <class T>
SUPERLIN_SMALL void lower_to(T* place, T value) {
  if (value < *static_cast<volatile T*>(place)) atomicMin(place, value);
}

// Until `list`, a record's count holds its bucket.
SUPERLIN_KERNEL rank(SUPERLIN_ARGUMENTS a) {
  for_each_ranked(a, [&](unsigned, core::Record& record) {
    record.count = bucket_of(a, record);
    lower_to(a.lowest + record.count, ordered(record.verdict.value));
  });
}

SUPERLIN_KERNEL elect(SUPERLIN_ARGUMENTS a) {
  for_each_ranked(a, [&](unsigned k, const core::Record& record) {
    if (ordered(record.verdict.value) == a.lowest[record.count])
      lower_to(a.leaders + record.count, k);
  });
}

SUPERLIN_SMALL unsigned standing_for(const Arguments& a, unsigned k, const core::Record& record) {
  const unsigned leader = a.leaders[record.count];
  const core::Record& other = record_in(a.records, leader);
  const bool same = record.count == 0 ||
                    (a.by_value ? core::is_same_value(other.verdict, record.verdict)
                                : core::is_same_point(Fixed::n, other.cells(), record.cells()));
  return same ? leader : k;
}

SUPERLIN_KERNEL tally(SUPERLIN_ARGUMENTS a) {
  core::Totals totals{};
  for_each_of(a.problems, [&](unsigned k) {
    const core::Record& record = record_in(a.records, k);
    if (!is_complete(a, k)) {
      if (a.finished[k] != 0) defer(a, k);
      if (a.kept.status != nullptr) a.kept.cancel(k, Fixed::n);
      return;
    }
    totals.add(record.verdict);
    if (a.kept.status != nullptr) a.kept.store(k, Fixed::n, record.verdict, record.cells());
    if (core::is_finite(record.verdict.value)) atomicAdd(a.hits + standing_for(a, k, record), 1U);
  });
  a.control->totals.merge(totals, [](Bits& total, Bits part) {
    if (part > 0) atomicAdd(&total, part);
  });
}

SUPERLIN_KERNEL list(SUPERLIN_ARGUMENTS a) {
  for_each_of(a.problems, [&](unsigned k) {
    if (a.hits[k] == 0) return;
    const core::Record& record = record_in(a.records, k);
    core::Record& finding = record_in(a.findings, atomicAdd(&a.control->findings, 1U));
    finding = {record.verdict, k, a.hits[k]};
    for (int cell = 0; cell < kResultCells; ++cell) finding.cells()[cell] = record.cells()[cell];
  });
}

}  // namespace superlin::gpu
