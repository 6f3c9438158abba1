// Binds the rules and the interpreter to one number type.
#pragma once

#include "cpu/interpreter.hpp"
#include "rules/differences.hpp"
#include "rules/propose.hpp"

namespace superlin::detail {

template <class V, class Math, class Algebra = rules::OwnAlgebra>
constexpr Kernels make_kernels(const char* name, VectorCode code) {
  using Tile = rules::Problem<V>;
  return {
      .name = name,
      .width = sizeof(V) / sizeof(Real),
      .code = code,
      .interpret = Interpreter<V, Math>::run,
      .library_call = Math::library_call,
      .difference =
          [](const rules::Plan& plan, Real* cells, int stage) {
            return rules::difference_stage(Tile{plan, reinterpret_cast<V*>(cells)}, stage);
          },
      .judge =
          [](const rules::Plan& plan, Real* cells) {
            rules::judge(Tile{plan, reinterpret_cast<V*>(cells)});
          },
      .step =
          [](const rules::Plan& plan, Real* cells) {
            const Tile tile{plan, reinterpret_cast<V*>(cells)};
            rules::prepare_step(tile);
            rules::compute_factorised_step<Algebra>(tile);
            rules::compute_own_step<Algebra>(tile);
            rules::propose(tile);
          },
  };
}

}  // namespace superlin::detail
