// A thread for each strip of a population's nodes. The source before this defines `FixedNodes`.
#pragma once

#include "core/effects/nodes.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) sum_nodes(SUPERLIN_ARGUMENTS a) {
  constexpr int kValue = Fixed::n + Fixed::constants, kGradient = kValue + 2 + Fixed::extras,
                kSums = core::NodeLayout{FixedNodes::n, FixedNodes::effects}.sums;
  Fixed::Fits::stage_shared(a);
  const unsigned place = blockIdx.x * kSolvingThreads + threadIdx.x;
  if (place >= a.nodes.count) return;
  const core::NodeStrip strip = a.nodes.strips[place];
  Fixed::Fits fits(a, place);
  fits.take_in(strip.row);
  if (Fixed::stages_own) FitData(a, strip.row).take_in<core::Alone>();
  const double *cell = a.nodes.cells + strip.cell, *node = a.nodes.nodes + strip.nodes;
  double sums[kSums] = {};
  SUPERLIN_KEEP_LOOP
  for (int k = 0; k < strip.count && !fits.has_given_up(); ++k, node += FixedNodes::effects + 1) {
    double frame[kValue + Fixed::outputs] = {};
    core::place_node(FixedNodes{}, cell, node, +frame);
    fits.evaluate(strip.row, frame);
    core::add_node(FixedNodes{}, cell, strip.rivals, node, frame[kValue], frame + kGradient, sums);
  }
  if (fits.has_given_up()) sums[0] = core::not_a_number();
#pragma unroll
  for (int k = 0; k < kSums; ++k) a.nodes.sums[Size{place} * kSums + k] = sums[k];
}

}  // namespace superlin::gpu
