#include "solve/summary.hpp"

#include <algorithm>
#include <cmath>

#include "rules/trace.hpp"

namespace superlin::detail {

using namespace rules;

void Summary::offer_best(const Real* record, std::size_t start) {
  const auto rank = [](const Real* of, std::size_t number) {
    return std::tuple(of[kStatus] != status::converged, of[kValue], number);
  };
  if (!std::isfinite(record[kValue]) ||
      (!best_.empty() && rank(best_.data(), best_start_) < rank(record, start)))
    return;
  best_.assign(record, record + plan_->work);
  best_start_ = start;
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
  offer_best(record, start);
  if (status == Status::converged)
    minima_.add({record[kValue], record[kValueRadius], start, 1}, record + plan_->x);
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
  if (!later.best_.empty()) offer_best(later.best_.data(), later.best_start_);
  minima_.merge(later.minima_);
  trace_.insert(trace_.end(), later.trace_.begin(), later.trace_.end());
}

void Summary::pack(Packer& packer) const {
  packer(totals_);
  packer(best_);
  packer(best_start_);
  packer(trace_);
  minima_.pack(packer);
}

void Summary::merge_packed(Unpacker& unpacker) {
  const std::vector<double> no_direction;
  Summary later(*plan_, Distinct::point, no_direction);
  unpacker(later.totals_);
  unpacker(later.best_);
  unpacker(later.best_start_);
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
  if (!best_.empty()) {
    const Real* x = &best_[plan_->x];
    result.best = {best_start_,
                   status_of(best_.data()),
                   best_[kValue],
                   static_cast<std::size_t>(best_[kIterations]),
                   {x, x + n}};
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
