// One step of an integrator as a graph. Differentiating the graph gives the exact sensitivities of
// the steps that were taken, and only the entries that are not zero are ever written out.
#include <optional>

#include "program/ode/writer.hpp"

namespace superlin::detail {
namespace {

// Dormand and Prince (1980). The last row is the solution, and kDopriError is its distance from the
// fourth-order one.
constexpr double kDopri[6][6] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
constexpr double kDopriError[7] = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                   -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

// Rodas4, from Hairer and Wanner, Solving Ordinary Differential Equations II. The last row of
// kRodasPlace is the solution, and the last stage is the error.
constexpr double kRodasGamma = 0.25;
constexpr double kRodasPlace[6][6] = {
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1}};
constexpr double kRodasCoupling[5][6] = {
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054}};

/// Its dense output is (1 - s) y0 + s y1 + s (1 - s) (first + s second).
constexpr double kRodasDense[2][6] = {{10.12623508344586, -7.487995877610167, -34.80091861555747,
                                       -7.992771707568823, 1.025137723295662},
                                      {-0.6762803392801253, 6.087714651680015, 16.43084320892478,
                                       24.76722511418386, -6.594389125716872}};

constexpr double kSafety = 0.9, kLeastFactor = 0.1, kMostFactor = 6;
/// The last step to a target may be this much longer than the error suggests.
constexpr double kStretch = 1.1;
/// Events whose times differ only by rounding are crossed in one step.
constexpr double kLeastShareOfTime = 1e-14;
/// The explicit pair is stable up to (h lambda)^2 of 11. A step near that is held back by
/// stability.
constexpr double kStiffProduct = 6;
/// A step may turn an angle by this much, and may go this far past 0 with an exponent.
constexpr double kMostAngle = 1, kExponentReach = 2;
/// A pace may slow the steps down to so many of the time's resolutions, and no further.
constexpr double kLeastPacedStep = 1e3;

using Vector = SystemWriter::Vector;

Vector combined(const std::vector<Vector>& stages, const double* weights) {
  Vector sum(stages[0].size());
  for (std::size_t k = 0; k < stages.size(); ++k) {
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += sparse_product(weights[k], stages[k][i]);
  }
  return sum;
}

class StepWriter : SystemWriter {
 public:
  StepWriter(const OdePlan& plan, bool is_stiff, bool loops)
      : SystemWriter(plan, loops),
        is_stiff_(is_stiff),
        first_rates_(evaluate(plan.slopes, states)) {
    for (const Pace& pace : plan.paces) pace_nodes_.push_back(pace.node);
  }

  Programs run() {
    propose();
    is_stiff_ ? take_rosenbrock_step() : take_explicit_step();
    const Vector proposal = after_;
    conclude();
    return programs(proposal);
  }

 private:
  /// Only the step that lands on the target has a length that moves with the parameters.
  void propose() {
    const Expr target = read(core::kStepTarget), distance = target - states[plan.time_state];
    Expr allowed = smaller(read(core::kStepLength), read(core::kLongestStep));
    if (!plan.paces.empty())
      allowed = smaller(larger(paced_length(), least_paced_length()), allowed);
    lands_ = select(distance <= larger(kStretch * allowed, kLeastShareOfTime * abs(target)), 1, 0);
    length_ = operate(Op::select, lands_, distance, smaller(allowed, distance * 0.5));
  }

  Expr least_paced_length() { return kLeastPacedStep * read(core::kTimeResolution); }

  /// An exponent or a divisor that heads for 0 gets there by halves, so that a pulse is met on its
  /// flank, however far away and narrow it is.
  Expr paced_length() {
    constexpr double kShareToPole = 0.7, kGrowthAway = 4;
    Expr length = HUGE_VAL;
    const std::vector<Reading> paces = readings(pace_nodes_, states);
    for (std::size_t k = 0; k < paces.size(); ++k) {
      const Expr &value = paces[k].value, rate = paces[k].rate(first_rates_);
      const Condition nears_zero = value * rate < 0;
      const Expr change = plan.paces[k].kind == Pace::Kind::angle ? kMostAngle
                          : plan.paces[k].kind == Pace::Kind::divisor
                              ? select(nears_zero, kShareToPole * abs(value), HUGE_VAL)
                              : (kExponentReach + abs(value)) * select(nears_zero, 1, kGrowthAway);
      length = smaller(change / abs(rate), length);
    }
    return length;
  }

  /// 1 where the step has changed a pace by more than its rate at the beginning foretold.
  Expr has_outrun_a_pace() {
    constexpr double kMostDivisorRatio = 100, kMostExponentShare = 0.9;
    const Vector before = evaluate(pace_nodes_, states), after = evaluate(pace_nodes_, after_);
    Expr found = 0;
    for (std::size_t k = 0; k < before.size(); ++k) {
      const Expr change = abs(after[k] - before[k]), most = larger(abs(before[k]), abs(after[k]));
      const Expr allowed = plan.paces[k].kind == Pace::Kind::angle ? 2 * kMostAngle
                           : plan.paces[k].kind == Pace::Kind::divisor
                               ? kMostDivisorRatio * smaller(abs(before[k]), abs(after[k]))
                               : kMostExponentShare * (2 * kExponentReach + most);
      found = select(change > allowed, 1, found);
    }
    return select(length_ > 2 * least_paced_length(), found, 0);
  }

