#include "control/solve.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "control/simulation.hpp"
#include "engine/dispatch/choice.hpp"
#include "minimize/family.hpp"

namespace superlin {
namespace detail {
namespace {

/// A warm start keeps near its bounds, under a barrier that is low from the first.
constexpr double kWarmClearance = 1e-4;
/// A simulation whose states pass this many times their first size, or 1, has run away.
constexpr double kRunaway = 1e6;
/// Samples are constant on so many parts of the horizon, in turn.
constexpr int kSampleParts[] = {2, 3, 5, 8};
/// Each step is divided into the first number of parts, and into the second where that changes the
/// cost by more than this share.
constexpr std::size_t kFirstRefinement = 3, kSecondRefinement = 32;
constexpr double kNotableError = 1e-3;
/// A cost of the controls alone is right however wrong the states are, so those count from here on.
constexpr double kNotableDrift = 0.05;

class ControlFamily final : public FamilyKind {
 public:
  ControlFamily(const ControlModel& model, const Numbers& constants, const Starts& starts,
                const SolveOptions& options, const WarmStart& warm_start, const Context& context)
      : model_(model),
        options_(options),
        context_(context),
        inputs_(model.variables, model.constants, constants, starts, options, context, false),
        shooting_(shooting_of(model)),
        stages_(shooting_->stages),
        simulator_(model, *shooting_, inputs_.constants),
        runner_(no_batch_, options.solver, context) {
    const Solver& how = options.solver;
    if (how.exact || how.gradient_tolerance ||
        (how.method != Method::ocp1 && how.method != Method::newton))
      refuse(
          "a control problem has one method, and takes neither exact nor a gradient tolerance; "
          "depth selects the recursion");
    if (options.sensitivities) std::ignore = shooting_->plan->derivatives();
    read_warm_start(warm_start);
    group_bounds();
  }

  Solutions run() {
    const auto [first, end] = context_.share(inputs_.size.rows());
    context_.begin_work();
    inputs_.mirrors.bring_all();
    Solutions solutions = solve_rows(*this, runner_, {first, end}, inputs_, options_.sensitivities);
    finish_family(inputs_, options_, context_, runner_.outcome, solutions);
    return solutions;
  }

 private:
  using Indices = std::vector<std::size_t>;

  [[nodiscard]] const core::interior::Shape& shape() const override {
    return shooting_->plan->shape();
  }
  [[nodiscard]] std::size_t starts_of_a_row() const override {
    return 2 + inputs_.starts.sampling.count;
  }
  [[nodiscard]] bool solves_by_interior_point() const override { return true; }
  [[nodiscard]] InteriorSolver interior_solver(Runner& runner) const override {
    InteriorSolver solver(
        shooting_->plan, runner.solver(), runner.context(), [&runner] { return runner.go_on(); },
        runner.outcome);
    const std::size_t stride = inputs_.bounds.rows > 1 ? shape().bounded_groups : 0;
    solver.lower = {lower_.data(), stride}, solver.upper = {upper_.data(), stride};
    solver.constants = inputs_.constants;
    solver.settings.depth = static_cast<int>(options_.depth);
    if (warm_x_.data != nullptr) solver.settings.clearance = kWarmClearance;
    solver.has_concave_kinks = true;
    solver.complete_starts = [this, &runner](InteriorSolves& solves) {
      simulate(runner, solves, all_of(solves));
    };
    return solver;
  }

  [[nodiscard]] int controls() const { return static_cast<int>(model_.controls); }
  [[nodiscard]] int parameters() const { return static_cast<int>(model_.parameters()); }
  [[nodiscard]] std::size_t x_width() const {
    return model_.intervals * model_.controls + model_.parameters();
  }
  [[nodiscard]] std::size_t states_width() const {
    return (model_.intervals + 1) * model_.states.size();
  }
  /// The variable that has this place in a row of Solutions::x, or of Solutions::states.
  [[nodiscard]] int variable_of(int place) const {
    const int past = place - stages_.intervals * controls();
    return past < 0 ? stages_.control(place / controls(), place % controls())
                    : stages_.parameter(past);
  }
  [[nodiscard]] int state_of(int place) const {
    const int states = static_cast<int>(model_.states.size());
    return stages_.state(place / states, place % states);
  }
  [[nodiscard]] std::size_t threads(const Runner& runner, std::size_t runs) const override {
    return threads_for(shooting_->plan->round_operations() * static_cast<double>(runs),
                       runner.solver(), context_);
  }

