// Binds the rules and the interpreter to one number type.
#pragma once

#include "cpu/code/interpreter.hpp"
#include "core/differences.hpp"
#include "core/propose.hpp"

// With AddressSanitizer's checks, functions of that size take minutes to compile.
#ifdef __SANITIZE_ADDRESS__
#define SUPERLIN_FLATTEN
#else
#define SUPERLIN_FLATTEN [[gnu::flatten]]
#endif

namespace superlin::detail {

template <class V, class Algebra>
struct Phases {
  using Tile = rules::Problem<V>;
  static V* numbers(Real* cells) { return reinterpret_cast<V*>(cells); }

  static bool difference(const rules::Plan& plan, Real* cells, int stage) {
    return rules::difference_stage(Tile{plan, numbers(cells)}, stage);
  }

  static void judge(const rules::Plan& plan, Real* cells) {
    rules::judge(Tile{plan, numbers(cells)});
  }

  static unsigned step(const rules::Plan& plan, Real* cells) {
    using rules::lane_bits;
    const Tile tile{plan, numbers(cells)};
    rules::prepare_step(tile);
    rules::compute_factorised_step<Algebra>(tile);
    rules::compute_own_step<Algebra>(tile);
    rules::propose(tile);
    return lane_bits(tile.mode() == rules::mode::done);
  }

  static void rotate(int n, Real* row, Real* root) {
    rules::rotate_in<V>(n, 1, numbers(row), numbers(root));
  }

  static unsigned invert(const rules::EnvelopeShape& shape, Real* matrix, Real* work,
                         Real* inverse) {
    using rules::lane_bits;
    return lane_bits(rules::invert(shape, numbers(matrix), numbers(work), numbers(inverse)));
  }

  /// Runs the default method through a copy of the phase in which its settings are constants, and
  /// the other methods' branches are gone. One problem at a time has nothing to gain by that.
  template <auto kPhase>
  static auto specialised(const rules::Plan& plan, Real* cells) {
    if constexpr (sizeof(V) > sizeof(Real)) {
      if (plan.scheme == rules::Scheme::damped && !plan.resumed)
        return plan.bounded ? damped<kPhase, true>(plan, cells)
                            : damped<kPhase, false>(plan, cells);
    }
    return kPhase(plan, cells);
  }

  template <auto kPhase, bool kBounded>
  SUPERLIN_FLATTEN static auto damped(const rules::Plan& given, Real* cells) {
    rules::Plan plan = given;
    plan.scheme = rules::Scheme::damped;
    plan.bounded = kBounded;
    plan.resumed = plan.rooted = false;
    plan.exact = plan.differences = plan.curvature_on_demand = plan.backward_differences = false;
    return kPhase(plan, cells);
  }
};

template <class V, class Math, class Algebra = rules::OwnAlgebra>
constexpr Kernels make_kernels(const char* name, VectorCode code, const Kernels* narrow = nullptr) {
  using P = Phases<V, Algebra>;
  return {.name = name,
          .width = sizeof(V) / sizeof(Real),
          .code = code,
          .interpret = Interpreter<V, Math>::run,
          .library_call = Math::library_call,
          .difference = P::difference,
          .judge = P::template specialised<P::judge>,
          .step = P::template specialised<P::step>,
          .rotate = P::rotate,
          .invert = P::invert,
          .narrow = narrow};
}

}  // namespace superlin::detail
