// The modes' state machine. Rules report events, and transition() alone writes the mode.
#pragma once

#include "core/state.hpp"

namespace superlin::core {

/// Where several happen to one problem, the later member decides.
template <class V>
struct Events {
  /// x moved, or the check found no minimum: the method takes its own step.
  MaskOf<V> goes_on = nowhere<V>();
  /// x may be a minimum, or the run is about to give up.
  MaskOf<V> wants_check = nowhere<V>();
  /// The check can begin at once, as the Hessian at x is at hand.
  MaskOf<V> has_curvature = nowhere<V>();
  /// The derivatives cannot tell a minimum from a saddle or a plateau.
  MaskOf<V> is_in_doubt = nowhere<V>();
  MaskOf<V> has_ended = nowhere<V>();
  /// The trial's cells hold a new start.
  MaskOf<V> starts = nowhere<V>();
};

template <class P, class V = typename P::Number>
SUPERLIN_SMALL void transition(const P& p, const Events<V>& events) {
  auto& mode = p.state.mode;
  mode.set_if(events.goes_on, Mode::step);
  mode.set_if(events.wants_check, p.spec.curvature_on_demand ? Mode::refresh : Mode::check);
  mode.set_if(events.has_curvature, Mode::check);
  mode.set_if(events.is_in_doubt, Mode::probe);
  mode.set_if(events.has_ended, Mode::done);
  mode.set_if(events.starts, Mode::start);
  if (!p.spec.curvature_on_demand) return;
  for (const int i : p.variables())
    set_if(events.wants_check && !events.starts, p.trial(i), p.x(i));
}

/// `status` is a Status, or one for each lane.
template <class P, class V, class S>
SUPERLIN_SMALL void end_with(const P& p, Events<V>& events, const MaskOf<V>& mask,
                             const S& status) {
  p.state.status.set_if(mask, status);
  events.has_ended = events.has_ended || mask;
}

/// Starts the problems that an engine has just written into the cells.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL void admit(const P& p) {
  V& fresh = p.cells[p.at.fresh];
  Events<V> events;
  events.starts = fresh != V(0);
  P::Team::once([&] { fresh = 0; });
  transition(p, events);
}

}  // namespace superlin::core