  void read_warm_start(const WarmStart& given) {
    const Numbers x = context_.mirror(given.x, inputs_.mirrors);
    if (x.view().empty()) return;
    warm_x_ = inputs_.size.rows_of(x.view(), x_width(), "the warm start's x");
    if (!given.states.view().empty())
      warm_states_ =
          inputs_.size.rows_of(given.states.view(), states_width(), "the warm start's states");
  }

  void group_bounds() {
    const std::size_t groups = shape().bounded_groups, rows = inputs_.bounds.rows;
    lower_.assign(rows * groups, -HUGE_VAL), upper_.assign(rows * groups, HUGE_VAL);
    for (std::size_t row = 0; row < rows; ++row) {
      for (int i = 0; i < controls() + parameters(); ++i) {
        const std::size_t at =
            row * groups + (i < controls() ? i : stages_.controls + i - controls());
        lower_[at] = inputs_.bounds.lower[row][i], upper_[at] = inputs_.bounds.upper[row][i];
        if (shooting_->duration != i - controls()) continue;
        if (upper_[at] <= 0)
          refuse("the bounds of {} leave no duration above 0", model_.variables[i]);
        lower_[at] = std::max(lower_[at], 0.0);
      }
    }
  }

  /// The user's start or, without one, 0 for a control and 1 for a parameter. A parameter that this
  /// would put on a bound goes between its bounds, or 1 inside the only one.
  [[nodiscard]] double start_of(std::size_t row, int i) const {
    const double given = inputs_.starts.given_or_fixed(row, i);
    const double low = inputs_.bounds.lower[row][i], high = inputs_.bounds.upper[row][i];
    if (!std::isnan(given) || i < controls())
      return core::clamped(std::isnan(given) ? 0 : given, low, high);
    if (low < 1 && 1 < high) return 1;
    return std::isfinite(high - low) ? low / 2 + high / 2 : std::isfinite(low) ? low + 1 : high - 1;
  }

  void write_start(std::size_t row, std::span<double> x) const {
    for (int i = 0; i < controls(); ++i) {
      const double start = start_of(row, i);
      for (int k = 0; k < stages_.intervals; ++k) x[stages_.control(k, i)] = start;
    }
    for (int i = 0; i < parameters(); ++i) x[stages_.parameter(i)] = start_of(row, controls() + i);
  }

  // Noise on each interval would average out, so a sample is constant on a few parts of the
  // horizon.
  void write_sample(std::size_t row, std::size_t sample, std::span<double> x) const {
    const core::Sampling& sampling = inputs_.starts.sampling;
    const auto drawn = [&](int i, int part) {
      const bool is_boxed =
          std::isnan(inputs_.starts.given[row][i]) && inputs_.starts.box.is_closed(row, i);
      return inputs_.sample(row, i, is_boxed ? std::nan("") : start_of(row, i),
                            sampling.draw(sample, part, i));
    };
    const int parts = kSampleParts[sample % std::size(kSampleParts)];
    for (int i = 0; i < controls(); ++i) {
      for (int k = 0; k < stages_.intervals; ++k)
        x[stages_.control(k, i)] = drawn(i, k * parts / stages_.intervals);
    }
    for (int i = 0; i < parameters(); ++i) x[stages_.parameter(i)] = drawn(controls() + i, 0);
  }

  static bool is_usable(const Rows& all, std::size_t row, std::size_t width) {
    return all.data != nullptr &&
           std::all_of(all[row], all[row] + width, [](double x) { return std::isfinite(x); });
  }
  static Indices all_of(const InteriorSolves& solves) {
    Indices all(solves.size());
    std::iota(all.begin(), all.end(), 0);
    return all;
  }
  [[nodiscard]] std::vector<Simulator::Run> runs_of(const InteriorSolves& solves, double* histories,
                                                    const Indices& chosen) const {
    std::vector<Simulator::Run> runs;
    for (const std::size_t k : chosen) runs.push_back({solves.rows[k], histories + k * shape().n});
    return runs;
  }

  /// The starts get the states that their controls lead to or, where those run away, are held.
  void simulate(const Runner& runner, InteriorSolves& solves, const Indices& chosen) const {
    std::vector<Simulator::Run> runs = runs_of(solves, solves.starts.data(), chosen);
    simulator_.follow(runs, threads(runner, runs.size()));
    std::erase_if(runs, [&](const Simulator::Run& run) {
      const std::span states(run.history + stages_.state(0, 0), run.history + shape().n);
      double size = 1;
      for (const double x : states.first(stages_.states)) size = std::max(size, std::abs(x));
      return std::isfinite(run.cost) &&
             std::ranges::all_of(states, [&](double x) { return std::abs(x) <= kRunaway * size; });
    });
    simulator_.hold(runs, threads(runner, runs.size()));
  }

