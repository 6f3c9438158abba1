// Solving some of a block's problems again on the CPU, each from where it stands.
#pragma once

#include <functional>
#include <span>

#include "batch/batch.hpp"

namespace superlin::detail {

/// A problem between two runs.
struct Standing {
  std::uint32_t index = 0;
  std::vector<Real> record;
  /// The largest size that each variable has had.
  std::vector<Real> reach;
  /// The width of its kinks' smoothing.
  Real mu = 0;
  std::vector<Real> trace;

  Standing(const Job& job, const Block& block, std::uint32_t number);
  /// Makes it the problem's result.
  void write_to(Block& block);
};

/// Thrown where the run is cancelled, to leave the block as it is.
struct Interrupted {};

class Rerun {
 public:
  /// Throws InputError where the program in this form would pass a limit.
  Rerun(const Job& first, Form form);
  Rerun(const Rerun&) = delete;
  Rerun& operator=(const Rerun&) = delete;

  /// Each starts from its record's x. Its counts go on from the record's.
  void run(const Block& block, std::span<Standing* const> problems,
           const std::function<bool()>& go_on) const;

 private:
  Job job_;
};

}  // namespace superlin::detail
