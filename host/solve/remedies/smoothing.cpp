#include "solve/remedies/smoothing.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/probe.hpp"
#include "core/trace.hpp"
#include "program/kinks.hpp"
#include "solve/neighbours.hpp"

namespace superlin::detail {
namespace {

/// The kinks' scale is at least these shares of what cancels in them, and of their first distance.
constexpr double kSizeShare = 1e-3, kFirstGapShare = 1e-2;
/// A variable near 0 is measured by these shares of its reach: when it settles, and when it is
/// tested for a kink.
constexpr double kSettlingReach = 1e-3, kTestingReach = 1e-2;
/// An escape's first width, as a share of its distance from the kinks.
constexpr double kEscapeWidth = 1e-3;
/// A kink's slope changes across the short distance by this share of what it does across the long.
constexpr double kShortDistance = 1e-8, kLongDistance = 1e-6, kJumpShare = 0.3;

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
/// A walk may end at its last converged solve once within these shares of f's size, or of the
/// scale.
constexpr double kEnoughAccuracy = 1e-7, kEnoughWidth = 2e-7;
/// Around a kink that may not be convex: how far out f is tried, as a share of each variable's
/// length, and how many of those points walks begin from.
constexpr double kNeighbourDistance = 1e-4;
constexpr std::size_t kEscapeWalks = 3;
constexpr int kMostEscapes = 20, kMostSlips = 3;
constexpr double kSlipShare = 1e-4;

}  // namespace

double kink_scale(const Batch& batch, std::span<const std::size_t> fits,
                  std::span<const double> x) {
  constexpr std::size_t kMostSurveyed = 16;
  const std::size_t n = batch.spec.n;
  PointEvaluator surveyor(batch, Variant::survey);
  double count = 0, gaps = 0;
  for (std::size_t k = 0; k < fits.size(); k += fits.size() / kMostSurveyed + 1) {
    const double* sums =
        surveyor.at(fits[k], x.subspan(k * n, n), Tuning::huge) + surveyor.frame().extra();
    const double gap = std::max(sums[kSurveyGap], kSizeShare * sums[kSurveySize]);
    if (std::isfinite(gap)) count += sums[kSurveyCount], gaps += gap;
  }
  return std::isnormal(gaps / count) ? gaps / count : 1;
}

Smoothing::Smoothing(Reruns& reruns)
    : reruns_(reruns),
      batch_(reruns.batch),
      block_(reruns.block),
      holding_ranges_(block_.count),
      surveyor_(batch_, Variant::survey),
      evaluator_(batch_, Variant::plain) {}

Smoothing::Survey Smoothing::survey(std::uint32_t index, std::span<const double> x, double range) {
  const Frame& frame = surveyor_.frame();
  const double* cells = surveyor_.at(batch_.row_of(block_.first + index), x, range);
  const double *sums = cells + frame.extra(), count = std::max(sums[kSurveyCount], 1.0);
  return {cells[frame.value()],     cells[frame.magnitude()],  sums[kSurveyCount],
          sums[kSurveyGap] / count, sums[kSurveySize] / count, sums[kSurveyTouched],
          sums[kSurveyDoubtful] > 0};
}

Smoothing::Walk Smoothing::begin(std::uint32_t index, double boldness) {
  Walk walk(block_, index);
  const std::size_t n = batch_.spec.n;
  const Survey here = survey(index, block_.results.x(index), Tuning::huge),
               at_start = survey(index, {&block_.starts[index * n], n}, Tuning::huge);
  double scale = std::max({here.gap, kSizeShare * here.size, kFirstGapShare * at_start.gap});
  if (!std::isnormal(scale)) scale = 1;
  walk.mu = std::max(boldness * scale, kRoundingWidth * here.size);
  walk.scale = scale;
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

/// Whether f has fallen by far more than the last width could account for, into another basin.
bool Smoothing::has_slipped(const Walk& walk, const Survey& here) {
  return !walk.last.empty() && walk.mu < kBoldness[1] * walk.scale && walk.slips < kMostSlips &&
         survey(walk.index, walk.last, 0).value - here.value >
             kHoldingRange * walk.error + kSlipShare * here.magnitude;
}

/// After the solve at one width. False where the walk is over.
bool Smoothing::sharpen(Walk& walk) {
  const std::span<double> x = draft_.results.x(walk.index);
  const Status status = draft_.results.status[walk.index];
  if (status == Status::max_iterations || status == Status::unbounded ||
      status == Status::non_finite)
    return false;
  const Survey here = survey(walk.index, x, kHoldingRange * walk.mu);
  // The sharpest widths are beyond what the Hessian resolves.
  if (status != Status::converged && walk.has_converged &&
      (walk.error <= kEnoughAccuracy * here.magnitude || walk.mu <= kEnoughWidth * walk.scale) &&
      here.value >= survey(walk.index, walk.last, 0).value - 10 * walk.error) {
    std::ranges::copy(walk.last, x.begin());
    draft_.results.status[walk.index] = Status::converged;
    walk.mu /= kSharpening;
    return false;
  }
  if (has_slipped(walk, here)) {
    // So sharp a width can end a solve far short of the minimiser along the kinks that x has met.
    walk.mu = kBoldness[1] * walk.scale;
    walk.last.clear();
    walk.has_converged = false;
    ++walk.slips;
    return true;
  }
  walk.has_converged = status == Status::converged;
  walk.left_kinks = here.count == 0;
  walk.error = std::abs(draft_.results.value[walk.index] - here.value);
  walk.earlier = std::exchange(walk.last, {x.begin(), x.end()});
  bool settled = !walk.earlier.empty() && walk.error <= kValueTolerance * here.magnitude;
  for (std::size_t i = 0; i < x.size(); ++i) {
    walk.reach[i] = std::max(walk.reach[i], std::abs(x[i]));
    settled = settled && std::abs(x[i] - walk.earlier[i]) <=
                             kPointTolerance * (std::abs(x[i]) + kSettlingReach * walk.reach[i]);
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
  // The solve's own radius of f comes from the rounded kinks' curvature, which f does not have.
  double& radius = draft_.results.value_radius[walk.index];
  radius = std::min(radius, kEnoughAccuracy * cells[frame.magnitude()]) + 10 * walk.error;
  if (spec.fit)
    std::copy_n(cells + frame.hessian(), spec.entries, draft_.results.after_x(walk.index));
  for (std::size_t i = 0; i < walk.earlier.size() && !spec.fit; ++i)
    draft_.results.after_x(walk.index)[i] += 10 * std::abs(walk.last[i] - walk.earlier[i]);
}

void Smoothing::follow(std::vector<Walk>& walks) {
  std::vector<const WarmStart*> going, leaving;
  for (Walk& walk : walks) going.push_back(&walk);
  while (!going.empty()) {
    reruns_.run(Variant::smoothed, draft_, going);
    std::erase_if(going, [&](const WarmStart* walk) {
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
  reruns_.run(Variant::plain, draft_, leaving);
}

void Smoothing::adopt(const Walk& walk) {
  const std::size_t k = walk.index, width = core::kTraceFields + batch_.spec.n;
  block_.results.copy_row(k, draft_.results);
  block_.ranking.clear();
  holding_ranges_[k] = walk.left_kinks ? 0 : kHoldingRange * walk.mu;
  for (auto row = draft_.trace.begin(); row != draft_.trace.end();
       row += static_cast<std::ptrdiff_t>(width)) {
    if (row[core::kTraceProblem] == static_cast<double>(block_.first + k))
      std::copy_n(row, width, std::back_inserter(block_.trace));
  }
}

/// Returns whether the problem is done with.
bool Smoothing::replace(const Walk& walk) {
  const std::size_t k = walk.index;
  const Results& found = draft_.results;
  const double value = found.value[k], before = block_.results.value[k];
  const double slack = kValueTolerance * block_.results.magnitude[k] + 10 * walk.error;
  if (!(found.converged(k) ? value <= before + slack : value < before)) return false;
  adopt(walk);
  return found.status[k] != Status::stalled && found.status[k] != Status::saddle;
}

/// Returns the problems that no walk has finished.
std::vector<std::uint32_t> Smoothing::descend(std::vector<std::uint32_t> problems) {
  for (const double boldness : kBoldness) {
    if (problems.empty()) break;
    draft_ = block_;
    draft_.trace.clear();
    std::vector<Walk> walks;
    for (const std::uint32_t index : problems) walks.push_back(begin(index, boldness));
    follow(walks);
    problems.clear();
    for (Walk& walk : walks) {
      if (!replace(walk)) problems.push_back(walk.index);
    }
  }
  return problems;
}

std::vector<std::vector<double>> Smoothing::neighbours(std::uint32_t index) {
  const std::span<const double> x = block_.results.x(index);
  const std::span<const double> start(&block_.starts[index * x.size()], x.size());
  const std::size_t row = batch_.row_of(block_.first + index);
  const Survey here = survey(index, x, std::max(holding_ranges_[index], kLeastWidth));
  if (!here.is_doubtful) return {};
  Neighbourhood around{x, {}, batch_.lower[row], batch_.upper[row]};
  const double usual = std::abs(std::ranges::max(start, {}, [](double a) { return std::abs(a); }));
  bool is_on_bound = false;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double posed = start[i] != 0 ? std::abs(start[i]) : usual > 0 ? usual : 1;
    const double length = std::min(std::max(posed, std::abs(x[i])), 1.0);
    around.radius.push_back(kNeighbourDistance * length + kRoundingWidth * std::abs(x[i]));
    is_on_bound = is_on_bound || (x[i] == around.lower[i]) != (x[i] == around.upper[i]);
  }
  const auto f = [&](std::span<const double> point) { return survey(index, point, 0).value; };
  if (here.touched > 1 || is_on_bound) return lowest_neighbours(around, kEscapeWalks, true, f);
  // A lone kink that held the rounded minimum is convex there, unless f jumps.
  auto lowest = lowest_neighbours(around, 1, false, f);
  std::erase_if(lowest, [&](const auto& point) { return !(f(point) < here.value); });
  return lowest;
}

/// The width is far below the neighbour's distance from the kinks, so that it cannot hide a way
/// down that begins there.
Smoothing::Walk Smoothing::begin_beside(std::uint32_t index, std::span<const double> neighbour) {
  Walk walk = begin(index, kBoldness[1]);
  const std::span<const double> x = block_.results.x(index);
  double range = std::max(holding_ranges_[index], walk.least_mu);
  while (survey(index, x, range).count == 0 && range < Tuning::huge) range *= 10;
  const Survey here = survey(index, x, range);
  while (survey(index, neighbour, range).count < here.count && range < Tuning::huge) range *= 10;
  walk.mu = std::max(kEscapeWidth * range, kRoundingWidth * here.size);
  std::ranges::copy(neighbour, draft_.results.x(index).begin());
  return walk;
}

// Rounding averages the slopes around a kink. Where it is not convex, that average can vanish
// although f falls in some direction. Returns the problems that have moved to a lower point.
std::vector<std::uint32_t> Smoothing::escape(const std::vector<std::uint32_t>& problems) {
  std::vector<std::pair<std::uint32_t, std::vector<std::vector<double>>>> doubtful;
  for (const std::uint32_t k : problems) {
    if (!block_.results.converged(k)) continue;
    if (auto points = neighbours(k); !points.empty()) doubtful.emplace_back(k, std::move(points));
  }
  std::vector<std::uint32_t> moved;
  for (std::size_t rank = 0; rank < kEscapeWalks && !doubtful.empty(); ++rank) {
    draft_ = block_;
    draft_.trace.clear();
    std::vector<Walk> walks;
    for (const auto& [k, points] : doubtful) {
      if (rank < points.size()) walks.push_back(begin_beside(k, points[rank]));
    }
    follow(walks);
    for (const Walk& walk : walks) {
      const std::uint32_t k = walk.index;
      const Results& before = block_.results;
      const double slack = kValueTolerance * before.magnitude[k] + before.value_radius[k];
      if (!(draft_.results.value[k] < before.value[k] - slack)) continue;
      adopt(walk);
      moved.push_back(k);
      std::erase_if(doubtful, [&](const auto& entry) { return entry.first == k; });
    }
  }
  return moved;
}

std::vector<std::uint32_t> Smoothing::improve(std::vector<std::uint32_t> problems) {
  std::vector<std::uint32_t> left = descend(problems);
  for (int pass = 0; pass < kMostEscapes && !problems.empty(); ++pass) {
    problems = escape(problems);
    // An escape's width suits the kinks that it left, and is too sharp to follow others far away.
    descend(problems);
  }
  for (const std::uint32_t k : problems) {
    if (block_.results.converged(k)) block_.results.status[k] = Status::stalled;
  }
  return left;
}

// A smooth slope changes in proportion to the distance across x, and a kink's does not.
bool Smoothing::has_kink(std::uint32_t index) {
  const WarmStart problem(block_, index);
  const std::span<const double> x = block_.results.x(index);
  const std::size_t row = batch_.row_of(block_.first + index);
  std::vector<double> direction, moved(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    const bool inside = batch_.lower[row][i] < x[i] && x[i] < batch_.upper[row][i];
    const double length =
        std::abs(x[i]) + kTestingReach * (problem.reach[i] > 0 ? problem.reach[i] : 1);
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
  return std::abs(slope(kShortDistance) - slope(-kShortDistance)) >
         kJumpShare * std::abs(slope(kLongDistance) - slope(-kLongDistance));
}

}  // namespace superlin::detail