  Vector moved(const std::vector<Vector>& stages, const double* weights) const {
    Vector y = combined(stages, weights);
    for (std::size_t i = 0; i < y.size(); ++i) y[i] = states[i] + sparse_product(length_, y[i]);
    return y;
  }

  void take_explicit_step() {
    std::vector<Vector> stages{first_rates_};
    for (const auto& weights : kDopri) {
      after_ = moved(stages, weights);
      stages.push_back(evaluate(plan.slopes, after_));
    }
    error_rate_ = combined(stages, kDopriError);
    last_rates_ = stages.back();
  }

  /// 1 where the error lies along a mode that is too fast for an explicit step of this length.
  /// Such steps keep the states within the tolerance, but can magnify their slopes without limit.
  Expr is_held_back(const Vector& weights) {
    const SparseMatrix matrix = jacobian(states);
    Expr error = 0, change = 0;
    for (std::size_t i = 0; i < plan.time_state; ++i) {
      Expr product = 0;
      for (const auto& [j, entry] : matrix[i]) {
        if (j < plan.time_state) product += operate(Op::strong_mul, entry, error_rate_[j]);
      }
      error += pow(error_rate_[i] * length_ * weights[i], 2);
      change += pow(product * length_ * weights[i], 2);
    }
    return select(length_ * length_ * change > kStiffProduct * error, 1, 0);
  }

  // The stages are slopes, and not increments, so that a step of length 0 has a derivative too.
  void take_rosenbrock_step() {
    SparseMatrix matrix = jacobian(states);
    for (std::size_t i = 0; i < matrix.size(); ++i) {
      for (auto& entry : matrix[i]) entry.second *= -kRodasGamma * length_;
      matrix[i][i] += 1;
    }
    factors_.emplace(matrix);
    std::vector<Vector> stages;
    Vector right = first_rates_;
    for (std::size_t k = 0;; ++k) {
      for (Expr& entry : right) entry = sparse_product(kRodasGamma, entry);
      stages.push_back(solve(matrix, *factors_, right));
      after_ = moved(stages, kRodasPlace[k]);
      if (k == std::size(kRodasCoupling)) break;
      right = evaluate(plan.slopes, after_);
      const Vector coupling = combined(stages, kRodasCoupling[k]);
      for (std::size_t i = 0; i < right.size(); ++i) right[i] += coupling[i];
    }
    error_rate_ = stages.back();
    if (plan.switches.empty()) return;
    // A stiff right side magnifies the states' errors, which the dense output does not.
    const Vector chord = combined(stages, kRodasPlace[5]), first = combined(stages, kRodasDense[0]),
                 second = combined(stages, kRodasDense[1]);
    for (std::size_t i = 0; i < chord.size(); ++i) {
      first_rates_[i] = chord[i] + first[i];
      last_rates_.push_back(chord[i] - first[i] - second[i]);
    }
  }

  /// A state that has been 0 so far has no size to measure its error by. If the time sets it going,
  /// it takes one from what its right side comes to at the end of the step.
  Vector peaks_with_onsets() {
    constexpr double kOnsetShare = 1e-3, kLeastGain = 1e9;
    Vector peaks;
    for (std::size_t i = 0; i < plan.time_state; ++i)
      peaks.push_back(read(plan.first_peak + static_cast<int>(i)));
    if (!plan.may_start_late) return peaks;
    Vector later = after_;
    std::copy_n(states.begin(), plan.time_state, later.begin());
    const Vector forced = evaluate(std::span(plan.slopes).first(plan.time_state), later);
    for (std::size_t i = 0; i < plan.time_state; ++i) {
      if (plan.reads[i].empty() || plan.reads[i].back() < plan.time_state) continue;
      const Expr onset = kOnsetShare * abs(length_ * forced[i]);
      peaks[i] = select(onset > kLeastGain * larger(peaks[i], abs(states[i])) && onset < HUGE_VAL,
                        onset, peaks[i]);
    }
    return peaks;
  }

