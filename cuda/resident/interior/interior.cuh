// A thread for each problem of the interior-point method. The source before this defines the two
// programs, `Algebra` and `fix_sizes(shape)`.
#pragma once

#include "core/interior/round.hpp"
#include "cuda/resident/interior/interior_arguments.hpp"

namespace superlin::gpu {

struct InteriorPlace {
  core::interior::State<double> state;
  unsigned problem;
};
static_assert(sizeof(InteriorPlace) <= kParkedBytes);

struct InteriorThread {
  using Problem = core::interior::Problem<double, core::Strided<double>>;
  using Phase = core::interior::Phase;

  const InteriorArguments& a;
  unsigned& problem;
  unsigned begun = nanoseconds_now();
  /// Every launch takes a round, or a run might never end.
  bool has_worked = false, is_late = false;

  static SUPERLIN_SMALL double logarithm(double x) { return ::log(x); }
  SUPERLIN_SMALL void evaluate(const Problem& p) {
    const auto frame = p.cells + p.at.frame;
    for (int cell = p.in_frame.value; cell < p.in_frame.end; ++cell) frame[cell] = 0;
    evaluate_terms(frame, a.term_cells, a.term_constants, 0, 0);
    has_worked = true;
  }
  SUPERLIN_SMALL void differentiate(const Problem& p) const {
    const auto frame = p.cells + p.at.derivatives;
    for (int cell = p.in_frame.value; cell < by_constant(p.shape, p.shape.constants); ++cell)
      frame[cell] = 0;
    evaluate_derivatives(frame, a.derivative_cells, a.derivative_constants, 0, 0);
  }
  SUPERLIN_SMALL void observe(const Problem&, bool) const {}

  SUPERLIN_SMALL bool is_due(const Problem& p) {
    is_late = has_worked && nanoseconds_now() - begun > a.nanoseconds;
    return is_late || p.in(Phase::idle) || p.in(Phase::finished);
  }
  SUPERLIN_SMALL bool exchange(const Problem& p) const {
    if (p.in(Phase::finished)) {
      store_result(p.shape, p.at, a.problems, problem, p.cells);
      atomicAdd(&a.control->finished, 1U);
    }
    if (is_late || (problem = atomicAdd(&a.control->next, 1U)) >= a.count) return false;
    load_problem(p.shape, p.at, p.settings.opening, a.problems, problem, p.cells);
    return true;
  }
};

extern "C" __global__ void __launch_bounds__(kInteriorThreads, 1) interior(InteriorArguments a) {
  const unsigned thread = blockIdx.x * kInteriorThreads + threadIdx.x;
  auto& parked = *reinterpret_cast<InteriorPlace*>(a.parked + core::Size{thread} * kParkedBytes);
  InteriorPlace place = parked;
  core::interior::Shape shape = a.shape;
  core::interior::Settings settings = a.settings;
  fix_sizes(shape, settings);
  const InteriorThread::Problem p{shape,
                                  settings,
                                  lay_out(shape, settings.sensitivities),
                                  lay_out_frame(shape),
                                  place.state,
                                  {a.cells + thread, gridDim.x * kInteriorThreads}};
  InteriorThread engine{a, place.problem};
  core::interior::solve<Algebra>(p, engine);
  parked = place;
}

}  // namespace superlin::gpu
