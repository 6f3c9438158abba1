// Binds the core and the interpreter to one number type.
#pragma once

#include <type_traits>

#include "core/round.hpp"
#include "core/trace.hpp"
#include "cpu/code/interpreter.hpp"
#include "cpu/matrix_products.hpp"
#include "cpu/projection.hpp"
#include "cpu/small_algebra.hpp"

// With AddressSanitizer's checks, functions of that size take minutes to compile.
#ifdef __SANITIZE_ADDRESS__
#define SUPERLIN_FLATTEN
#else
#define SUPERLIN_FLATTEN [[gnu::flatten]]
#endif

namespace superlin::detail {

/// The default method, with its settings as constants, so that the other methods' branches are
/// gone.
template <bool kBounded>
struct DampedSpec : core::Spec {
  static constexpr core::Scheme scheme = core::Scheme::damped;
  static constexpr bool bounded = kBounded, exact = false, orthogonal = false, resumed = false,
                        differences = false, curvature_on_demand = false,
                        backward_differences = false, sloppy = false;
};

/// Only the algebra gains much from being compiled for the number of parameters as well.
template <bool kBounded, bool kFit, bool kSingle = false>
struct HotSpec : DampedSpec<kBounded> {
  static constexpr bool fit = kFit, watches_conditioning = kFit, single = kSingle;
};

/// How many copies of the iteration are worth their time to compile.
enum class Copies { one, few, all };

template <class V, class Algebra, Copies kCopies>
struct Binding {
  using State = core::State<V>;
  using Real = typename core::Traits<V>::Real;
  static constexpr bool kIsSingle = sizeof(Real) < sizeof(double);
  static V* numbers(double* cells) { return reinterpret_cast<V*>(cells); }

  template <class T>
  static SUPERLIN_SMALL double in_lane(const T& number, int lane) {
    if constexpr (core::Traits<V>::has_lanes) {
      return reinterpret_cast<const Real*>(&number)[lane];
    } else {
      return number;
    }
  }

  static SUPERLIN_SMALL core::MaskOf<V> mask_of(unsigned lanes) {
    Real flags[core::kLanesOf<V>];
    for (int lane = 0; lane < core::kLanesOf<V>; ++lane)
      flags[lane] = (lanes >> lane & 1) != 0 ? 1 : 0;
    V number;
    __builtin_memcpy(static_cast<void*>(&number), flags, sizeof flags);
    return number != V(0);
  }

  /// The core's Evaluator and Supply, which are the tile's. One integration can take a hundred
  /// times as long as the next, so a sloppy fit that is still at its own sits the round out as if
  /// done.
  struct Adapter {
    TileHost& host;
    bool traces;
    unsigned absent = 0;
    core::Choice<core::Mode, V> mode{};
    core::MaskOf<V> trial_was_ready = core::nowhere<V>();

    void evaluate(const auto& p) {
      using core::lane_bits;
      if (!p.spec.sloppy) return host.evaluate();
      absent = host.evaluate_some(lane_bits(core::has_trial(p)));
      mode = p.state.mode, trial_was_ready = p.state.trial_is_ready;
      p.state.mode.set_if(mask_of(absent), core::Mode::done);
    }
    void observe(const auto& p) {
      using core::lane_bits;
      if (traces) host.trace(lane_bits(p.state.moved));
    }
    bool follow(const auto& p) {
      using core::lane_bits;
      if (p.spec.sloppy && absent != 0) {
        p.state.mode.set_if(mask_of(absent), mode);
        core::set_flag_if(mask_of(absent), p.state.trial_is_ready, trial_was_ready);
        absent = 0;
      }
      if (!host.exchange(lane_bits(p.in(core::Mode::done)))) return false;
      core::admit(p);
      return true;
    }
  };

  template <class Used = Algebra, class S>
  static SUPERLIN_SMALL void solve_as(const S& spec, const TileMemory& tile, TileHost& host) {
    const core::Layout layout = tile.layout;
    Adapter adapter{host, tile.traces};
    core::solve<Used>(
        core::Problem<S, V>{spec, layout, *static_cast<State*>(tile.state), numbers(tile.cells)},
        adapter, adapter);
  }

  template <class S>
  SUPERLIN_FLATTEN static void solve_flat(const TileMemory& tile, TileHost& host) {
    S spec;
    static_cast<core::Spec&>(spec) = tile.spec;
    solve_as<std::conditional_t<kCopies == Copies::all, SmallAlgebra, Algebra>>(spec, tile, host);
  }

  static void solve(const TileMemory& tile, TileHost& host) {
    const core::Spec& spec = tile.spec;
    const bool is_default = spec.scheme == core::Scheme::damped && !spec.resumed && !spec.sloppy;
    if constexpr (kCopies == Copies::all && kIsSingle) {
      if (is_default)
        return spec.bounded ? solve_flat<HotSpec<true, true, true>>(tile, host)
                            : solve_flat<HotSpec<false, true, true>>(tile, host);
    } else if constexpr (kCopies == Copies::all) {
      if (is_default && spec.bounded)
        return spec.fit ? solve_flat<HotSpec<true, true>>(tile, host)
                        : solve_flat<HotSpec<true, false>>(tile, host);
      if (is_default)
        return spec.fit ? solve_flat<HotSpec<false, true>>(tile, host)
                        : solve_flat<HotSpec<false, false>>(tile, host);
    } else if constexpr (kCopies == Copies::few) {
      if (is_default && !spec.bounded) return solve_flat<DampedSpec<false>>(tile, host);
    }
    solve_as(spec, tile, host);
  }