  // The first guess decides which minimum is found, so the states are both held and simulated,
  // unless the dynamics and the constraints are linear.
  void add_starts(const Runner& runner, RowRange rows, InteriorSolves& solves) const override {
    solves.starts.reserve(rows.size() * starts_of_a_row() * shape().n);
    const std::vector<double> zeros(shape().n);
    Indices held, simulated;
    for (std::size_t row = rows.first; row < rows.end; ++row) {
      if (is_usable(warm_x_, row, x_width())) {
        const std::span<double> x = solves.add(row, zeros);
        for (int at = 0; std::cmp_less(at, x_width()); ++at) x[variable_of(at)] = warm_x_[row][at];
        const bool has_states = is_usable(warm_states_, row, states_width());
        for (int at = 0; has_states && std::cmp_less(at, states_width()); ++at)
          x[state_of(at)] = warm_states_[row][at];
        if (!has_states) simulated.push_back(solves.size() - 1);
      } else {
        for (Indices* kind : {&held, &simulated}) {
          kind->push_back(solves.size());
          write_start(row, solves.add(row, zeros));
          if (shooting_->plan->has_linear_rows) break;
        }
      }
      for (std::size_t sample = 0; sample < inputs_.starts.sampling.count; ++sample) {
        simulated.push_back(solves.size());
        write_sample(row, sample, solves.add(row, zeros));
      }
    }
    std::vector<Simulator::Run> runs = runs_of(solves, solves.starts.data(), held);
    simulator_.hold(runs, threads(runner, runs.size()));
    simulate(runner, solves, simulated);
    drop_repeats(solves);
  }

  /// A system at rest is simulated as it is held.
  static void drop_repeats(InteriorSolves& solves) {
    const std::size_t n = solves.shape->n;
    std::size_t kept = 0;
    for (std::size_t k = 0; k < solves.size(); ++k) {
      const std::span<const double> start = solves.of(solves.starts, k);
      if (kept > 0 && solves.rows[k] == solves.rows[kept - 1] &&
          std::ranges::equal(start, solves.of(solves.starts, kept - 1)))
        continue;
      if (kept < k) std::ranges::copy(start, &solves.starts[kept * n]);
      solves.rows[kept++] = solves.rows[k];
    }
    solves.rows.resize(kept), solves.starts.resize(kept * n);
  }

  void make_room(std::size_t rows, Solutions& solutions) const override {
    resize_unwritten(solutions.x, rows * x_width());
    resize_unwritten(solutions.states, rows * states_width());
    resize_unwritten(solutions.multipliers, rows * shooting_->multipliers.size());
    resize_unwritten(solutions.duration, rows), resize_unwritten(solutions.integration_error, rows);
    if (options_.sensitivities) resize_unwritten(solutions.dx, rows * x_width() * model_.constants);
  }

  void write(const Runner& runner, const InteriorSolves& best, std::size_t first,
             Solutions& solutions) const override {
    const std::size_t constants = options_.sensitivities ? model_.constants : 0;
    double *controls = solutions.x.data() + first * x_width(),
           *dx = solutions.dx.data() + first * x_width() * constants,
           *states = solutions.states.data() + first * states_width(),
           *multipliers = solutions.multipliers.data() + first * shooting_->multipliers.size();
    std::vector<int> of_x, of_states;
    for (int at = 0; std::cmp_less(at, x_width()); ++at) of_x.push_back(variable_of(at));
    for (int at = 0; std::cmp_less(at, states_width()); ++at) of_states.push_back(state_of(at));
    for (std::size_t k = 0; k < best.size(); ++k) {
      const std::span<const double> x = best.of(best.x, k), slopes = best.of(best.x_slopes, k),
                                    by_row = best.of(best.multipliers, k);
      for (const int i : of_x) {
        *controls++ = x[i];
        if (constants > 0) dx = std::copy_n(&slopes[i * constants], constants, dx);
      }
      for (const int i : of_states) *states++ = x[i];
      for (const auto [row, sign] : shooting_->multipliers)
        *multipliers++ = best.converged(k) ? sign * by_row[row] + 0.0 : std::nan("");
    }
    std::ranges::transform(refined(runner, best, all_of(best), 0), &solutions.duration[first],
                           &Simulator::Run::duration);
    std::ranges::copy(integration_errors(runner, best), &solutions.integration_error[first]);
  }

