#include "fit/shared/shared.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "inference/errors.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/remedies/smoothing.hpp"
#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostSteps = 300;
/// Curves with no minimum are looked for after so many steps, and at each doubling.
constexpr std::size_t kFirstSifting = 4, kStepsWithoutFailures = 24;
/// The widths of the kinks' smoothing, as shares of their typical distance. The bold first one can
/// wash out the very minimum that the fit was in, so the other is tried where it ends higher.
constexpr double kFirstWidths[] = {1e-2, 1e-5}, kLastWidth = 1e-8;
constexpr double kFirstBarrier = 1e-3, kLastBarrier = 1e-9, kPathStep = 0.1;
/// What the end of a path may add to the value, in log-likelihood.
constexpr double kPathSlack = 1e-4;
/// A path may end within this factor of its last mu.
constexpr double kSettledPath = 300;

class ProjectedFrames final : public KnownFrames {
 public:
  explicit ProjectedFrames(const SharedCost::Point& point) : point_(point) {}
  [[nodiscard]] bool has(std::size_t fit) const override { return point_.is_projected[fit] != 0; }
  std::size_t write(std::size_t fit, const Frame& frame, double* cells) const override {
    cells[frame.value()] = point_.curves.value[fit];
    cells[frame.magnitude()] = 2 * point_.curves.value[fit];
    point_.basis->write_matrix(&point_.curves.x[fit * frame.variables], cells + frame.hessian());
    return point_.points[fit];
  }

 private:
  const SharedCost::Point& point_;
};

}  // namespace

SharedFit::SharedFit(Sharing& sharing, SubBatch starts, std::vector<double> shared)
    : cost(sharing, std::move(starts), std::move(shared)),
      lower_(sharing.lower),
      upper_(sharing.upper) {
  cost.begin();
}

void SharedFit::solve_reduced(std::size_t most_steps) {
  Sharing& sharing = cost.sharing();
  const Solver& asked = sharing.curve_runner.solver();
  const bool is_constrained = !sharing.reduced->batch.function->constraints.empty();
  const Solver solver{
      .max_iterations = asked.max_iterations != kAutomaticIterations || is_constrained
                            ? asked.max_iterations
                            : most_steps,
      .tolerance = sharing.curves.spec.tolerance,
      .device = Device::cpu};
  SubBatch sub_batch;
  sub_batch.add(0, cost.at().shared);
  sub_batch.lower = lower_;
  sub_batch.upper = upper_;
  // Every member of a communicator takes these steps, and they divide the curves' solves.
  Runner runner(sharing.reduced->batch, solver, {});
  sharing.current = &cost;
  solve_constrained(runner, sub_batch);
  status_ = sharing.curve_runner.go_on() ? sub_batch.status[0] : Status::cancelled;
  is_feasible_ = sub_batch.has_usable_value(0);
  iterations_ += sub_batch.iterations[0];
  if (is_constrained) violation_ = sub_batch.violation[0];
  if (!has_value(status_)) return;
  // The curves come to those values from elsewhere now, and one may fail on the way.
  if (std::isnan(cost.evaluate(sub_batch.x).value)) {
    status_ = std::isnan(value()) ? Status::non_finite : Status::stalled;
    return;
  }
  cost.move_to(sub_batch.x);
}

// The verdict comes from curves that are solved in full.
void SharedFit::solve_jointly() {
  solve_reduced(kMostSteps);
  if (has_value(status_) && cost.solve_own()) solve_reduced(kMostSteps);
  if (has_value(status_)) cost.solve_own();
}

/// The recovery of a single fit, for the joint one: minimises a variant of the cost as its mu goes
/// to 0. It keeps the end, and returns true, only if that has converged and is no higher.
bool SharedFit::follow_path(Variant variant, double first_mu, double last_mu) {
  Sharing& sharing = cost.sharing();
  SharedFit path = *this;
  std::optional<SharedFit> end;
  for (double mu = first_mu;
       mu > last_mu * kPathStep * 2 && has_value(path.status_) && sharing.use(variant, mu);
       mu *= kPathStep) {
    path.cost.refresh();
    path.solve_jointly();
    // The sharpest widths can be beyond what the factor resolves.
    if (path.status_ == Status::converged && mu < kSettledPath * last_mu) end = path;
  }
  sharing.use(Variant::plain);
  if (!end) return false;
  end->cost.refresh();
  const double unit =
      likelihood_unit(sharing.curves, value(), static_cast<std::size_t>(cost.points()));
  if (!(end->value() <= value() + kPathSlack * unit)) return false;
  *this = std::move(*end);
  is_on_kink_ = true;
  return true;
}

bool SharedFit::is_stuck() const {
  return status_ == Status::stalled ||
         (status_ == Status::max_iterations &&
          cost.sharing().curve_runner.solver().max_iterations == kAutomaticIterations);
}

void SharedFit::descend() {
  is_on_kink_ = false;
  solve_jointly();
  if (!is_stuck()) return;
  const Batch& curves = cost.sharing().curves;
  if (curves.spec.kinks) {
    const double scale = kink_scale(curves, cost.at().curves.rows, cost.at().curves.x);
    for (const double width : kFirstWidths) {
      if (follow_path(Variant::smoothed, width * scale, kLastWidth * scale)) return;
    }
  }
  if (curves.spec.has_edge) follow_path(Variant::barrier, kFirstBarrier, kLastBarrier);
}

void SharedFit::descend_sifting() {
  const Sharing& sharing = cost.sharing();
  const bool may_pause = sharing.curve_runner.solver().max_iterations == kAutomaticIterations &&
                         sharing.reduced->batch.function->constraints.empty() &&
                         sharing.curves.spec.raised_by == 0;
  for (std::size_t steps = cost.failures() > 0 ? kFirstSifting : kStepsWithoutFailures;
       may_pause && steps < kMostSteps / 2; steps *= 2) {
    solve_reduced(steps);
    if (!has_value(status_) || cost.failures() == 0 || cost.has_only_failures()) break;
    cost.solve_own();
    cost.leave_out_failures();
  }
  descend();
}

// A curve that was left out on the way may have a minimum at the final values.
void SharedFit::finish() {
  const auto sift = [&] {
    while (has_value(status_) &&
           (cost.leave_out_failures() || (is_stuck() && cost.leave_out_unsettled_groups(status_))))
      descend_sifting();
    if (status_ == Status::converged && cost.included() > 0 && cost.has_only_failures())
      status_ = Status::singular;
  };
  sift();
  if (!has_value(status_) || !cost.try_starts(cost.left_out(), true)) return;
  descend_sifting();
  sift();
}

Side::Found SharedFit::solve_holding(std::size_t fit, std::size_t parameter, double value) {
  if (is_shared(parameter)) {
    const std::size_t v = value_of(fit, parameter);
    std::vector<double> moved = cost.at().shared;
    moved[v] = lower_[v] = upper_[v] = value;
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
  Sharing sharing(replicate, runner, cost.sharing().map);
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
  const ProjectedFrames frames(at);
  FitRange with_frames = range;
  with_frames.known = &frames;
  measure_errors(with_frames, included, result);
}

}  // namespace superlin::detail
