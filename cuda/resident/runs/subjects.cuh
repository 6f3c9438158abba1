// A thread for each of a population's modes; or one for each strip of its nodes, and then one for
// each integral. The source before this defines `FixedEffects`.
#pragma once

#include "core/effects/terms.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

constexpr int kValue = Fixed::n + Fixed::constants, kGradient = kValue + 2 + Fixed::extras;

#ifdef SUPERLIN_MOVES_MODES

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) move_modes(SUPERLIN_ARGUMENTS a) {
  constexpr core::ModeLayout at{FixedEffects::n, FixedEffects::effects};
  Fixed::Fits::stage_shared(a);
  const SubjectArguments& s = a.subjects;
  const unsigned place = blockIdx.x * kSolvingThreads + threadIdx.x;
  const Size k = s.first + place;
  if (k >= s.end) return;
  const Size row = s.rows[k];
  const core::EffectPrior prior = s.quadrature->prior;
  Fixed::Fits fits(a, place);
  fits.take_in(row);
  if (Fixed::stages_own) FitData(a, row).take_in<core::Alone>();
  double mode[at.size];
  core::begin_move(FixedEffects{}, prior, *s.move, s.quadrature->modes + k * at.size, mode);
  SUPERLIN_KEEP_LOOP
  do {
    double frame[kValue + Fixed::outputs] = {};
    core::place_effects(FixedEffects{}, prior, mode + core::ModeLayout::u, mode + at.x);
#pragma unroll
    for (int i = 0; i < at.n; ++i) frame[i] = mode[at.x + i];
    fits.evaluate(row, frame);
    core::measure_mode(FixedEffects{}, prior, frame[kValue], frame[kValue + 1], frame + kGradient,
                       mode);
  } while (s.move->steps_again(mode) && !fits.has_given_up());
  if (fits.has_given_up()) s.is_given_up[k] = 1;
  for (int i = 0; i < at.size; ++i) s.found[k * at.size + i] = mode[i];
}

#else

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) sum_nodes(SUPERLIN_ARGUMENTS a) {
  constexpr int kEffects = FixedEffects::effects,
                kSums = core::NodeLayout{FixedEffects::n, kEffects}.sums;
  Fixed::Fits::stage_shared(a);
  const SubjectArguments& s = a.subjects;
  const unsigned place = blockIdx.x * kSolvingThreads + threadIdx.x, strip = s.first + place;
  if (strip >= s.end) return;
  const core::Quadrature all = *s.quadrature;
  const unsigned number = all.integral_of(strip);
  const core::Integral integral = all.integrals[number];
  Fixed::Fits fits(a, place);
  fits.take_in(integral.row);
  if (Fixed::stages_own) FitData(a, integral.row).take_in<core::Alone>();
  double cell[core::cell_size(kEffects)], rivals[core::rivals_size(kEffects)], sums[kSums] = {};
  auto [node, count] = core::begin_strip(FixedEffects{}, all, integral, strip, cell, rivals);
  SUPERLIN_KEEP_LOOP
  for (; count > 0 && !fits.has_given_up(); --count, node += kEffects + 1) {
    double frame[kValue + Fixed::outputs] = {};
    core::place_node(FixedEffects{}, all.prior.means, cell, node, +frame);
    fits.evaluate(integral.row, frame);
    core::add_node(FixedEffects{}, cell, rivals, integral.modes - 1, node, frame[kValue],
                   frame + kGradient, sums);
  }
  if (fits.has_given_up()) s.is_given_up[number] = 1;
#pragma unroll
  for (int k = 0; k < kSums; ++k) s.sums[Size{strip} * kSums + k] = sums[k];
}

SUPERLIN_KERNEL conclude_integrals(SUPERLIN_ARGUMENTS a) {
  const SubjectArguments& s = a.subjects;
  const core::Quadrature all = *s.quadrature;
  for_each_of(all.count, [&](unsigned k) {
    core::conclude_integral(FixedEffects{}, all, all.integrals[k], s.sums,
                            s.found + Size{k} * (1 + all.prior.values));
  });
}

#endif

}  // namespace superlin::gpu
