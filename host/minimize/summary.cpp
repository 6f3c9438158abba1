#include "minimize/summary.hpp"

#include <algorithm>
#include <cmath>

#include "core/trace.hpp"

namespace superlin::detail {

using namespace rules;

void Summary::Leader::offer(const Real* other, std::size_t size, std::size_t other_start) {
  const auto rank = [&](const Real* of, std::size_t number) {
    const bool unconverged = of[kStatus] != status::converged;
    return std::tuple(prefers_converged && unconverged, of[kValue], unconverged, number);
  };
  if (size == 0 || !std::isfinite(other[kValue]) ||
      (!record.empty() && rank(record.data(), start) < rank(other, other_start)))
    return;
  record.assign(other, other + size);
  start = other_start;
}

std::optional<Solution> Summary::Leader::solution(const Plan& plan) const {
  if (record.empty()) return std::nullopt;
  const Real* x = &record[plan.x];
  return Solution{start,           status_of(record.data()),
                  record[kValue],  static_cast<std::size_t>(record[kIterations]),
                  {x, x + plan.n}, ended_on_kink(record.data())};
}

void Summary::add_record(const Real* record, std::size_t start) {
  const Status status = status_of(record);
  if (status == Status::cancelled) return;
  const auto count = [&](Cell cell) {
    return static_cast<std::size_t>(static_cast<std::int64_t>(record[cell]));
  };
  ++totals_.statuses[static_cast<int>(status)];
  totals_.work.iterations += count(kIterations);
  totals_.work.gradients += count(kGradients);
  totals_.work.hessians += count(kHessians);
  totals_.work.factorisations += count(kFactorisations);
  best_.offer(record, plan_->work, start);
  lowest_.offer(record, plan_->work, start);
  if (status == Status::converged)
    minima_.add({record[kValue], record[kValueRadius], start, 1, ended_on_kink(record)},
                record + plan_->x);
}

void Summary::add(const Block& block) {
  for (std::size_t k = 0; k < block.count; ++k) {
    const std::size_t index = block.ranking.size() == block.count ? block.ranking[k] : k;
    add_record(&block.records[index * plan_->work], block.first + index);
  }
  add_trace(block);
}

void Summary::add_trace(const Block& block) {
  const std::size_t width = kTraceFields + plan_->n;
  std::vector<const Real*> rows;
  for (std::size_t at = 0; at < block.trace.size(); at += width) rows.push_back(&block.trace[at]);
  std::ranges::stable_sort(rows, {}, [](const Real* row) { return row[kTraceProblem]; });
  for (std::size_t k = 0; k < rows.size(); ++k) {
    // A start that was drawn again begins anew.
    const bool redrawn = k + 1 < rows.size() &&
                         rows[k + 1][kTraceProblem] == rows[k][kTraceProblem] &&
                         rows[k + 1][kTraceIteration] == 0;
    if (!redrawn) trace_.insert(trace_.end(), rows[k], rows[k] + width);
  }
}

void Summary::merge(const Summary& later) {
  for (std::size_t i = 0; i < totals_.statuses.size(); ++i)
    totals_.statuses[i] += later.totals_.statuses[i];
  for (const auto count :
       {&Work::iterations, &Work::gradients, &Work::hessians, &Work::factorisations}) {
    totals_.work.*count += later.totals_.work.*count;
  }
  for (const auto leader : {&Summary::best_, &Summary::lowest_}) {
    const Leader& other = later.*leader;
    (this->*leader).offer(other.record.data(), other.record.size(), other.start);
  }
  minima_.merge(later.minima_);
  trace_.insert(trace_.end(), later.trace_.begin(), later.trace_.end());
}

void Summary::pack(Packer& packer) const {
  packer(totals_);
  for (const Leader* leader : {&best_, &lowest_}) {
    packer(leader->record);
    packer(leader->start);
  }
  packer(trace_);
  minima_.pack(packer);
}

void Summary::merge_packed(Unpacker& unpacker) {
  const std::vector<double> no_direction;
  Summary later(*plan_, Distinct::point, no_direction);
  unpacker(later.totals_);
  for (Leader* leader : {&later.best_, &later.lowest_}) {
    unpacker(leader->record);
    unpacker(leader->start);
  }
  unpacker(later.trace_);
  merge(later);
  minima_.merge_packed(unpacker);
}

void Summary::report(std::size_t starts, Result& result) const {
  const int n = plan_->n;
  std::size_t finished = 0;
  for (std::size_t i = 0; i < totals_.statuses.size(); ++i) {
    finished += totals_.statuses[i];
    if (totals_.statuses[i] > 0) result.statuses[static_cast<Status>(i)] = totals_.statuses[i];
  }
  if (finished < starts) result.statuses[Status::cancelled] = starts - finished;
  result.work = totals_.work;
  result.best = best_.solution(*plan_);
  result.lowest = lowest_.solution(*plan_);
  if (result.best) {
    const double best = result.best->value, lowest = result.lowest->value;
    result.lowest_is_clearly_lower =
        best - lowest > 1e-6 * std::abs(best) + best_.record[kValueRadius];
  }
  result.minima = minima_.lowest_first();
  result.unseen =
      finished > 0 ? static_cast<double>(minima_.unique_hits()) / static_cast<double>(finished) : 1;
  for (std::size_t at = 0; at < trace_.size(); at += kTraceFields + n) {
    const Real* row = &trace_[at];
    result.traces.push_back({static_cast<std::size_t>(row[kTraceProblem]),
                             static_cast<std::size_t>(row[kTraceIteration]),
                             row[kTraceValue],
                             row[kTraceGradientNorm],
                             row[kTraceStepNorm],
                             row[kTraceDepth],
                             {row + kTraceFields, row + kTraceFields + n}});
  }
}

}  // namespace superlin::detail