  static void read(const TileMemory& tile, int lane, core::Verdict<double>& verdict) {
    using core::lane_bits;
    const State& s = *static_cast<const State*>(tile.state);
    const auto whole = [&](const auto& number) { return static_cast<int>(in_lane(number, lane)); };
    verdict = {in_lane(s.value, lane),
               in_lane(s.magnitude, lane),
               in_lane(s.gradient_norm, lane),
               in_lane(s.value_radius, lane),
               in_lane(s.gradients, lane),
               {whole(s.status.code)},
               whole(s.iterations),
               whole(s.hessians),
               whole(s.factorisations),
               (lane_bits(s.on_kink) >> lane & 1) != 0,
               (lane_bits(s.ill_conditioned) >> lane & 1) != 0};
  }

  static void trace(const TileMemory& tile, int lane, double problem, double* row) {
    const core::Problem<core::Spec, V> p{tile.spec, tile.layout, *static_cast<State*>(tile.state),
                                         numbers(tile.cells)};
    core::write_trace_row(p, problem, row,
                          [&](const auto& number) { return in_lane(number, lane); });
  }

  static void descend(const core::Descent<double>& of, int newest, bool bounded) {
    core::Descent<V>{of.n,
                     of.most_evaluations,
                     numbers(of.cells),
                     numbers(of.trial),
                     reinterpret_cast<const V*>(of.trial_value),
                     reinterpret_cast<const V*>(of.trial_gradient)}
        .round(newest, bounded);
  }

  template <class Math>
  static void run_chains(const core::ChainOrder& order, int first_chain, double* cells,
                         ChainHost& host) {
    core::Chain<V, Math>(order, first_chain, numbers(cells)).run(0, order.steps, [&](const V* x) {
      return *reinterpret_cast<const V*>(host.costs(reinterpret_cast<const double*>(x)));
    });
  }

  template <int kDimensions = 1>
  SUPERLIN_FLATTEN static void look_up(const core::OperatorView& op, double* rows, int width,
                                       int count) {
    if constexpr (kDimensions < 3) {
      if (op.curve.dimensions > kDimensions)
        return look_up<kDimensions + 1>(op, rows, width, count);
    }
    const core::Strided<V> own{numbers(rows), 1};
    op.curve.is_cubic ? core::look_up<kDimensions, true>(op, own, width, count)
                      : core::look_up<kDimensions, false>(op, own, width, count);
  }

  static void rotate(int n, double* row, double* triangle) {
    core::rotate_in<V>(n, 1, numbers(row), numbers(triangle));
  }

  static unsigned invert(const core::EnvelopeShape& shape, bool single, double* matrix,
                         double* work, double* inverse) {
    using core::lane_bits;
    return lane_bits(core::invert(shape, single, numbers(matrix), numbers(work), numbers(inverse)));
  }

  static unsigned finish(const core::EnvelopeShape& shape, bool single, const RegularFits& fits) {
    if constexpr (kCopies == Copies::all) {
      return with_small_shape(
          shape, [&]<class Shape>(Shape) { return finish_regular<Shape, V>(single, fits); },
          [] { return 0U; });
    }
    return 0;
  }
};

template <class V, class Math, Copies kCopies, class Algebra = core::OwnAlgebra>
constexpr Kernels make_kernels(const char* name, VectorCode code, const Kernels* narrow = nullptr) {
  using B = Binding<V, Algebra, kCopies>;
  Kernels kernels{};
  kernels.name = name;
  kernels.width = sizeof(V) / sizeof(typename B::Real);
  kernels.is_single = B::kIsSingle;
  kernels.state_bytes = sizeof(core::State<V>);
  kernels.code = code;
  kernels.interpret = Interpreter<V, Math>::run;
  kernels.library_call = Math::library_call;
  kernels.solve = B::solve;
  kernels.read = B::read;
  kernels.trace = B::trace;
  kernels.narrow = narrow;
  if constexpr (!B::kIsSingle) {
    kernels.rotate = B::rotate;
    kernels.invert = B::invert;
    kernels.finish = B::finish;
    kernels.descend = B::descend;
    kernels.look_up = B::template look_up<>;
    kernels.run_chains = B::template run_chains<Math>;
  }
  if constexpr (!B::kIsSingle && core::Traits<V>::has_lanes) {
    kernels.project = Projector<V>::project;
    kernels.multiply = MatrixProducts<V>::multiply;
    kernels.combine = MatrixProducts<V>::combine;
  }
  return kernels;
}

}  // namespace superlin::detail
