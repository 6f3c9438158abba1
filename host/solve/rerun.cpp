#include "solve/rerun.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "cpu/tile.hpp"
#include "engine/dispatch/plan.hpp"

namespace superlin::detail {
namespace {

class OneBlock final : public Feed {
 public:
  explicit OneBlock(Block& block) : block_(&block) {}
  Block* take() override { return std::exchange(block_, nullptr); }
  void finish(Block&) override {}

 private:
  Block* block_;
};

}  // namespace

WarmStart::WarmStart(const Block& block, std::uint32_t number) : index(number) {
  const std::span<const double> x = block.results.x(index);
  for (std::size_t i = 0; i < x.size(); ++i)
    reach.push_back(std::max(std::abs(block.starts[index * x.size() + i]), std::abs(x[i])));
}

Rerun::Rerun(Batch first, Variant variant) : batch_(std::move(first)) {
  plan_rerun(variant, batch_);
}

void Rerun::run(Block& block, std::span<const WarmStart* const> problems,
                const std::function<bool()>& go_on) const {
  if (problems.empty()) return;
  Results& results = block.results;
  const std::size_t width = batch_.start_width();
  Block again;
  again.first = block.first;
  again.starts.resize(block.count * width);
  again.results.resize(batch_.spec, block.count);
  for (const WarmStart* problem : problems) {
    double* start =
        std::ranges::copy(results.x(problem->index), &again.starts[problem->index * width]).out;
    start = std::ranges::copy(problem->reach, start).out;
    start[0] = results.iterations[problem->index];
    start[1] = problem->mu;
    again.pending.push_back(problem->index);
  }
  again.unfinished = problems.size();
  OneBlock feed(again);
  make_cpu_engine(problems.size())->run({batch_, feed, go_on});
  if (again.unfinished > 0) throw Interrupted();

  for (const std::uint32_t k : again.pending) {
    again.results.gradients[k] += results.gradients[k];
    again.results.hessians[k] += results.hessians[k];
    again.results.factorisations[k] += results.factorisations[k];
    results.copy_row(k, again.results);
  }
  block.trace.insert(block.trace.end(), again.trace.begin(), again.trace.end());
  block.ranking.clear();
}

}  // namespace superlin::detail