  [[nodiscard]] std::vector<Simulator::Run> refined(const Runner& runner,
                                                    const InteriorSolves& best,
                                                    const Indices& chosen,
                                                    std::size_t parts) const {
    // A refinement only reads its histories.
    std::vector<Simulator::Run> runs = runs_of(best, const_cast<double*>(best.x.data()), chosen);
    simulator_.refine(runs, parts, threads(runner, runs.size()));
    return runs;
  }

  /// A simulation that overflows counts as changing the cost by all of it.
  [[nodiscard]] std::vector<double> integration_errors(const Runner& runner,
                                                       const InteriorSolves& best) const {
    std::vector<double> errors(best.size(), std::nan(""));
    Indices chosen = all_of(best);
    std::erase_if(chosen, [&](std::size_t k) { return !best.is_feasible(k); });
    for (const std::size_t k : chosen) errors[k] = 0;
    for (const std::size_t parts : {kFirstRefinement, kSecondRefinement}) {
      if (model_.is_map()) break;
      const std::vector<Simulator::Run> runs = refined(runner, best, chosen, parts);
      for (std::size_t at = 0; at < chosen.size(); ++at) {
        const double value = best.value(chosen[at]), change = std::abs(runs[at].cost - value);
        const double size = std::max(
            std::abs(value), best.at(chosen[at], core::interior::kValueRadius) / kNotableError);
        // Controls can hold a state still where the rule is unstable. Shorter steps that are
        // unstable too then run away, though accurate ones agree with the answer.
        const bool is_unstable = errors[chosen[at]] >= 1 && change <= kNotableError * size;
        errors[chosen[at]] = std::isfinite(change) && !is_unstable ? change / size : 1;
        if (runs[at].drift > kNotableDrift)
          errors[chosen[at]] = std::max(errors[chosen[at]], std::min(runs[at].drift, 1.0));
      }
      std::erase_if(chosen, [&](std::size_t k) { return errors[k] <= kNotableError; });
    }
    return errors;
  }

  const ControlModel& model_;
  const SolveOptions& options_;
  const Context& context_;
  FamilyInputs inputs_;
  std::shared_ptr<const Shooting> shooting_;
  core::interior::Stages stages_;
  Simulator simulator_;
  /// The runner only reports progress, and keeps the outcome.
  Batch no_batch_;
  Runner runner_;
  std::vector<double> lower_, upper_;
  Rows warm_x_, warm_states_;
};

/// Each row's first `count` items of `width` move one place to the front. The last stays.
std::vector<double> shifted_rows(std::vector<double> rows, std::size_t row_width, std::size_t count,
                                 std::size_t width) {
  for (double* row = rows.data(); row != rows.data() + rows.size(); row += row_width)
    std::shift_left(row, row + count * width, static_cast<std::ptrdiff_t>(width));
  return rows;
}

}  // namespace

Solutions run_control(const ControlModel& model, const Numbers& constants, const Starts& starts,
                      const SolveOptions& options, const WarmStart& warm_start,
                      const Context& context) {
  const Stopwatch stopwatch;
  Solutions solutions = ControlFamily(model, constants, starts, options, warm_start, context).run();
  solutions.seconds = stopwatch.seconds();
  return solutions;
}

}  // namespace detail

Solutions solve(const ControlProblem& problem, const Numbers& constants, const Starts& starts,
                const SolveOptions& options, const WarmStart& warm_start) {
  return detail::run_control(detail::ControlAccess::of(problem), constants, starts, options,
                             warm_start, {});
}

WarmStart shifted(const ControlProblem& problem, const Solutions& last) {
  const std::size_t rows = last.status.size(), intervals = problem.intervals(),
                    controls = problem.controls(), states = problem.states().size();
  const std::size_t width = (intervals - 1) * controls + problem.variables().size();
  if (last.x.size() != rows * width || last.states.size() != rows * (intervals + 1) * states)
    detail::refuse("these solutions are not of that problem, or are on a GPU");
  std::vector<double> x = detail::shifted_rows(last.x, width, intervals, controls);
  for (std::size_t row = 0; row < rows; ++row) {
    if (last.status[row] != Status::converged) x[row * width] = std::nan("");
  }
  return {std::move(x),
          detail::shifted_rows(last.states, (intervals + 1) * states, intervals + 1, states)};
}

}  // namespace superlin
