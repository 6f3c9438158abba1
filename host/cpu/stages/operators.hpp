// Runs a step of a stage plan that works on one lane at a time: no loop, table or ODE.
#pragma once

#include "cpu/stages/rows.hpp"

namespace superlin::detail {

class Operators {
 public:
  Operators();
  ~Operators();
  Operators(const Operators&) = delete;
  Operators& operator=(const Operators&) = delete;

  void run(Op op, const core::OperatorView& view, const core::FitRows& rows);

 private:
  class Convolver;
  std::unique_ptr<Convolver> convolver_;
};

}  // namespace superlin::detail
