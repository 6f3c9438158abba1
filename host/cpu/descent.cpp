#include "cpu/descent.hpp"

#include <algorithm>
#include <cmath>

#include "core/descent.hpp"
#include "core/trace.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {

using enum core::DescentCell;
using Descent = core::Descent<double>;

DescendingFeed::DescendingFeed(const Job& job, std::size_t problems)
    : job_(job),
      batch_(job.batch),
      n_(batch_.spec.n),
      kernels_(kernels_for(batch_, problems)),
      evaluator_(batch_,
                 prepare(*batch_.function, {.curvature = Curvature::none,
                                            .allows_forms = batch_.recipe.allows_forms}),
                 kernels_),
      lanes_(evaluator_.lanes()),
      cells_(lanes_ * Descent::size(n_)) {}

bool DescendingFeed::admit(std::size_t lane) {
  if (!(tickets_[lane] = intake_.next(job_.feed))) return false;
  const auto [block, index] = *tickets_[lane];
  const auto [found, is_new] = held_.try_emplace(block);
  Held& held = found->second;
  if (is_new)
    held = {std::vector<double>(block->count * (2 * n_ + 2)), std::vector<double>(block->count),
            block->pending.size()};
  const std::size_t row = tickets_[lane]->problem();
  evaluator_.load(lane, row);
  for (int i = 0; i < n_; ++i) {
    const double low = cell(lane, kDescentCells + 2 * n_ + i) = batch_.lower[row][i],
                 high = cell(lane, kDescentCells + 3 * n_ + i) = batch_.upper[row][i];
    evaluator_.cells(lane)[i] = core::clamped(block->starts[index * n_ + i], low, high);
  }
  cell(lane, kDescentIsNew) = 1;
  cell(lane, kDescentIterations) = cell(lane, kDescentEvaluations) = 0;
  return true;
}

void DescendingFeed::trace(std::size_t lane) {
  const Ticket& ticket = *tickets_[lane];
  if (ticket.problem() >= batch_.traced || cell(lane, kDescentMoved) == 0) return;
  std::vector<double> row(core::kTraceFields);
  row[core::kTraceProblem] = static_cast<double>(ticket.problem());
  row[core::kTraceIteration] = cell(lane, kDescentIterations);
  row[core::kTraceValue] = cell(lane, kDescentValue);
  const auto grow = [&](core::TraceField norm, int first, int i) {
    row[norm] = std::max(row[norm], std::abs(cell(lane, kDescentCells + first * n_ + i)));
  };
  for (int i = 0; i < n_; ++i) {
    row.push_back(cell(lane, kDescentCells + i));
    grow(core::kTraceGradientNorm, 1, i);
    grow(core::kTraceStepNorm, 4 + 2 * newest_, i);
  }
  ticket.block->trace.insert(ticket.block->trace.end(), row.begin(), row.end());
  if (batch_.observe) batch_.observe(row.data());
}

void DescendingFeed::retire(std::size_t lane) {
  const auto [block, index] = *std::exchange(tickets_[lane], std::nullopt);
  Held& held = held_.at(block);
  double* start = &held.starts[index * (2 * n_ + 2)];
  for (int i = 0; i < n_; ++i) {
    start[i] = cell(lane, kDescentCells + i);
    const double first =
        core::clamped(block->starts[index * n_ + i], cell(lane, kDescentCells + 2 * n_ + i),
                      cell(lane, kDescentCells + 3 * n_ + i));
    start[n_ + i] = std::max(std::abs(start[i]), std::abs(first));
  }
  start[2 * n_] = cell(lane, kDescentIterations);
  held.evaluations[index] = cell(lane, kDescentEvaluations);
  if (--held.descending > 0) return;
  block->starts.swap(held.starts);
  ready_.push_back(block);
}

Block* DescendingFeed::take() {
  const Frame& frame = evaluator_.frame();
  const auto in_frame = [&](int number) { return &evaluator_.cells(0)[number]; };
  while (ready_.empty()) {
    bool is_busy = false;
    for (std::size_t lane = 0; lane < lanes_; ++lane) is_busy |= tickets_[lane] || admit(lane);
    if (!is_busy || !job_.go_on()) return nullptr;
    evaluator_.run();
    newest_ = (newest_ + 1) % Descent::kPairs;
    kernels_.descend({n_, batch_.descent_evaluations, cells_.data(), in_frame(0),
                      in_frame(frame.value()), in_frame(frame.gradient())},
                     newest_, batch_.spec.bounded);
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      if (!tickets_[lane]) continue;
      trace(lane);
      if (cell(lane, kDescentIsOver) != 0) retire(lane);
    }
  }
  Block* block = ready_.front();
  ready_.pop_front();
  return block;
}

void DescendingFeed::finish(Block& block) {
  Held held = std::move(held_.extract(&block).mapped());
  block.starts.swap(held.starts);
  for (const std::uint32_t index : block.pending)
    block.results.gradients[index] += held.evaluations[index];
  job_.feed.finish(block);
}

}  // namespace superlin::detail
