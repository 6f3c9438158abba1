#include "minimize/summary.hpp"

#include <algorithm>
#include <cmath>

#include "core/trace.hpp"

namespace superlin::detail {

/// A result that is lower than the best by this share of it earns a warning.
constexpr double kClearlyLower = 1e-6;
/// Relative, where a result comes without its own.
constexpr double kTypicalRadius = 1e-6;

using enum core::TraceField;

bool Summary::Leader::offer(const Facts& other, std::span<const double> other_x) {
  const auto rank = [&](const Facts& of) {
    const bool unconverged = of.status != Status::converged;
    return std::tuple(of.is_feasible ? 0 : of.violation, prefers_converged && unconverged, of.value,
                      unconverged, of.start);
  };
  if (!std::isfinite(other.value) || (!x.empty() && rank(facts) < rank(other))) return false;
  facts = other;
  x.assign(other_x.begin(), other_x.end());
  return true;
}

std::optional<Solution> Summary::Leader::solution() const {
  if (x.empty()) return std::nullopt;
  return Solution{facts.start, facts.status, facts.value,     facts.iterations,
                  x,           facts.kink,   facts.violation, multipliers};
}

void Summary::offer(const core::Verdict<double>& verdict, const double* point, std::size_t start,
                    std::size_t hits) {
  const auto status = static_cast<Status>(verdict.status.code);
  const bool converged = status == Status::converged;
  const Leader::Facts facts{verdict.value, verdict.value_radius,
                            start,         static_cast<std::size_t>(verdict.iterations),
                            status,        converged && verdict.on_kink};
  const std::span<const double> x(point, spec_->n);
  best_.offer(facts, x);
  lowest_.offer(facts, x);
  if (converged && hits > 0)
    minima_.add({facts.value, facts.value_radius, start, hits, facts.kink, problem_of(start)},
                point);
}

std::size_t Summary::problem_of(std::size_t row) const {
  if (constants_.stride == 0) return 0;
  return std::hash<std::string_view>()(
      {reinterpret_cast<const char*>(constants_[row]), width_ * sizeof(double)});
}

void Summary::add(const Block& block) {
  for (std::size_t k = 0; k < block.count; ++k) {
    const std::size_t index = block.ranking.size() == block.count ? block.ranking[k] : k;
    if (block.results.status[index] == Status::cancelled) continue;
    const core::Verdict<double> verdict = block.results.verdict(index);
    totals_.add(verdict);
    offer(verdict, block.results.x(index).data(), block.first + index, 1);
  }
  add_trace(block.trace);
}

void Summary::add_totals(const core::Totals& totals) {
  totals_.merge(totals, [](core::Bits& own, core::Bits other) { own += other; });
}

void Summary::add(const ReducedResults& reduced) {
  add_totals(reduced.totals);
  const bool is_one_problem = constants_.stride == 0;
  for (const core::Record* found : reduced.findings)
    offer(found->verdict, found->cells(), reduced.first + found->index,
          is_one_problem ? found->count : 0);
  // A device merges minima whatever their constants, and keeps no radii for the starts.
  const std::size_t n = spec_->n;
  std::vector<double> point(2 * n);
  for (std::size_t k = 0; k < reduced.count && !is_one_problem; ++k) {
    if (static_cast<Status>(reduced.starts.status[k]) != Status::converged) continue;
    const double value = reduced.starts.value[k];
    for (std::size_t i = 0; i < n; ++i)
      point[n + i] =
          kTypicalRadius * (std::abs(point[i] = reduced.starts.x[k * n + i]) + kTypicalRadius);
    minima_.add({value, kTypicalRadius * kTypicalRadius * (std::abs(value) + 1), reduced.first + k,
                 1, false, problem_of(reduced.first + k)},
                point.data());
  }
  add_trace(reduced.trace);
}

void Summary::add(const SubBatch& sub_batch, std::size_t first, std::span<const double> trace) {
  const std::size_t n = spec_->n, count = sub_batch.multipliers.size() / sub_batch.size();
  std::vector<double> point(2 * n);
  for (std::size_t k = 0; k < sub_batch.size(); ++k) {
    const Status status = sub_batch.status[k];
    if (status == Status::cancelled) continue;
    status == Status::infeasible ? ++infeasible_ : ++totals_.statuses[static_cast<int>(status)];
    const bool converged = status == Status::converged;
    const Leader::Facts facts{sub_batch.value[k],
                              sub_batch.value_radius[k],
                              first + k,
                              sub_batch.iterations[k],
                              status,
                              converged && sub_batch.on_kink[k] != 0,
                              count == 0 || sub_batch.is_feasible[k] != 0,
                              count == 0 ? 0 : sub_batch.violation[k]};
    std::copy_n(&sub_batch.radius[k * n], n, std::copy_n(&sub_batch.x[k * n], n, point.begin()));
    for (Leader* leader : {&best_, &lowest_}) {
      if (leader->offer(facts, std::span(point).first(n)))
        leader->multipliers.assign(sub_batch.multipliers.data() + k * count,
                                   sub_batch.multipliers.data() + (k + 1) * count);
    }
    if (converged)
      minima_.add({facts.value, facts.value_radius, facts.start, 1, facts.kink,
                   problem_of(sub_batch.rows[k])},
                  point.data());
  }
  add_totals({{},
              sub_batch.work.iterations,
              sub_batch.work.gradients,
              sub_batch.work.hessians,
              sub_batch.work.factorisations,
              0});
  add_trace(trace);
}

Iterate iterate_in(const double* row, std::size_t n) {
  return {static_cast<std::size_t>(row[kTraceProblem]),
          static_cast<std::size_t>(row[kTraceIteration]),
          row[kTraceValue],
          row[kTraceGradientNorm],
          row[kTraceStepNorm],
          row[kTraceDepth],
          {row + kTraceFields, row + kTraceFields + n}};
}

void Summary::add_trace(std::span<const double> trace) {
  const std::size_t width = kTraceFields + spec_->n;
  std::vector<const double*> rows;
  for (std::size_t at = 0; at < trace.size(); at += width) rows.push_back(&trace[at]);
  std::ranges::stable_sort(rows, {}, [](const double* row) { return row[kTraceProblem]; });
  for (std::size_t k = 0; k < rows.size(); ++k) {
    // A start that was drawn again begins anew.
    const bool redrawn = k + 1 < rows.size() &&
                         rows[k + 1][kTraceProblem] == rows[k][kTraceProblem] &&
                         rows[k + 1][kTraceIteration] == 0;
    if (!redrawn) trace_.insert(trace_.end(), rows[k], rows[k] + width);
  }
}

void Summary::merge(const Summary& later) {
  add_totals(later.totals_);
  for (const auto leader : {&Summary::best_, &Summary::lowest_}) {
    const Leader& other = later.*leader;
    (this->*leader).offer(other.facts, other.x);
  }
  minima_.merge(later.minima_);
  trace_.insert(trace_.end(), later.trace_.begin(), later.trace_.end());
}

void Summary::pack(Packer& packer) const {
  packer(totals_);
  for (const Leader* leader : {&best_, &lowest_}) {
    packer(leader->facts);
    packer(leader->x);
  }
  packer(trace_);
  minima_.pack(packer);
}

void Summary::merge_packed(Unpacker& unpacker) {
  const std::vector<double> no_direction;
  Summary later(*spec_, Distinct::point, no_direction);
  unpacker(later.totals_);
  for (Leader* leader : {&later.best_, &later.lowest_}) {
    unpacker(leader->facts);
    unpacker(leader->x);
  }
  unpacker(later.trace_);
  merge(later);
  minima_.merge_packed(unpacker);
}

void Summary::report(std::size_t starts, Result& result) const {
  const int n = spec_->n;
  std::size_t finished = infeasible_;
  if (infeasible_ > 0) result.statuses[Status::infeasible] = infeasible_;
  for (std::size_t i = 0; i < std::size(totals_.statuses); ++i) {
    finished += totals_.statuses[i];
    if (totals_.statuses[i] > 0) result.statuses[static_cast<Status>(i)] = totals_.statuses[i];
  }
  if (finished < starts) result.statuses[Status::cancelled] = starts - finished;
  result.minimisations = finished;
  result.work = {totals_.iterations, totals_.gradients, totals_.hessians, totals_.factorisations};
  result.best = best_.solution();
  result.lowest = lowest_.solution();
  if (result.best) {
    const double best = result.best->value, lowest = result.lowest->value;
    result.lowest_is_clearly_lower =
        best - lowest > kClearlyLower * std::abs(best) + best_.facts.value_radius;
  }
  result.minima = minima_.lowest_first();
  result.unseen =
      finished > 0 ? static_cast<double>(minima_.unique_hits()) / static_cast<double>(finished) : 1;
  for (std::size_t at = 0; at < trace_.size(); at += kTraceFields + n)
    result.traces.push_back(iterate_in(&trace_[at], n));
  if (!std::ranges::is_sorted(result.traces, {}, &Iterate::start))
    std::ranges::stable_sort(result.traces, {}, &Iterate::start);
}

}  // namespace superlin::detail
