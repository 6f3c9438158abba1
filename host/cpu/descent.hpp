// The first stage of a large dense problem, which needs no Hessians: see core/descent.hpp.
#pragma once

#include <deque>
#include <map>

#include "cpu/code/lane_evaluator.hpp"
#include "engine/load.hpp"

namespace superlin::detail {

/// Takes problems from a job, and offers them on as resumed ones, once they have descended.
class DescendingFeed final : public Feed {
 public:
  DescendingFeed(const Job& job, std::size_t problems);

  Block* take() override;
  void finish(Block& block) override;

 private:
  /// A block whose own starts wait here, while it holds the resumed ones.
  struct Held {
    std::vector<double> starts;
    std::vector<double> evaluations;
    std::size_t descending = 0;
  };

  double& cell(std::size_t lane, int number) { return cells_.data()[number * lanes_ + lane]; }
  bool admit(std::size_t lane);
  void trace(std::size_t lane);
  void retire(std::size_t lane);

  const Job& job_;
  const Batch& batch_;
  int n_;
  const Kernels& kernels_;
  LaneEvaluator evaluator_;
  std::size_t lanes_;
  Buffer cells_;
  Intake intake_;
  std::array<std::optional<Ticket>, kMostLanes> tickets_;
  std::map<const Block*, Held> held_;
  std::deque<Block*> ready_;
  int newest_ = 0;
};

}  // namespace superlin::detail
