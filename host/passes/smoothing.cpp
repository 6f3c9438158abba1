#include "passes/smoothing.hpp"

#include <algorithm>
#include <cmath>

#include "core/probe.hpp"
#include "core/trace.hpp"
#include "program/kinks.hpp"

namespace superlin::detail {
namespace {

using Tuning = core::Tuning<double>;

/// The first width, as a share of the kinks' scale. The bolder one can wash out the very minimum
/// that x was in, so the other is tried where it ends higher.
constexpr double kBoldness[] = {1e-2, 1e-6};
constexpr double kSharpening = 0.1;
/// A kink this many widths away no longer holds the minimiser.
constexpr double kHoldingRange = 100;
/// The walk ends once f and x have settled to these shares of their sizes.
constexpr double kValueTolerance = 1e-10, kPointTolerance = 1e-7;
/// Or at these shares of the kinks' scale, and of the numbers that cancel in them.
constexpr double kLeastWidth = 1e-12, kRoundingWidth = 1e4 * Tuning::epsilon;

}  // namespace

Smoothing::Smoothing(const Batch& batch, const Rerun& smoothed, const Rerun& plain, Block& block,
                     const std::function<bool()>& go_on)
    : batch_(batch),
      smoothed_(smoothed),
      plain_(plain),
      block_(block),
      go_on_(go_on),
      surveyor_(batch, Form::survey),
      evaluator_(batch, Form::plain) {}

Smoothing::Survey Smoothing::survey(std::uint32_t index, std::span<const double> x, double range) {
  const Frame& frame = surveyor_.frame();
  const double* cells = surveyor_.at(batch_.row_of(block_.first + index), x, range);
  const double *sums = cells + frame.extra(), count = std::max(sums[kSurveyCount], 1.0);
  return {cells[frame.value()], cells[frame.magnitude()], sums[kSurveyCount],
          sums[kSurveyGap] / count, sums[kSurveySize] / count};
}

Smoothing::Walk Smoothing::begin(std::uint32_t index, double boldness) {
  Walk walk(block_, index);
  const std::size_t n = batch_.spec.n;
  const Survey here = survey(index, block_.results.x(index), Tuning::huge),
               at_start = survey(index, {&block_.starts[index * n], n}, Tuning::huge);
  double scale = std::max({here.gap, 1e-3 * here.size, 1e-2 * at_start.gap});
  if (!std::isnormal(scale)) scale = 1;
  walk.mu = std::max(boldness * scale, kRoundingWidth * here.size);
  walk.least_mu = kLeastWidth * std::min(scale, 1.0);
  return walk;
}

/// Near its end the minimiser moves in proportion to the width.
void Smoothing::extrapolate(const Walk& walk, double share) {
  const std::size_t row = batch_.row_of(block_.first + walk.index);
  const std::span<double> x = draft_.results.x(walk.index);
  for (std::size_t i = 0; i < walk.earlier.size(); ++i) {
    x[i] = std::clamp(walk.last[i] + share * (walk.last[i] - walk.earlier[i]), batch_.lower[row][i],
                      batch_.upper[row][i]);
  }
}

/// After the solve at one width. False where the walk is over.
bool Smoothing::sharpen(Walk& walk) {
  const std::span<double> x = draft_.results.x(walk.index);
  const Status status = draft_.results.status[walk.index];
  if (status == Status::max_iterations || status == Status::unbounded ||
      status == Status::non_finite)
    return false;
  const Survey here = survey(walk.index, x, kHoldingRange * walk.mu);
  walk.left_kinks = here.count == 0;
  walk.error = std::abs(draft_.results.value[walk.index] - here.value);
  walk.earlier = std::exchange(walk.last, {x.begin(), x.end()});
  bool settled = !walk.earlier.empty() && walk.error <= kValueTolerance * here.magnitude;
  for (std::size_t i = 0; i < x.size(); ++i) {
    walk.reach[i] = std::max(walk.reach[i], std::abs(x[i]));
    settled = settled && std::abs(x[i] - walk.earlier[i]) <=
                             kPointTolerance * (std::abs(x[i]) + 1e-3 * walk.reach[i]);
  }
  if (walk.left_kinks || settled || walk.mu <= std::max(walk.least_mu, kRoundingWidth * here.size))
    return false;
  walk.mu *= kSharpening;
  extrapolate(walk, kSharpening);
  if (!std::isfinite(survey(walk.index, x, 0).value)) std::ranges::copy(walk.last, x.begin());
  return true;
}

/// Gives the result the values of f itself, at no width at all if that is lower.
void Smoothing::settle(const Walk& walk) {
  const core::Spec& spec = batch_.spec;
  const std::span<double> x = draft_.results.x(walk.index);
  if (draft_.results.status[walk.index] == Status::converged) {
    const double value = survey(walk.index, x, 0).value;
    extrapolate(walk, kSharpening / (1 - kSharpening));
    if (!(survey(walk.index, x, 0).value <= value)) std::ranges::copy(walk.last, x.begin());
  }
  const Frame& frame = evaluator_.frame();
  const double* cells = evaluator_.at(batch_.row_of(block_.first + walk.index), x);
  draft_.results.value[walk.index] = cells[frame.value()];
  draft_.results.magnitude[walk.index] = cells[frame.magnitude()];
  draft_.results.value_radius[walk.index] += 10 * walk.error;
  if (spec.fit)
    std::copy_n(cells + frame.hessian(), spec.entries, draft_.results.after_x(walk.index));
  for (std::size_t i = 0; i < walk.earlier.size() && !spec.fit; ++i)
    draft_.results.after_x(walk.index)[i] += 10 * std::abs(walk.last[i] - walk.earlier[i]);
}

/// Returns whether the problem is done with.
bool Smoothing::replace(const Walk& walk) {
  const std::size_t k = walk.index, width = core::kTraceFields + batch_.spec.n;
  const Results& found = draft_.results;
  const double value = found.value[k], before = block_.results.value[k];
  const double slack = kValueTolerance * block_.results.magnitude[k] + 10 * walk.error;
  if (!(found.converged(k) ? value <= before + slack : value < before)) return false;
  block_.results.copy_row(k, found);
  block_.ranking.clear();
  for (auto row = draft_.trace.begin(); row != draft_.trace.end();
       row += static_cast<std::ptrdiff_t>(width)) {
    if (row[core::kTraceProblem] == static_cast<double>(block_.first + k))
      std::copy_n(row, width, std::back_inserter(block_.trace));
  }
  return found.status[k] != Status::stalled && found.status[k] != Status::saddle;
}

std::vector<std::uint32_t> Smoothing::improve(std::vector<std::uint32_t> problems) {
  for (const double boldness : kBoldness) {
    draft_ = block_;
    draft_.trace.clear();
    std::vector<Walk> walks;
    for (const std::uint32_t index : problems) walks.push_back(begin(index, boldness));
    std::vector<const Standing*> going, leaving;
    for (Walk& walk : walks) going.push_back(&walk);
    while (!going.empty()) {
      smoothed_.run(draft_, going, go_on_);
      std::erase_if(going, [&](const Standing* walk) {
        return !sharpen(walks[static_cast<const Walk*>(walk) - walks.data()]);
      });
    }
    for (Walk& walk : walks) {
      if (walk.left_kinks) {
        walk.error = 0;
        leaving.push_back(&walk);
      } else {
        settle(walk);
      }
    }
    plain_.run(draft_, leaving, go_on_);
    problems.clear();
    for (Walk& walk : walks) {
      if (!replace(walk)) problems.push_back(walk.index);
    }
  }
  return problems;
}

// A smooth slope changes in proportion to the distance across x, and a kink's does not.
bool Smoothing::has_kink(std::uint32_t index) {
  const Standing problem(block_, index);
  const std::span<const double> x = block_.results.x(index);
  const std::size_t row = batch_.row_of(block_.first + index);
  std::vector<double> direction, moved(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    const bool inside = batch_.lower[row][i] < x[i] && x[i] < batch_.upper[row][i];
    const double length = std::abs(x[i]) + 1e-2 * (problem.reach[i] > 0 ? problem.reach[i] : 1);
    direction.push_back(inside ? core::arbitrary(static_cast<int>(i), 0) * length : 0);
  }
  const auto slope = [&](double distance) {
    for (std::size_t i = 0; i < x.size(); ++i) moved[i] = x[i] + distance * direction[i];
    const double* gradient = evaluator_.at(row, moved) + evaluator_.frame().gradient();
    double sum = 0;
    for (std::size_t i = 0; i < x.size(); ++i)
      sum += direction[i] != 0 ? gradient[i] * direction[i] : 0;
    return sum;
  };
  return std::abs(slope(1e-8) - slope(-1e-8)) > 0.3 * std::abs(slope(1e-6) - slope(-1e-6));
}

}  // namespace superlin::detail