  /// Writes each switch's level at both ends of the step. Returns 1 where one may have left its
  /// bounds: at the end, or where a tangent meets the middle of the step.
  Expr may_cross() {
    const std::vector<Reading> before = readings(plan.level_nodes, states),
                               after = readings(plan.level_nodes, after_);
    Expr found = 0;
    for (std::size_t k = 0; k < before.size(); ++k) {
      const int first = plan.switches[k].first_column;
      const Expr rate = before[k].rate(first_rates_);
      write(first + core::kLevelBefore, before[k].value);
      write(first + core::kRateBefore, rate);
      const auto [rounding, error] = write_level(k, after[k], after_, last_rates_, false);
      const Expr early = before[k].value + 0.5 * length_ * rate,
                 late = after[k].value - 0.5 * length_ * after[k].rate(last_rates_),
                 lower = read(first + core::kLowerBound), upper = read(first + core::kUpperBound);
      // A level that hovers on a bound, within the integration's error, does not switch.
      const Expr slack =
          rounding +
          select(smaller(before[k].value - lower, upper - before[k].value) > error, 0, error);
      found = select(smaller(early, smaller(late, after[k].value)) < lower - slack, 1, found);
      found = select(larger(early, larger(late, after[k].value)) > upper + slack, 1, found);
    }
    return select(length_ > 0, found, 0);
  }

  void conclude() {
    constexpr double kOutrunError = 100;
    const Vector old_peaks = peaks_with_onsets();
    Vector sizes, peaks, weights;
    Expr largest = 0, error = 0;
    for (std::size_t i = 0; i < plan.time_state; ++i) {
      sizes.push_back(larger(abs(states[i]), abs(after_[i])));
      peaks.push_back(larger(old_peaks[i], sizes[i]));
      largest = larger(largest, peaks[i]);
    }
    for (std::size_t i = 0; i < plan.time_state; ++i) {
      const Expr weight = plan.may_regrow[i]
                              ? 1 / (sizes[i] + core::kLeastSize)
                              : 1 / (sizes[i] + core::kShareOfPeak * peaks[i] +
                                     (core::kShareOfAll * largest + core::kLeastSize));
      error += pow(error_rate_[i] * length_ * weight, 2) + 0 * after_[i];
      weights.push_back(weight);
    }
    error = sqrt(error) / read(core::kStepTolerance);
    if (!plan.paces.empty()) error = larger(kOutrunError * has_outrun_a_pace(), error);
    const Condition steps =
        read(core::kStepMethod) == (is_stiff_ ? +core::kStiffMethod : +core::kExplicitMethod);
    const Condition is_accurate = steps && error <= 1;
    const Expr crosses = plan.switches.empty() ? 0 : may_cross();
    const Condition accepted = is_accurate && crosses == 0;
    control(steps, is_accurate, crosses, error,
            is_stiff_ ? 0 : select(accepted, is_held_back(weights), 0));
    Expr& time = after_[plan.time_state];
    time = operate(Op::select, lands_, read(core::kStepTarget), time);
    for (std::size_t i = 0; i < states.size(); ++i) {
      write(plan.states[i], select(accepted, after_[i], states[i]));
      if (i >= plan.time_state) continue;
      const int peak = plan.first_peak + static_cast<int>(i);
      write(peak, select(accepted, peaks[i], select(steps, old_peaks[i], read(peak))));
    }
  }

  /// Chooses the next step's length, and says whether the fit needs attention.
  void control(const Condition& steps, const Condition& is_accurate, const Expr& crosses,
               const Expr& error, const Expr& was_held_back) {
    const Expr factor = smaller(larger(kSafety / sqrt(sqrt(error)), kLeastFactor), kMostFactor);
    const Expr before = read(core::kStepLength), allowed = length_ * factor,
               now = states[plan.time_state];
    // A step that a target cut short says little of how long one may be.
    const Expr length = select(is_accurate && factor > 1, larger(allowed, before), allowed);
    const Expr left = read(core::kStepsLeft) - select(steps, 1, 0),
               stiff_steps = read(core::kStiffSteps) + was_held_back;
    write(core::kStepLength, select(steps, length, before));
    write(core::kStepsLeft, left);
    write(core::kStiffSteps, stiff_steps);
    if (!plan.switches.empty()) write(core::kTriedLength, length_);
    const Expr turns_stiff =
        is_zero(was_held_back) ? 0 : select(stiff_steps >= core::kStepsToStiffness, 1, 0);
    const Expr if_accurate = select(crosses == 0, larger(lands_, turns_stiff), +core::kMayCross);
    const Expr outcome =
        select(left > 0 && (is_accurate || now + length > now),
               select(is_accurate, if_accurate, +core::kGoesOn), +core::kHasFailed);
    write(core::kStepOutcome, select(steps, outcome, +core::kGoesOn));
  }

  bool is_stiff_;
  /// The states' rates of change at the step's two ends.
  Vector first_rates_, last_rates_;
  std::vector<NodeId> pace_nodes_;
  std::optional<SparseFactors> factors_;
  /// `lands_` is 1 where this step would reach the target.
  Expr length_, lands_;
  /// The error is `error_rate_` times the length.
  Vector after_, error_rate_;
};

}  // namespace

Programs write_step(const OdePlan& plan, bool is_stiff, bool loops) {
  return StepWriter(plan, is_stiff, loops).run();
}

}  // namespace superlin::detail
