// The core alone, on one problem of two variables whose derivatives are written by hand.
#pragma once

#include <array>

#include "core/round.hpp"

namespace superlin::test {

template <class Real>
class BareProblem {
 public:
  explicit BareProblem(bool bounded = false) {
    spec.n = 2;
    spec.entries = 3;
    spec.firsts = kFirsts.data();
    spec.offsets = kOffsets.data();
    spec.bounded = bounded;
    spec.max_iterations = 200;
    spec.max_depth = 1;
    spec.tolerance = core::Tuning<Real>::step_tolerance;
    spec.relative_noise = 4 * core::Tuning<Real>::epsilon;
    layout_ = core::lay_out(spec);
  }

  core::Problem<core::Spec, Real> operator()() { return {spec, layout_, state, cells_.data()}; }

  void start_at(Real x, Real y) {
    const auto p = (*this)();
    p.trial(0) = x;
    p.trial(1) = y;
    cells_[layout_.fresh] = 1;
    core::admit(p);
  }

  /// Writes what an evaluation at the trial found. The Hessian is xx, xy, yy.
  void find(Real value, std::array<Real, 2> gradient, std::array<Real, 3> hessian) {
    const auto p = (*this)();
    p.trial_value(0) = value;
    p.trial_value(1) = core::magnitude(value);
    for (int i = 0; i < 2; ++i) p.trial_gradient(i) = gradient[i];
    for (int k = 0; k < 3; ++k) p.trial_hessian(k) = hessian[k];
  }

  /// The rest of a round, after its evaluation.
  void finish_round() {
    const auto p = (*this)();
    core::judge(p);
    core::prepare_step(p);
    core::compute_factorised_step(p);
    core::propose(p);
  }

  core::Spec spec;
  core::State<Real> state{};

 private:
  static constexpr std::array kFirsts{0, 0}, kOffsets{0, 1};
  core::Layout layout_;
  std::array<Real, 64> cells_{};
};

}  // namespace superlin::test
