#include "solve/constraints/lagrangian.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "core/trace.hpp"
#include "solve/constraints/kkt_steps.hpp"
#include "solve/constraints/penalty.hpp"

namespace superlin::detail {
namespace {

/// When minimising, the constraints' tolerance follows the user's within these limits.
constexpr double kLeastFeasibility = 1e-11, kMostFeasibility = 1e-7;
/// Beyond this size a variable is taken to have a far origin, and its radius stops growing.
constexpr double kLargestRadiusScale = 1e3;

using Next = MultiplierState::Next;

constexpr int kMostRounds = 200;
/// A box that is this many times a start's size only keeps the variable finite.
constexpr double kWideBox = 1e3;
constexpr double kFeasibility = 1e-8;
/// Of all rounds together, where the user gives no limit.
constexpr std::size_t kMostConstrainedIterations = 20'000;

/// Early rounds are cut short, as their multipliers are wrong anyway.
std::size_t iterations_in(int round) { return round < 5 ? 30 : round < 8 ? 150 : 1000; }

class Lagrangian {
 public:
  Lagrangian(Runner& runner, SubBatch& sub_batch, std::size_t most_iterations,
             std::vector<double>* trace)
      : runner_(runner),
        batch_(runner.batch()),
        sub_batch_(sub_batch),
        trace_(trace),
        n_(batch_.spec.n),
        count_(batch_.function->constraints.size()),
        function_(penalised(*batch_.function)),
        evaluator_(batch_),
        solver_(runner.solver()),
        most_iterations_(most_iterations == kAutomaticIterations ? kMostConstrainedIterations
                                                                 : most_iterations),
        set_{batch_.function->constraints, evaluator_.slopes(), kFeasibility, batch_.spec.fit,
             !batch_.spec.fit && !batch_.function->callback &&
                 batch_.function->graph.constant_value(batch_.function->root)} {
    if (!batch_.spec.fit)
      set_.tolerance = std::clamp(10 * batch_.spec.tolerance, kLeastFeasibility, kMostFeasibility);
    // The rounds must place x more closely than the constraints are to be met.
    solver_.tolerance = batch_.spec.fit && !batch_.function->calls_back()
                            ? 0
                            : batch_.spec.tolerance / (batch_.function->calls_back() ? 10 : 1000);
    if (KktSteps::apply_to(batch_))
      kkt_steps_.emplace(batch_, *function_, evaluator_, set_, solver_);
  }

  void run() {
    set_up();
    measure_moved();
    for (const std::size_t k : open_) trace(k);
    for (int round = 1; !open_.empty() && runner_.go_on(); ++round) {
      // A sub-batch has one limit, so that problems which are near their own go in sub-batches
      // apart.
      std::map<std::size_t, std::vector<std::size_t>> by_limit;
      for (const std::size_t k : open_)
        by_limit[std::min(iterations_in(states_[k].rounds()), iterations_left(k))].push_back(k);
      for (const auto& [limit, problems] : by_limit) solve(problems, limit, round == kMostRounds);
      measure_moved();
      for (const std::size_t k : open_) trace(k);
      std::erase_if(open_,
                    [&](std::size_t k) { return sub_batch_.status[k] != Status::cancelled; });
      if (kkt_steps_ && runner_.go_on())
        kkt_steps_->run(sub_batch_, open_that(Next::kkt_steps), states_, most_iterations_,
                        runner_.threads());
    }
  }

 private:
  std::span<double> x(std::size_t k) { return {&sub_batch_.x[k * n_], n_}; }
  [[nodiscard]] std::size_t iterations_left(std::size_t k) const {
    return most_iterations_ - std::min<std::size_t>(sub_batch_.iterations[k], most_iterations_);
  }
  std::vector<std::size_t> open_that(auto... wanted) const {
    std::vector<std::size_t> found;
    std::ranges::copy_if(open_, std::back_inserter(found),
                         [&](std::size_t k) { return ((next_[k] == wanted) || ...); });
    return found;
  }

  void clamp(std::size_t k) {
    const double *lower = sub_batch_.lower_of(batch_, k), *upper = sub_batch_.upper_of(batch_, k);
    for (std::size_t i = 0; i < n_; ++i) x(k)[i] = core::clamped(x(k)[i], lower[i], upper[i]);
  }

  /// The distance over which a variable is expected to move.
  double length(std::size_t k, std::size_t i) {
    const auto [low, high] = batch_.starts.box.range(sub_batch_.rows[k], static_cast<int>(i));
    const double size = std::abs(x(k)[i]);
    const bool has_size = std::isnormal(size), is_inside = low < x(k)[i] && x(k)[i] < high;
    if (batch_.spec.fit || !std::isnormal(high - low)) return has_size ? size : 1;
    return has_size && is_inside && high - low > kWideBox * size ? size : high - low;
  }

  void set_up() {
    sub_batch_.clear_results(n_);
    sub_batch_.clear_constrained(count_);
    states_.reserve(sub_batch_.size());
    for (std::size_t k = 0; k < sub_batch_.size(); ++k) {
      clamp(k);
      std::vector<double> lengths(n_);
      for (std::size_t i = 0; i < n_; ++i) lengths[i] = length(k, i);
      states_.emplace_back(set_, std::move(lengths));
    }
    next_.assign(sub_batch_.size(), Next::begin);
    open_.resize(sub_batch_.size());
    std::iota(open_.begin(), open_.end(), 0);
  }

