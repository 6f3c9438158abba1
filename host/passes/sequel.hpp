// What follows a solve that met a kink, or a fit too ill-conditioned for its normal equations.
// Few problems need it, so it runs on the CPU, and its programs are compiled on first use.
#pragma once

#include <map>
#include <mutex>

#include "passes/rerun.hpp"

namespace superlin::detail {

class Sequel {
 public:
  explicit Sequel(const Batch& batch) : batch_(batch) {}

  /// May be called from several threads. Throws Interrupted once `go_on` is false.
  void complete(Block& block, const std::function<bool()>& go_on);
  /// Marks as cancelled the results that it has yet to complete.
  void withdraw(Block& block) const;

 private:
  /// Null where that program would pass a limit.
  const Rerun* rerun(Form form);
  void resume(Form form, Block& block, const std::vector<std::uint32_t>& problems,
              const std::function<bool()>& go_on);
  void pass_kinks(Block& block, const std::function<bool()>& go_on);
  void orthogonalise(Block& block, const std::function<bool()>& go_on);

  const Batch& batch_;
  std::mutex mutex_;
  std::map<Form, std::unique_ptr<Rerun>> reruns_;
};

}  // namespace superlin::detail
