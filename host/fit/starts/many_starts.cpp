#include "fit/starts/many_starts.hpp"

#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "engine/dispatch/starts.hpp"
#include "fit/hits.hpp"
#include "fit/staged.hpp"
#include "fit/starts/journal.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

/// Most of a search is spent far from any minimum, where a rough integration and a loose end serve.
constexpr double kRoughOdeTolerance = 1e-4, kRoughGain = 1e-4;
/// Then every end is measured at this tolerance, and those within so much log-likelihood of the
/// best go on at it.
constexpr double kFineOdeTolerance = 1e-6, kNearBest = 2;
/// A sub-batch copies the data for each start. Under constraints, its starts all end together.
constexpr std::size_t kPointsAtOnce = 1 << 21, kFewestAtOnce = 256, kMostAtOnce = 1 << 13;

Solver without_steps(Solver solver) {
  solver.max_iterations = 0;
  return solver;
}

}  // namespace

bool goes_by_many_starts(const Batch& batch, const FitOptions& options) {
  if (batch.problems != batch.group() || !options.shared.empty() || is_guessed(batch)) return false;
  return !batch.listed_starts.empty() || options.keep_starts || options.checkpoint != nullptr ||
         (batch.spec.sloppy && batch.group() > 1);
}

ManyStarts::ManyStarts(const FitRange& range)
    : range_(range),
      batch_(range.batch),
      runner_(range.runner),
      n_(range.n()),
      solver_(range.options.solver) {
  batch_.mirrors.bring_all();
  points_ = Evaluator(batch_, batch_.prepared, 1).load(0, 0);
  at_once_ = batch_.function->constraints.empty()
                 ? std::clamp(kPointsAtOnce / (points_ + 1), kFewestAtOnce, kMostAtOnce)
                 : kFewestAtOnce;
  require_memory(static_cast<double>(batch_.group()) * static_cast<double>(8 * (4 * n_ + 16)),
                 "the ends of the starts");
  ends_.rows.resize(batch_.group());
  ends_.x.resize(batch_.group() * n_, std::nan(""));
  const bool is_rough = needs_refining(range) && batch_.spec.sloppy && batch_.group() > 1;
  if (is_rough) {
    batch_.observations.source->tolerances[0] = kRoughOdeTolerance;
    solver_.tolerance = std::max(kRoughGain, batch_.spec.tolerance);
  }
  divide(ends_, [&](std::size_t first, SubBatch& share) { search(first, share); });
  if (is_rough && !runner_.is_cancelled) polish();
}

void ManyStarts::divide(SubBatch& all, const std::function<void(std::size_t, SubBatch&)>& solve) {
  Communicator* communicator = runner_.context().communicator;
  if (communicator == nullptr) return solve(0, all);
  const std::size_t first = communicator->share_begin(all.size(), communicator->rank);
  std::vector<double> no_trace;
  runner_.solve_together(
      *communicator, all, [&](SubBatch& own) { solve(first, own); }, no_trace);
}

void ManyStarts::make_room(SubBatch& sub_batch) const {
  sub_batch.clear_results(n_);
  sub_batch.clear_constrained(batch_.function->constraints.size());
}

void ManyStarts::solve(SubBatch& sub_batch, const Solver& solver) {
  if (batch_.function->constraints.empty())
    return runner_.solve(sub_batch, *batch_.function, solver);
  solve_constrained(runner_, sub_batch);
}

SubBatch ManyStarts::draw(std::span<const std::size_t> starts) {
  SubBatch drawn;
  drawn.rows.resize(starts.size());
  drawn.x.resize(starts.size() * n_);
  FitStartDrawer drawer(batch_);
  std::vector<std::size_t> open(starts.size());
  std::iota(open.begin(), open.end(), 0);
  draw_until_usable(open, [&](int attempt) {
    SubBatch sampled;
    std::erase_if(open, [&](std::size_t k) {
      const std::span<double> x(&drawn.x[k * n_], n_);
      drawer.draw(starts[k], attempt, x.data());
      const bool is_listed = starts[k] * n_ < batch_.listed_starts.size();
      bool has_sample = !is_listed && batch_.starts.is_sampled(starts[k]);
      for (std::size_t i = 0; i < n_ && is_listed; ++i) {
        const double given = batch_.listed_starts[starts[k] * n_ + i];
        if (!std::isnan(given)) x[i] = given;
        has_sample = has_sample || std::isnan(given);
      }
      if (has_sample) sampled.add(0, x);
      return !has_sample;
    });
    runner_.solve(sampled, *batch_.function, without_steps(solver_));
    std::size_t at = 0;
    std::erase_if(open, [&](std::size_t) { return sampled.status[at++] != Status::non_finite; });
  });
  return drawn;
}

