#include "run/smoothing.hpp"

#include <algorithm>
#include <cmath>

#include "program/kinks.hpp"
#include "core/probe.hpp"

namespace superlin::detail {
namespace {

using namespace rules;

/// The first width, as a share of the kinks' scale. The bolder one can wash out the very minimum
/// that x was in, so the other is tried where it ends higher.
constexpr Real kBoldness[] = {1e-2, 1e-6};
constexpr Real kSharpening = 0.1;
/// A kink this many widths away no longer holds the minimiser.
constexpr Real kHoldingRange = 100;
/// The walk ends once f and x have settled to these shares of their sizes.
constexpr Real kValueTolerance = 1e-10, kPointTolerance = 1e-7;
/// Or at these shares of the kinks' scale, and of the numbers that cancel in them.
constexpr Real kLeastWidth = 1e-12, kRoundingWidth = 1e4 * kEpsilon;

}  // namespace

Smoothing::Smoothing(const Job& job, const Rerun& smoothed, const Rerun& plain, Block& block,
                     const std::function<bool()>& go_on)
    : job_(job),
      smoothed_(smoothed),
      plain_(plain),
      block_(block),
      go_on_(go_on),
      surveyor_(job, Form::survey),
      evaluator_(job, Form::plain) {}

std::span<Real> Smoothing::x_of(Standing& problem) const {
  return std::span(problem.record).subspan(job_.plan.x, job_.plan.n);
}

Smoothing::Survey Smoothing::survey(std::uint32_t index, std::span<const Real> x, Real range) {
  const Frame& frame = surveyor_.frame();
  const Real* cells = surveyor_.at(job_.row_of(block_.first + index), x, range);
  const Real *sums = cells + frame.extra(), count = std::max(sums[kSurveyCount], 1.0);
  return {cells[frame.value()], cells[frame.magnitude()], sums[kSurveyCount],
          sums[kSurveyGap] / count, sums[kSurveySize] / count};
}

Smoothing::Walk Smoothing::begin(std::uint32_t index, Real boldness) {
  Walk walk(job_, block_, index);
  const std::size_t n = job_.plan.n;
  const Survey here = survey(index, x_of(walk), kHuge),
               at_start = survey(index, {&block_.starts[index * n], n}, kHuge);
  Real scale = std::max({here.gap, 1e-3 * here.size, 1e-2 * at_start.gap});
  if (!std::isnormal(scale)) scale = 1;
  walk.mu = std::max(boldness * scale, kRoundingWidth * here.size);
  walk.least_mu = kLeastWidth * std::min(scale, 1.0);
  return walk;
}

/// Near its end the minimiser moves in proportion to the width.
void Smoothing::extrapolate(Walk& walk, Real share) const {
  const std::size_t row = job_.row_of(block_.first + walk.index);
  const std::span<Real> x = x_of(walk);
  for (std::size_t i = 0; i < walk.earlier.size(); ++i) {
    x[i] = std::clamp(walk.last[i] + share * (walk.last[i] - walk.earlier[i]), job_.lower[row][i],
                      job_.upper[row][i]);
  }
}

/// After the solve at one width. False where the walk is over.
bool Smoothing::sharpen(Walk& walk) {
  const std::span<Real> x = x_of(walk);
  const Real status = walk.record[kStatus];
  if (status == status::max_iterations || status == status::unbounded ||
      status == status::non_finite)
    return false;
  const Survey here = survey(walk.index, x, kHoldingRange * walk.mu);
  walk.left_kinks = here.count == 0;
  walk.error = std::abs(walk.record[kValue] - here.value);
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

/// Gives the record the values of f itself, at no width at all if that is lower.
void Smoothing::settle(Walk& walk) {
  const Plan& plan = job_.plan;
  const std::span<Real> x = x_of(walk);
  if (walk.record[kStatus] == status::converged) {
    const Real value = survey(walk.index, x, 0).value;
    extrapolate(walk, kSharpening / (1 - kSharpening));
    if (!(survey(walk.index, x, 0).value <= value)) std::ranges::copy(walk.last, x.begin());
  }
  const Frame& frame = evaluator_.frame();
  const Real* cells = evaluator_.at(job_.row_of(block_.first + walk.index), x);
  walk.record[kValue] = cells[frame.value()];
  walk.record[kMagnitude] = cells[frame.magnitude()];
  walk.record[kValueRadius] += 10 * walk.error;
  if (plan.fit) std::copy_n(cells + frame.hessian(), plan.entries, &walk.record[plan.hessian]);
  for (std::size_t i = 0; i < walk.earlier.size() && !plan.fit; ++i)
    walk.record[plan.radius + i] += 10 * std::abs(walk.last[i] - walk.earlier[i]);
}

/// Returns whether the problem is done with.
bool Smoothing::replace(Walk& walk) {
  const Real* before = &block_.records[walk.index * walk.record.size()];
  const Real status = walk.record[kStatus], value = walk.record[kValue];
  const Real slack =
      status == status::converged ? kValueTolerance * before[kMagnitude] + 10 * walk.error : 0;
  if (!(value < before[kValue] + slack) &&
      !(status == status::converged && value == before[kValue]))
    return false;
  walk.write_to(block_);
  return status != status::stalled && status != status::saddle;
}

std::vector<std::uint32_t> Smoothing::improve(std::vector<std::uint32_t> problems) {
  for (const Real boldness : kBoldness) {
    std::vector<Walk> walks;
    for (const std::uint32_t index : problems) walks.push_back(begin(index, boldness));
    std::vector<Standing*> going, leaving;
    for (Walk& walk : walks) going.push_back(&walk);
    while (!going.empty()) {
      smoothed_.run(block_, going, go_on_);
      std::erase_if(going, [&](Standing* walk) { return !sharpen(*static_cast<Walk*>(walk)); });
    }
    for (Walk& walk : walks) {
      if (walk.left_kinks) {
        walk.error = 0;
        leaving.push_back(&walk);
      } else {
        settle(walk);
      }
    }
    plain_.run(block_, leaving, go_on_);
    problems.clear();
    for (Walk& walk : walks) {
      if (!replace(walk)) problems.push_back(walk.index);
    }
  }
  return problems;
}

// A smooth slope changes in proportion to the distance across x, and a kink's does not.
bool Smoothing::has_kink(std::uint32_t index) {
  Standing problem(job_, block_, index);
  const std::span<const Real> x = x_of(problem);
  const std::size_t row = job_.row_of(block_.first + index);
  std::vector<Real> direction, moved(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    const bool inside = job_.lower[row][i] < x[i] && x[i] < job_.upper[row][i];
    const Real length = std::abs(x[i]) + 1e-2 * (problem.reach[i] > 0 ? problem.reach[i] : 1);
    direction.push_back(inside ? arbitrary(static_cast<int>(i), 0) * length : 0);
  }
  const auto slope = [&](Real distance) {
    for (std::size_t i = 0; i < x.size(); ++i) moved[i] = x[i] + distance * direction[i];
    const Real* gradient = evaluator_.at(row, moved) + evaluator_.frame().gradient();
    Real sum = 0;
    for (std::size_t i = 0; i < x.size(); ++i)
      sum += direction[i] != 0 ? gradient[i] * direction[i] : 0;
    return sum;
  };
  return std::abs(slope(1e-8) - slope(-1e-8)) > 0.3 * std::abs(slope(1e-6) - slope(-1e-6));
}

}  // namespace superlin::detail
