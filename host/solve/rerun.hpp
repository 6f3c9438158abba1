// Solving some of a block's problems again on the CPU, each from where it stands.
#pragma once

#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

/// What a problem carries from one run to the next, beside its result.
struct WarmStart {
  std::uint32_t index = 0;
  /// The largest size that each variable has had.
  std::vector<double> reach;
  /// The width of its kinks' smoothing, or the height of its barrier.
  double mu = 0;

  WarmStart(const Block& block, std::uint32_t number);
};

class Rerun {
 public:
  /// Throws InputError where the program in this variant would pass a limit.
  Rerun(Batch first, Variant variant);
  Rerun(const Rerun&) = delete;
  Rerun& operator=(const Rerun&) = delete;

  /// Each starts from its result's x, and replaces that result. Its counts and trace go on.
  void run(Block& block, std::span<const WarmStart* const> problems,
           const std::function<bool()>& go_on) const;

 private:
  Batch batch_;
};

}  // namespace superlin::detail
