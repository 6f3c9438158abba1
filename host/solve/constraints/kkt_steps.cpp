#include "solve/constraints/kkt_steps.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "base/parallel.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "engine/dispatch/plan.hpp"
#include "solve/constraints/kkt_step.hpp"

namespace superlin::detail {
namespace {

/// At this penalty the penalised function's derivatives are the Lagrangian's, to within rounding.
constexpr double kVanishingPenalty = 1e-18;
/// Beside the variables' lengths: a step that leaves the model's reach, and one that ends the run.
constexpr double kLongestStep = 2, kFinalStep = 1e-10;
/// Degenerate constraints converge linearly, at a rate below this.
constexpr double kSlowestRate = 0.9;
/// So many steps may grow, while the multipliers and the active set settle.
constexpr std::size_t kSettlingSteps = 2, kMostKktSteps = 60;

}  // namespace

/// One thread's part.
class KktSteps::Lanes {
 public:
  Lanes(const KktSteps& all, SubBatch& sub_batch, std::vector<MultiplierState>& states,
        std::size_t count)
      : batch_(all.batch_),
        sub_batch_(sub_batch),
        states_(states),
        lagrangian_(batch_, all.penalised_.prepared, count),
        constraints_(batch_, all.evaluator_.program(), count),
        step_(all.set_, all.penalised_.spec),
        lanes_(lagrangian_.lanes()) {}

  /// Returns the number of steps taken.
  std::size_t run(std::span<const std::size_t> problems, std::size_t most_iterations) {
    std::size_t steps = 0;
    for (auto next = problems.begin();;) {
      bool is_busy = false;
      for (std::size_t lane = 0; lane < lanes_.size(); ++lane) {
        while (!lanes_[lane].is_busy && next != problems.end())
          load(lane, *next++, most_iterations);
        if (lanes_[lane].is_busy) write_point(lane);
        is_busy = is_busy || lanes_[lane].is_busy;
      }
      if (!is_busy) return steps;
      lagrangian_.run();
      constraints_.run();
      for (std::size_t lane = 0; lane < lanes_.size(); ++lane) {
        if (!lanes_[lane].is_busy) continue;
        advance(lane);
        ++steps;
      }
    }
  }

 private:
  struct Lane {
    bool is_busy = false;
    std::size_t problem = 0, steps = 0, most_steps = 0;
    double last_length = 0;
    std::vector<double> x, multipliers;
  };

  void load(std::size_t index, std::size_t k, std::size_t most_iterations) {
    Lane& lane = lanes_[index];
    const std::size_t n = batch_.spec.n;
    lane.problem = k;
    lane.steps = 0;
    // The round that follows needs iterations too.
    lane.most_steps = std::min(kMostKktSteps, (most_iterations - sub_batch_.iterations[k]) / 2);
    lane.is_busy = lane.most_steps > 0;
    lane.x.assign(&sub_batch_.x[k * n], &sub_batch_.x[k * n] + n);
    lane.multipliers.clear();
    for (const auto& term : states_[k].multipliers.terms)
      lane.multipliers.push_back(term.multiplier);
    lagrangian_.load(index, sub_batch_.rows[k]);
    constraints_.load(index, sub_batch_.rows[k]);
  }

  void write_point(std::size_t index) {
    const Lane& lane = lanes_[index];
    const auto cells = lagrangian_.cells(index), other = constraints_.cells(index);
    for (std::size_t i = 0; i < lane.x.size(); ++i) cells[i] = other[i] = lane.x[i];
    std::size_t at = lane.x.size() + batch_.function->constants;
    const auto& terms = states_[lane.problem].multipliers.terms;
    for (std::size_t k = 0; k < terms.size(); ++k) {
      const double weight = kVanishingPenalty * terms[k].stiffness;
      cells[at++] = lane.multipliers[k] / weight;
      cells[at++] = weight;
    }
    cells[at] = 0;
  }

  void read_derivatives(std::size_t index) {
    const auto copy = [](auto from, std::vector<double>& to) {
      for (std::size_t i = 0; i < to.size(); ++i) to[i] = from[i];
    };
    copy(lagrangian_.cells(index) + lagrangian_.frame().gradient(), step_.gradient);
    copy(lagrangian_.cells(index) + lagrangian_.frame().hessian(), step_.hessian);
    const auto readings = constraints_.cells(index) + constraints_.frame().extra();
    copy(readings, step_.gaps);
    copy(readings + static_cast<int>(step_.gaps.size()), step_.slopes);
  }

  void advance(std::size_t index) {
    Lane& lane = lanes_[index];
    const std::size_t k = lane.problem;
    MultiplierState& state = states_[k];
    read_derivatives(index);
    const double length =
        step_.take(state.multipliers, state.step_penalty(), sub_batch_.lower_of(batch_, k),
                   sub_batch_.upper_of(batch_, k), lane.x, lane.multipliers);
    const double rate = ++lane.steps == 1 ? 1 : length / lane.last_length;
    lane.last_length = length;
    const bool has_converged = length * std::min(rate, 1.0) <= kFinalStep;
    const bool is_bold = state.is_in_valley() && state.compliance().is_clearly_violated;
    lane.is_busy = !has_converged && lane.steps < lane.most_steps &&
                   length < (is_bold ? HUGE_VAL : kLongestStep) &&
                   (rate < kSlowestRate || lane.steps <= kSettlingSteps * (is_bold ? 3 : 1));
    if (!has_converged) return;
    std::ranges::copy(lane.x, &sub_batch_.x[k * lane.x.size()]);
    for (std::size_t j = 0; j < lane.multipliers.size(); ++j)
      state.multipliers.terms[j].multiplier = lane.multipliers[j];
    sub_batch_.iterations[k] += lane.steps;
    state.expect_solution();
  }

  const Batch& batch_;
  SubBatch& sub_batch_;
  std::vector<MultiplierState>& states_;
  Evaluator lagrangian_, constraints_;
  KktStep step_;
  std::vector<Lane> lanes_;
};

KktSteps::KktSteps(const Batch& batch, const Function& penalised,
                   const ConstraintEvaluator& evaluator, const ConstraintSet& set,
                   const Solver& solver)
    : batch_(batch), evaluator_(evaluator), set_(set) {
  penalised_.recipe = batch.recipe;
  plan_program(penalised, solver, penalised_);
}

bool KktSteps::apply_to(const Batch& batch) {
  return !batch.function->calls_back() && batch.recipe.curvature == Curvature::full;
}

void KktSteps::run(SubBatch& sub_batch, std::span<const std::size_t> problems,
                   std::vector<MultiplierState>& states, std::size_t most_iterations,
                   std::size_t threads) const {
  if (problems.empty()) return;
  std::atomic<std::size_t> steps = 0;
  in_parallel(problems.size(), threads, 200, [&](std::size_t first, std::size_t end) {
    steps += Lanes(*this, sub_batch, states, end - first)
                 .run(problems.subspan(first, end - first), most_iterations);
  });
  sub_batch.work += {steps, steps, steps, steps};
}

}  // namespace superlin::detail
