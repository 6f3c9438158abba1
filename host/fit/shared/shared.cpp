#include "fit/shared/shared.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "inference/errors.hpp"
#include "solve/constraints/lagrangian.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostSteps = 300;
constexpr int kMostCornerRounds = 4;
/// A corner is looked for this many standard errors to each side. Its slope must jump by so many
/// times what curvature explains, and the other slopes by no more than this share of that.
constexpr double kCornerDistance = 1e-4, kCornerJump = 10, kCornerLeak = 0.05;

/// An entry of the diagonal of L D L^T.
double information_in(const std::vector<double>& triangle, std::size_t s) {
  double sum = triangle[s * (s + 3) / 2];
  for (std::size_t k = 0; k < s; ++k)
    sum += triangle[k * (k + 3) / 2] * std::pow(triangle[s * (s + 1) / 2 + k], 2);
  return sum;
}

}  // namespace

SharedFit::SharedFit(Sharing& sharing, SubBatch starts, std::vector<double> shared)
    : cost(sharing, std::move(starts), std::move(shared)),
      lower_(sharing.lower),
      upper_(sharing.upper) {
  cost.begin();
}

void SharedFit::solve_reduced(std::vector<double> lower, std::vector<double> upper) {
  Sharing& sharing = cost.sharing();
  const Solver& asked = sharing.curve_runner.solver();
  const bool is_constrained = !sharing.reduced.function->constraints.empty();
  const Solver solver{
      .max_iterations = asked.max_iterations != kAutomaticIterations || is_constrained
                            ? asked.max_iterations
                            : kMostSteps,
      .tolerance = sharing.curves.spec.tolerance,
      .device = Device::cpu};
  SubBatch sub_batch;
  sub_batch.add(0, cost.at().shared);
  sub_batch.lower = std::move(lower);
  sub_batch.upper = std::move(upper);
  // Every member of a communicator takes these steps, and they divide the curves' solves.
  Runner runner(sharing.reduced, solver, {});
  sharing.current = &cost;
  solve_constrained(runner, sub_batch);
  status_ = sharing.curve_runner.go_on() ? sub_batch.status[0] : Status::cancelled;
  is_feasible_ = sub_batch.has_usable_value(0);
  iterations_ += sub_batch.iterations[0];
  if (is_constrained) violation_ = sub_batch.violation[0];
  if (has_value(status_)) cost.move_to(sub_batch.x);
}

/// Whether the cost has a kink along this shared parameter alone, and rises on both sides.
bool SharedFit::is_on_corner(std::size_t s) {
  const std::vector<double> here = cost.at().shared, triangle = cost.at().triangle;
  const auto points =
      static_cast<double>(std::reduce(cost.at().points.begin(), cost.at().points.end()));
  const double curvature = information_in(triangle, s),
               distance = kCornerDistance * std::sqrt(2 * value() / points / curvature);
  if (!(here[s] - distance > lower_[s] && here[s] + distance < upper_[s])) return false;
  const auto gradient_at = [&](double move) {
    std::vector<double> moved = here;
    moved[s] += move;
    return cost.evaluate(moved).gradient;
  };
  const std::vector<double> below = gradient_at(-distance), above = gradient_at(distance);
  const double jump = above[s] - below[s];
  bool is_corner = below[s] < 0 && above[s] > 0 && jump > kCornerJump * curvature * 2 * distance;
  for (std::size_t t = 0; t < here.size(); ++t)
    is_corner = is_corner && (t == s || std::abs(above[t] - below[t]) <=
                                            kCornerLeak * jump *
                                                std::sqrt(information_in(triangle, t) / curvature));
  return is_corner;
}

// A shared breakpoint often ends on one of the points. It is held there while the others converge.
void SharedFit::follow_corners() {
  for (int round = 0; round < kMostCornerRounds &&
                      (status_ == Status::stalled || status_ == Status::max_iterations);
       ++round) {
    std::vector<double> lower = lower_, upper = upper_;
    std::vector<std::size_t> corners;
    for (std::size_t s = 0; s < lower.size(); ++s) {
      if (!is_on_corner(s)) continue;
      lower[s] = upper[s] = cost.at().shared[s];
      corners.push_back(s);
    }
    if (corners.empty()) return;
    solve_reduced(lower, upper);
    is_on_kink_ = std::ranges::all_of(corners, [&](std::size_t s) { return is_on_corner(s); });
    if (!is_on_kink_) solve_reduced(lower_, upper_);
  }
}

void SharedFit::descend() {
  is_on_kink_ = false;
  solve_reduced(lower_, upper_);
  if (cost.sharing().curves.spec.kinks) follow_corners();
}

void SharedFit::finish() {
  while (has_value(status_) && cost.leave_out_failures()) descend();
}

Side::Found SharedFit::solve_holding(std::size_t fit, std::size_t parameter, double value) {
  const std::vector<std::size_t>& shared = cost.sharing().shared;
  if (const std::size_t s = std::ranges::find(shared, parameter) - shared.begin();
      s < shared.size()) {
    std::vector<double> moved = cost.at().shared;
    moved[s] = lower_[s] = upper_[s] = value;
    cost.move_to(moved);
  } else {
    cost.hold({fit, parameter, value});
  }
  descend();
  return !is_feasible_                       ? Side::Found::nothing
         : status_ == Status::max_iterations ? Side::Found::unsure
                                             : Side::Found::minimum;
}

void SharedFit::look_around(std::span<const double> errors, std::span<const double> kicks) {
  const std::size_t n = cost.sharing().n;
  SubBatch starts;
  for (std::size_t k = 0; k < cost.size(); ++k) {
    for (const std::size_t i : cost.sharing().own) {
      if (!std::isnormal(errors[k * n + i])) continue;
      for (const double kick : kicks) {
        starts.add(k, {&cost.at().curves.x[k * n], n});
        starts.x[starts.x.size() - n + i] += kick * errors[k * n + i];
      }
    }
  }
  if (cost.try_starts(starts)) descend();
}

std::vector<double> SharedFit::refit(const Batch& replicate, Runner& runner) const {
  Sharing sharing(replicate, runner, cost.sharing().shared);
  SharedFit fit(sharing, cost.at().curves, cost.at().shared);
  fit.descend();
  if (fit.status() != Status::converged || fit.cost.included() < cost.included()) return {};
  return fit.cost.at().curves.x;
}

void SharedFit::report(const FitRange& range, FitResult& result) {
  const Sharing& sharing = cost.sharing();
  const SharedCost::Point& at = cost.at();
  std::vector<std::size_t> included;
  for (std::size_t k = 0; k < cost.size(); ++k) {
    result.dropped_points += sharing.curves.observations.size(k) - at.points[k];
    if (!sharing.whole.function->constraints.empty())
      result.violation.push_back(
          std::max(at.curves.violation.empty() ? 0 : at.curves.violation[k], violation_));
    result.status[k] = cost.is_included(k) ? status_ : at.curves.status[k];
    result.iterations[k] = iterations_;
    if (!cost.is_included(k)) continue;
    included.push_back(k);
    std::copy_n(&at.curves.x[k * sharing.n], sharing.n, &result.parameters[k * sharing.n]);
    result.kink[k] = status_ == Status::converged && (is_on_kink_ || at.curves.on_kink[k] != 0);
  }
  measure_errors(range, included, result);
}

}  // namespace superlin::detail
