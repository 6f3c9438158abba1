// The steps of a stage plan that are no loop and no ODE. Each works on one lane.
#pragma once

#include "cpu/stages/rows.hpp"

namespace superlin::detail {

class Operators {
 public:
  explicit Operators(StageRows& rows);
  ~Operators();
  Operators(const Operators&) = delete;
  Operators& operator=(const Operators&) = delete;

  void run(const StageStep& step, std::size_t lane);

 private:
  class Convolver;

  void take_last(const StageStep& step, std::size_t lane);
  void interpolate(const StageStep& step, std::size_t lane);
  void transform(const StageStep& step, std::size_t lane);
  void convolve(const StageStep& step, std::size_t lane);

  StageRows& rows_;
  std::vector<double> partials_;
  std::unique_ptr<Convolver> convolver_;
};

}  // namespace superlin::detail