void ManyStarts::search(std::size_t first, SubBatch& share) {
  make_room(share);
  EndsJournal journal(range_.options.checkpoint, share);
  std::vector<std::size_t> open;
  for (std::size_t k = 0; k < share.size(); ++k) {
    if (share.status[k] == Status::cancelled) open.push_back(first + k);
  }
  runner_.total = std::max<std::size_t>(share.size(), 1);
  for (std::span<const std::size_t> left = open; !left.empty();) {
    runner_.done = share.size() - left.size();
    if (!runner_.go_on()) return;
    const std::span<const std::size_t> starts = left.first(std::min(at_once_, left.size()));
    left = left.subspan(starts.size());
    SubBatch part = draw(starts);
    part.is_counted = true;
    part.on_end = [&](std::size_t at) {
      const std::size_t k = starts[at] - first;
      if (share.status[k] != Status::cancelled || part.status[at] == Status::cancelled) return;
      share.copy_result(k, part, at);
      journal.keep(k);
    };
    solve(part, solver_);
    for (std::size_t at = 0; at < part.size(); ++at) part.on_end(at);
  }
}

void ManyStarts::go_on_with(std::span<const std::size_t> chosen, const Solver& solver) {
  for (std::size_t begin = 0; begin < chosen.size(); begin += at_once_) {
    const auto own = chosen.subspan(begin, std::min(at_once_, chosen.size() - begin));
    SubBatch again;
    for (const std::size_t k : own) again.add(0, {&ends_.x[k * n_], n_});
    divide(again, [&](std::size_t, SubBatch& share) { solve(share, solver); });
    for (std::size_t at = 0; at < own.size(); ++at) {
      const std::size_t k = own[at];
      if (again.status[at] == Status::cancelled) continue;
      if (solver.max_iterations == 0 && has_value(again.status[at]))
        again.status[at] = ends_.status[k];
      again.iterations[at] += ends_.iterations[k];
      ends_.copy_result(k, again, at);
    }
  }
}

void ManyStarts::polish() {
  batch_.observations.source->tolerances[0] = kFineOdeTolerance;
  std::vector<std::size_t> chosen(ends_.size());
  std::iota(chosen.begin(), chosen.end(), 0);
  const auto has_failed = [&](std::size_t k) { return !ends_.has_usable_value(k); };
  std::erase_if(chosen, has_failed);
  const std::vector<double> rough = ends_.value;
  go_on_with(chosen, without_steps(solver_));
  const std::size_t best = ends_.lowest(0, ends_.size());
  const double most =
      has_failed(best) ? HUGE_VAL : ends_.value[best] + kNearBest * unit(ends_.value[best]);
  std::erase_if(chosen, [&](std::size_t k) {
    return rough[k] > most && (has_failed(k) || ends_.value[k] > most);
  });
  // Near a blow-up, the rough integration may have led a start to where the fine one fails.
  std::vector<std::size_t> misled;
  std::ranges::copy_if(chosen, std::back_inserter(misled), has_failed);
  const SubBatch starts = draw(misled);
  for (std::size_t at = 0; at < misled.size(); ++at)
    std::copy_n(&starts.x[at * n_], n_, &ends_.x[misled[at] * n_]);
  go_on_with(chosen, range_.options.solver);
}

double ManyStarts::unit(double value) const {
  return has_absolute_errors(range_.options) ? 1 : 2 * value / static_cast<double>(points_);
}

SubBatch ManyStarts::best() const {
  // Within bounds, a sloppy fit has no spike to climb, and an end that crawled may be the best.
  const bool fears_spikes = batch_.spec.raised_by > 0 && !batch_.spec.sloppy;
  const auto rank = [&](std::size_t k) {
    return std::pair(ends_.rank(k).first,
                     core::ranking_cost(ends_.value[k], static_cast<core::Status>(ends_.status[k]),
                                        fears_spikes));
  };
  std::size_t k = 0;
  for (std::size_t other = 1; other < ends_.size(); ++other) k = rank(other) < rank(k) ? other : k;
  SubBatch best;
  best.add(0, {&ends_.x[k * n_], n_});
  make_room(best);
  best.copy_result(0, ends_, k);
  if (runner_.is_cancelled) best.status[0] = Status::cancelled;
  return best;
}

void ManyStarts::report(FitResult& result) const {
  const double raised = batch_.spec.raised_by * static_cast<double>(points_);
  StartEnds ends{ends_.status, {}, ends_.x, ends_.iterations};
  Hits hits;
  result.start_costs.clear();
  for (std::size_t k = 0; k < ends_.size(); ++k) {
    const bool has_cost = has_value(ends_.status[k]);
    ends.cost.push_back(has_cost ? 2 * (ends_.value[k] - raised) : std::nan(""));
    if (!has_cost) std::fill_n(&ends.parameters[k * n_], n_, std::nan(""));
    if (!ends_.has_usable_value(k)) continue;
    hits.add(ends_.value[k], points_, batch_.wanted.absolute_sigma);
    if (batch_.wanted.hits) result.start_costs.push_back(ends.cost.back());
  }
  std::ranges::sort(result.start_costs);
  if (batch_.wanted.hits) result.hits.assign(range_.count, hits.count());
  if (range_.options.keep_starts) result.ends = std::move(ends);
}

}  // namespace superlin::detail
