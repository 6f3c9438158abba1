// Binds the interior-point method to one number type.
#pragma once

#include "core/interior/algebra/envelope.hpp"
#include "core/interior/algebra/riccati.hpp"
#include "core/interior/round.hpp"
#include "cpu/interior/kernels.hpp"

namespace superlin::detail {

template <class V, class Math>
struct InteriorBinding {
  using Problem = core::interior::Problem<V, V*>;

  /// One copy of the method serves both algebras, which halves its time to compile.
  struct Algebra {
    [[gnu::noinline, gnu::flatten]] static core::MaskOf<V> factorise(const Problem& shared) {
      const Problem p = shared;
      return p.shape.intervals > 0 ? core::interior::RiccatiAlgebra::factorise(p)
                                   : core::interior::EnvelopeAlgebra::factorise(p);
    }
    [[gnu::noinline, gnu::flatten]] static void solve(const Problem& shared) {
      const Problem p = shared;
      p.shape.intervals > 0 ? core::interior::RiccatiAlgebra::solve(p)
                            : core::interior::EnvelopeAlgebra::solve(p);
    }
  };

  struct Engine {
    InteriorHost& host;
    bool is_observed;

    [[gnu::noinline]] static V logarithm(const V& a) { return Math::log(a); }
    static unsigned waiting(const Problem& p) {
      using core::lane_bits;
      return lane_bits(p.in(core::interior::Phase::idle) || p.in(core::interior::Phase::finished));
    }
    void evaluate(const Problem&) { host.evaluate(); }
    void differentiate(const Problem&) { host.differentiate(); }
    void observe(const Problem& p, const core::MaskOf<V>& moved) {
      using core::lane_bits;
      if (!is_observed) return;
      publish_iterate(p);
      host.observe(lane_bits(moved));
    }
    bool is_due(const Problem& p) { return host.is_due(waiting(p)); }
    bool exchange(const Problem& p) { return host.exchange(waiting(p)); }
  };

  static void solve(const InteriorMemory& tile, InteriorHost& host) {
    core::interior::State<V> state{};
    const Problem p{tile.shape,
                    tile.settings,
                    lay_out(tile.shape, tile.settings.sensitivities),
                    lay_out_frame(tile.shape),
                    state,
                    reinterpret_cast<V*>(tile.cells)};
    Engine engine{host, tile.is_observed};
    core::interior::solve<Algebra>(p, engine);
  }
};

}  // namespace superlin::detail
