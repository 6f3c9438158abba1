#include "run/rerun.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "batch/rounds.hpp"
#include "cpu/tile.hpp"
#include "core/trace.hpp"
#include "run/plan.hpp"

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

Standing::Standing(const Job& job, const Block& block, std::uint32_t number) : index(number) {
  const std::size_t n = job.plan.n, size = job.plan.work;
  record.assign(&block.records[index * size], &block.records[index * size] + size);
  for (std::size_t i = 0; i < n; ++i)
    reach.push_back(
        std::max(std::abs(block.starts[index * n + i]), std::abs(record[job.plan.x + i])));
}

void Standing::write_to(Block& block) {
  std::ranges::copy(record, &block.records[index * record.size()]);
  block.trace.insert(block.trace.end(), trace.begin(), trace.end());
  trace.clear();
  block.ranking.clear();
}

Rerun::Rerun(const Job& first, Form form) : job_(first) { plan_rerun(form, job_); }

void Rerun::run(const Block& block, std::span<Standing* const> problems,
                const std::function<bool()>& go_on) const {
  if (problems.empty()) return;
  const rules::Plan& plan = job_.plan;
  const std::size_t n = plan.n, size = plan.work, width = job_.start_width();
  Block again;
  again.first = block.first;
  again.starts.resize(block.count * width);
  again.records.resize(block.count * size);
  for (const Standing* problem : problems) {
    Real* start = std::copy_n(&problem->record[plan.x], n, &again.starts[problem->index * width]);
    start = std::ranges::copy(problem->reach, start).out;
    start[0] = problem->record[rules::kIterations];
    start[1] = problem->mu;
    again.pending.push_back(problem->index);
  }
  again.unfinished = problems.size();
  OneBlock feed(again);
  iterate(*make_tile(job_, problems.size()), plan, feed, go_on);
  if (again.unfinished > 0) throw Interrupted();

  const std::size_t row_size = rules::kTraceFields + n;
  for (Standing* problem : problems) {
    Real* record = &again.records[problem->index * size];
    for (const rules::Cell count : {rules::kGradients, rules::kHessians, rules::kFactorisations})
      record[count] += problem->record[count];
    problem->record.assign(record, record + size);
    for (std::size_t at = 0; at < again.trace.size(); at += row_size) {
      const Real* row = &again.trace[at];
      if (row[rules::kTraceProblem] == static_cast<Real>(block.first + problem->index))
        problem->trace.insert(problem->trace.end(), row, row + row_size);
    }
  }
}

}  // namespace superlin::detail
