// Takes a back end through its rounds.
#pragma once

#include "batch/batch.hpp"

namespace superlin::detail {

/// `go_on` is asked often enough for a cancellation to feel immediate.
template <class GoOn>
void iterate(Backend& backend, const rules::Plan& plan, Feed& feed, GoOn go_on) {
  while (backend.exchange(feed)) {
    if (!go_on()) {
      backend.salvage();
      return;
    }
    backend.evaluate();
    for (int stage = 0; plan.differences && backend.difference(stage); ++stage) backend.evaluate();
    backend.judge();
    backend.step();
  }
}

}  // namespace superlin::detail