  /// For the problems whose x no round has measured.
  void measure_moved() {
    const std::vector<std::size_t> moved = open_that(Next::begin, Next::end_at_best);
    SubBatch points;
    for (const std::size_t k : moved) {
      clamp(k);
      points.add(sub_batch_.rows[k], x(k));
    }
    evaluator_.measure(points, runner_.threads(), [&](std::size_t index, const Measurement& found) {
      const std::size_t k = moved[index];
      states_[k].begin(x(k), found);
      record(k, found);
      sub_batch_.gradient_norm[k] = std::nan("");
      if (next_[k] == Next::begin) next_[k] = Next::round;
    });
  }

  void solve(const std::vector<std::size_t>& problems, std::size_t limit, bool is_last) {
    SubBatch inner;
    const std::size_t own = batch_.function->constants, width = function_->constants;
    inner.constants.resize(problems.size() * width);
    for (const std::size_t k : problems) {
      double* constants = &inner.constants[inner.size() * width];
      states_[k].multipliers.write_constants(
          std::copy_n(batch_.constants[sub_batch_.rows[k]], own, constants));
      inner.add(sub_batch_.rows[k], x(k));
      if (sub_batch_.lower.empty()) continue;
      inner.lower.insert(inner.lower.end(), &sub_batch_.lower[k * n_],
                         &sub_batch_.lower[k * n_] + n_);
      inner.upper.insert(inner.upper.end(), &sub_batch_.upper[k * n_],
                         &sub_batch_.upper[k * n_] + n_);
    }
    solver_.max_iterations = limit;
    runner_.solve(inner, *function_, solver_);
    sub_batch_.work += inner.work;
    evaluator_.measure(inner, runner_.threads(), [&](std::size_t index, const Measurement& found) {
      if (inner.status[index] != Status::cancelled)
        take(inner, index, problems[index], found, is_last);
    });
  }

  void record(std::size_t k, const Measurement& found) {
    sub_batch_.value[k] = found.value;
    sub_batch_.violation[k] = states_[k].compliance().violation;
    sub_batch_.is_feasible[k] = states_[k].compliance().is_feasible ? 1 : 0;
  }

  void take(const SubBatch& inner, std::size_t index, std::size_t k, const Measurement& found,
            bool is_last) {
    const Status status = inner.status[index];
    MultiplierState& state = states_[k];
    Next& next = next_[k];
    sub_batch_.iterations[k] += inner.iterations[index];
    if (status == Status::non_finite || status == Status::too_few_points) {
      next = state.fail(status, x(k));
    } else if (state.has_escaped(status, found)) {
      next = state.retreat(x(k));
    } else {
      std::copy_n(&inner.x[index * n_], n_, x(k).begin());
      next = state.advance(status, x(k), found);
      record(k, found);
      sub_batch_.gradient_norm[k] = inner.gradient_norm[index];
      sub_batch_.on_kink[k] = inner.on_kink[index];
      // The steps need second derivatives, which a kink does not have.
      if (next == Next::kkt_steps && inner.on_kink[index] != 0) next = Next::round;
    }
    if (state.status() == Status::cancelled && (is_last || iterations_left(k) == 0))
      next = state.run_out(next, x(k));
    if (state.status() != Status::cancelled) finish(inner, index, k);
  }

  /// What the constraints may be missed by shows in f, and in x.
  void finish(const SubBatch& inner, std::size_t index, std::size_t k) {
    sub_batch_.status[k] = states_[k].status();
    sub_batch_.value_radius[k] = inner.value_radius[index];
    if (next_[k] == Next::end) {
      const Multipliers& multipliers = states_[k].multipliers;
      sub_batch_.value_radius[k] += multipliers.value_radius();
      for (std::size_t j = 0; j < count_; ++j)
        sub_batch_.multipliers[k * count_ + j] = multipliers.terms[j].multiplier;
    }
    for (std::size_t i = 0; i < n_; ++i)
      sub_batch_.radius[k * n_ + i] =
          inner.radius[index * n_ + i] +
          100 * set_.tolerance *
              (std::min(std::abs(x(k)[i]), kLargestRadiusScale) + std::min(length(k, i), 1.0));
  }

  void trace(std::size_t k) {
    if (trace_ == nullptr || sub_batch_.rows[k] >= batch_.traced) return;
    trace_->insert(
        trace_->end(),
        {static_cast<double>(sub_batch_.rows[k]), static_cast<double>(sub_batch_.iterations[k]),
         sub_batch_.value[k], sub_batch_.gradient_norm[k], std::nan(""), std::nan("")});
    trace_->insert(trace_->end(), x(k).begin(), x(k).end());
    if (batch_.observe) batch_.observe(&(*trace_)[trace_->size() - core::kTraceFields - n_]);
  }

  Runner& runner_;
  const Batch& batch_;
  SubBatch& sub_batch_;
  std::vector<double>* trace_;
  std::size_t n_, count_;
  std::shared_ptr<const Function> function_;
  ConstraintEvaluator evaluator_;
  Solver solver_;
  std::size_t most_iterations_;
  ConstraintSet set_;
  std::optional<KktSteps> kkt_steps_;
  std::vector<MultiplierState> states_;
  std::vector<Next> next_;
  std::vector<std::size_t> open_;
};

}  // namespace

void solve_augmented(Runner& runner, SubBatch& sub_batch, std::size_t most_iterations,
                     std::vector<double>* trace) {
  Lagrangian(runner, sub_batch, most_iterations, trace).run();
}

}  // namespace superlin::detail
