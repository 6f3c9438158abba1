#include "minimize/family.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "engine/dispatch/plan.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/parts.hpp"

namespace superlin::detail {
namespace {

using enum core::interior::ResultCell;

/// For a row whose start is not complete, where no count is given.
constexpr std::size_t kUsualSamples = 32;
/// A part has at most so many solves, and so many numbers in each of its columns.
constexpr std::size_t kMostSolvesInAPart = 1 << 17, kMostNumbersInAPart = 1 << 21;
/// All threads together hold as much as so many of the largest parts.
constexpr std::size_t kPartsInMemory = 4;
constexpr std::size_t kMostDepth = 16;

Starts mirrored_points(const Starts& given, const Context& context, Mirrors& mirrors) {
  return {context.mirror(given.points, mirrors),
          given.count,
          given.box,
          given.sampler,
          given.seed,
          given.log_scale};
}

/// Each row's best solve, and how many of its solves converged to that value.
InteriorSolves best_of_rows(const InteriorSolves& solves, std::uint32_t* hits) {
  InteriorSolves best(*solves.shape, solves.has_slopes);
  std::vector<std::size_t> chosen;
  for (std::size_t first = 0, end = 0; first < solves.size(); first = end) {
    std::size_t leader = first;
    for (end = first; end < solves.size() && solves.rows[end] == solves.rows[first]; ++end) {
      // A row that was cut short has no answer yet, as a later start might have been better.
      const bool is_cancelled = solves.status(end) == Status::cancelled;
      if (is_cancelled ||
          (solves.status(leader) != Status::cancelled && solves.is_better(end, solves, leader) &&
           (!solves.converged(leader) || solves.is_clearly_below(end, solves, leader))))
        leader = end;
    }
    std::uint32_t& count = *hits++ = 0;
    for (std::size_t k = first; k < end && solves.converged(leader); ++k)
      count += solves.converged(k) && !solves.is_clearly_below(leader, solves, k) ? 1 : 0;
    best.rows.push_back(solves.rows[first]);
    chosen.push_back(leader);
  }
  best.clear_results();
  for (std::size_t k = 0; k < chosen.size(); ++k)
    best.adopt(k, solves, chosen[k]), best.charge(k, solves, chosen[k]);
  return best;
}

/// Solves some of the answers again from where they are, and takes the sensitivities of those that
/// stay there.
void take_sensitivities(const InteriorSolver& solver, InteriorSolves& best, bool at_kinks,
                        const std::function<void(InteriorSolves&)>& solve) {
  constexpr double kSameAnswer = 1e-5;
  const core::interior::Shape& shape = solver.plan().shape();
  InteriorSolves again(shape, true);
  std::vector<std::size_t> chosen;
  for (std::size_t k = 0; k < best.size(); ++k) {
    if (!best.converged(k) || (best.at(k, kIsOnKink) != 0) != at_kinks) continue;
    if (shape.constants > 0 && !std::isnan(best.of(best.value_slopes, k)[0])) continue;
    chosen.push_back(k);
    again.add(best.rows[k], best.of(best.x, k));
    std::ranges::copy(best.of(best.multipliers, k), std::back_inserter(again.multipliers));
  }
  if (!chosen.empty()) solve(again);
  const std::size_t constants = shape.constants, width = constants * shape.reported;
  const double share = std::max(kSameAnswer, 100 * solver.settings.tolerance);
  for (std::size_t at = 0; at < chosen.size(); ++at) {
    const std::size_t k = chosen[at];
    if (again.status(at) == Status::cancelled) best.set_status(k, Status::cancelled);
    // At an answer, a variable's length may have shrunk to the error that its tolerance left.
    constexpr double kLeftError = 1e-6;
    bool is_same = again.converged(at);
    for (int i = 0; i < shape.n && is_same; ++i)
      is_same = std::abs(again.of(again.x, at)[i] - best.of(best.x, k)[i]) <=
                share * again.of(again.lengths, at)[shape.group[i]] +
                    kLeftError * std::abs(best.of(best.x, k)[i]);
    if (!is_same) continue;
    std::ranges::copy(again.of(again.value_slopes, at), best.value_slopes.data() + k * constants);
    std::ranges::copy(again.of(again.x_slopes, at), best.x_slopes.data() + k * width);
  }
}

/// For answers that came without them. Newton's method on each active set gives its verdict again.
void add_sensitivities(InteriorSolver solver, InteriorSolves& best) {
  constexpr int kMostSteps = 10;
  best.has_slopes = true;
  best.value_slopes.assign(best.size() * best.shape->constants, std::nan(""));
  best.x_slopes.assign(best.value_slopes.size() * best.shape->reported, std::nan(""));
  core::interior::Settings how = solver.from_answers();
  // Very near a minimum the variables' lengths shrink to their rounding, so a second try begins
  // further off.
  for (const double nudge : {0.0, 1e-3}) {
    take_sensitivities(solver, best, false, [&](InteriorSolves& again) {
      for (double& x : again.starts) x += nudge * x;
      core::interior::Settings briefly = how;
      briefly.max_iterations = kMostSteps;
      solver.run(again, briefly);
    });
  }
  how.opening = core::interior::Opening::barrier;
  if (solver.solve_lifted)
    take_sensitivities(solver, best, true,
                       [&](InteriorSolves& again) { solver.solve_lifted(again, how); });
}

/// A missing constant may lie in a branch that is never taken, but its row has no answer.
void discard_rows_with_missing(const Rows& constants, InteriorSolves& best) {
  const InteriorSolves blank = [&] {
    InteriorSolves one(*best.shape, best.has_slopes);
    one.rows = {0};
    one.clear_results();
    one.set_status(0, Status::non_finite);
    return one;
  }();
  for (std::size_t k = 0; k < best.size(); ++k) {
    if (std::any_of(constants[best.rows[k]], constants[best.rows[k]] + best.shape->constants,
                    [](double constant) { return std::isnan(constant); }))
      best.adopt(k, blank, 0);
  }
}

}  // namespace

FamilyInputs::FamilyInputs(const std::vector<std::string>& names, std::size_t constant_count,
                           const Numbers& given_constants, const Starts& given,
                           const SolveOptions& options, const Context& context, bool needs_start)
    : given_starts(mirrored_points(given, context, mirrors)),
      given_bounds(context.mirror(options.bounds, mirrors)),
      bounds(given_bounds, names, size, "bounds") {
  check_solver(options.solver);
  if (options.depth > kMostDepth) refuse("depth = {}: the limit is {}", options.depth, kMostDepth);
  if (options.solver.method == Method::trajectory)
    refuse("method = trajectory: it follows one function, and takes no family");
  if (options.results_on_device && given_constants.device_view().empty())
    refuse("results_on_device: the constants must be on a GPU");
  const Numbers mirrored = context.mirror(given_constants, mirrors, true);
  constants =
      size.rows_of(given_constants.device_view().empty() ? given_constants.view() : mirrored.view(),
                   constant_count, "constants");
  const std::span<const double> points = given_starts.points.view();
  if (!points.empty()) size.rows_of(points, names.size(), "starts");

  const auto plan = [&] {
    starts = source_.emplace(given_starts, bounds, names).plan_fits(size, size.rows());
  };
  plan();
  bool is_complete = true;
  const std::size_t distinct_rows = starts.given.stride > 0 ? size.rows() : bounds.rows;
  for (std::size_t row = 0; row < distinct_rows && needs_start; ++row) {
    for (int i = 0; i < starts.n; ++i) {
      if (!std::isnan(starts.given_or_fixed(row, i))) continue;
      is_complete = false;
      if (!starts.box.is_closed(row, i))
        refuse("no start for {}{}: give it one, or a finite box or bounds to sample",
               printable(names[i]), distinct_rows > 1 ? fmt::format(" in row {}", row + 1) : "");
    }
  }
  if (given.count == 0 && !is_complete) given_starts.count = kUsualSamples, plan();
  starts.sampling.count = given_starts.count;
  starts.asked_for_samples = given.count > 0;
}

// Where no box says otherwise, samples lie about the start, within its own size or 1.
double FamilyInputs::sample(std::size_t row, int i, double given, double fraction) const {
  const core::Box& box = starts.box;
  const bool has_own_box = std::isfinite(box.low[i]) && std::isfinite(box.high[i]);
  if (!std::isnan(given) && !has_own_box && (box.is_given || !starts.asked_for_samples))
    return given;
  if (box.is_closed(row, i)) return box.place(row, i, fraction);
  const double reach = std::max(std::abs(given), 1.0);
  const auto [low, high] = box.range(row, i);
  const double centre = core::clamped(given, low, high);
  return core::between(std::max(low, centre - reach), std::min(high, centre + reach), fraction);
}

Solutions solve_rows(const FamilyKind& kind, Runner& runner, RowRange rows,
                     const FamilyInputs& inputs, bool sensitivities) {
  const core::interior::Shape& shape = kind.shape();
  const std::size_t starts = kind.starts_of_a_row(), width = shape.n + shape.m;
  const std::size_t slopes = sensitivities ? std::size_t{1} * shape.reported * shape.constants : 0;
  require_memory(8 * static_cast<double>(rows.size()) * static_cast<double>(width + slopes + 4) +
                     32 * static_cast<double>(starts) * static_cast<double>(width + kResultCells),
                 "the results of all rows");
  Solutions solutions;
  resize_unwritten(solutions.status, rows.size()), resize_unwritten(solutions.value, rows.size());
  resize_unwritten(solutions.violation, rows.size()), resize_unwritten(solutions.hits, rows.size());
  resize_unwritten(solutions.iterations, rows.size());
  resize_unwritten(solutions.dvalue, sensitivities ? rows.size() * shape.constants : 0);
  kind.make_room(rows.size(), solutions);
  // With many starts, only each row's best needs them.
  const bool has_own_slopes = sensitivities && starts <= 2 && kind.solves_by_interior_point();
  std::mutex mutex;
  const auto solve_part = [&](Runner& own, RowRange part) {
    InteriorSolves solves(shape, has_own_slopes);
    kind.add_starts(own, {rows.first + part.first, rows.first + part.end}, solves);
    kind.solves_by_interior_point() ? kind.interior_solver(own).solve(solves)
                                    : solve_by_penalty(own, solves, own.solver().max_iterations);
    double iterations = 0, all_rounds = 0;
    for (std::size_t k = 0; k < solves.size(); ++k)
      iterations += solves.at(k, kIterations), all_rounds += solves.at(k, kRounds);
    const bool has_one_start = solves.size() == part.size();
    if (!has_one_start) solves = best_of_rows(solves, &solutions.hits[part.first]);
    if (sensitivities && !has_own_slopes) add_sensitivities(kind.interior_solver(own), solves);
    discard_rows_with_missing(inputs.constants, solves);
    for (std::size_t k = 0, row = part.first; k < solves.size(); ++k, ++row) {
      solutions.status[row] = solves.status(k);
      solutions.value[row] = solves.value(k);
      solutions.violation[row] = solves.at(k, kViolation);
      solutions.iterations[row] = static_cast<std::uint32_t>(solves.at(k, kIterations));
      if (has_one_start) solutions.hits[row] = solves.converged(k) ? 1 : 0;
    }
    if (sensitivities)
      std::ranges::copy(solves.value_slopes,
                        solutions.dvalue.data() + part.first * shape.constants);
    kind.write(own, solves, part.first, solutions);
    const auto rounds = static_cast<std::size_t>(all_rounds);
    const std::scoped_lock lock(mutex);
    solutions.work += {static_cast<std::size_t>(iterations), rounds, rounds, rounds};
  };
  const std::size_t most = std::max<std::size_t>(
      std::min(kMostSolvesInAPart, kMostNumbersInAPart / (width + slopes)) / starts, 1);
  runner.total = std::max<std::size_t>(rows.size(), 1);
  in_parts(runner, rows.size(), {most, kPartsInMemory * most},
           kind.threads(runner, rows.size() * starts), solve_part);
  return solutions;
}

void finish_family(const FamilyInputs& inputs, const SolveOptions& options, const Context& context,
                   Outcome outcome, Solutions& solutions) {
  gather(
      context, outcome,
      [&](Packer& packer) { for_each_column(solutions, packer), packer(solutions.work); },
      [&](Unpacker& unpacker) {
        Work work;
        for_each_column(solutions, unpacker), unpacker(work);
        solutions.work += work;
      });
  outcome.report(solutions);
  std::array<std::size_t, static_cast<int>(Status::skipped) + 1> counts{};
  for (const Status status : solutions.status) ++counts[static_cast<int>(status)];
  for (std::size_t k = 0; k < counts.size(); ++k) {
    if (counts[k] > 0) solutions.statuses[static_cast<Status>(k)] = counts[k];
  }
  const std::size_t rows = solutions.status.size();
  if (options.solver.progress && !solutions.statuses.contains(Status::cancelled))
    options.solver.progress(rows, rows);
  if (!options.results_on_device || solutions.on_device.x) return;
  Solutions::OnDevice& there = solutions.on_device;
  there.device = inputs.mirrors.device();
  for (const auto& [to, from] :
       {std::pair(&there.x, &solutions.x), std::pair(&there.dvalue, &solutions.dvalue),
        std::pair(&there.dx, &solutions.dx)}) {
    if (from->empty()) continue;
    *to = context.module().allocate(there.device, from->size());
    context.module().copy(there.device, to->get(), from->data(), from->size() * sizeof(double));
    *from = {};
  }
}

}  // namespace superlin::detail
