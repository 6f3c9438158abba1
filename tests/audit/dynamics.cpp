// Random systems with switches, doses and rest, against CVODES with root finding. Each state at
// each row is compared, and so is each slope, of which the reference's are differences.
//
//   bench_dynamics [SYSTEMS] [SEED] [FIRST]
#include <cvodes/cvodes.h>
#include <fmt/format.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "inference/predictor.hpp"

namespace superlin::audit {
namespace {

using Vector = std::vector<double>;
constexpr int kStates = 4, kRoots = 4;
constexpr double kEnd = 30;

enum Parameter { ka, k, k2, level, wave, lag, length, inflow, kParameters };
const std::vector<std::string> kNames{"ka", "k", "k2", "level", "wave", "lag", "length", "inflow"};

/// A gut, a centre with saturable loss, a periphery, and an effect that the centre drives.
struct System {
  enum Start { empty, at_rest, steady_dose } start;
  bool has_threshold, has_corner, has_pulses, has_infusion, has_trigger;
  /// Of the exchange with the periphery, which may make it stiff.
  double exchange, every;
  Vector p, times;

  explicit System(std::mt19937_64& random) : p(kParameters) {
    const auto between = [&](double low, double high) {
      return std::uniform_real_distribution(low, high)(random);
    };
    start = static_cast<Start>(random() % 3);
    for (bool* has : {&has_threshold, &has_corner, &has_pulses, &has_infusion, &has_trigger})
      *has = random() % 2 == 0;
    // A steady cycle of the reference is the end of a long run, which needs one period and no
    // memory.
    if (start == steady_dose) has_pulses = has_trigger = false;
    exchange = random() % 3 == 0 ? std::pow(10, between(2, 5)) : between(0.1, 1);
    every = between(5, 11);
    p = {between(0.5, 3), between(0.2, 0.6), between(0.2, 1),  between(0.5, 3),
         between(0.5, 3), between(0.1, 2),   between(0.1, 12), between(0.05, 0.3)};
    for (int row = 0; row < 8; ++row) times.push_back(between(0, kEnd));
    std::ranges::sort(times);
  }

  [[nodiscard]] std::string formula() const {
    return fmt::format(
        "G' = -ka*G{0}\nC' = ka*G + inflow - k*C - C/(1 + C) - {1}*(C - 2*P){2}\nP' = {1}*(C - "
        "2*P)\n"
        "E' = {3} - k2*E\ndose {4} = 10, at = lag, every = {5}{6}{7}{8}{9}\n"
        "y = E + 0*(level + wave + length)",
        has_pulses ? " + if(sin(wave*t) > 0.97, 4, 0)" : "", exchange,
        has_corner ? " - 0.3*max(C - 2*level, 0)" : "",
        has_threshold ? "if(C > level, 1, 0.1*C)" : "0.1*C", has_infusion ? "C" : "G", every,
        has_infusion ? ", over = length" : "", start == steady_dose ? ", steady = 1" : "",
        has_trigger ? "\nset E = E/2 + P, when = C < level/2" : "",
        start == at_rest ? "\nstart steady, inflow = 5*inflow" : "");
  }
};

/// The same system, written for CVODES.
class Reference {
 public:
  Reference(const System& system, Vector parameters) : system_(system), p_(std::move(parameters)) {
    SUNContext_Create({}, &context_);
    y_ = N_VNew_Serial(kStates, context_);
    N_VConst(0, y_);
    matrix_ = SUNDenseMatrix(kStates, kStates, context_);
    linear_ = SUNLinSol_Dense(y_, matrix_, context_);
    solver_ = CVodeCreate(CV_BDF, context_);
    CVodeInit(solver_, right_side, 0, y_);
    CVodeSetUserData(solver_, this);
    CVodeSStolerances(solver_, 1e-12, 1e-13);
    CVodeSetLinearSolver(solver_, linear_, matrix_);
    CVodeSetMaxNumSteps(solver_, 1'000'000);
    CVodeRootInit(solver_, kRoots, roots);
  }
  Reference(const Reference&) = delete;
  Reference& operator=(const Reference&) = delete;
  ~Reference() {
    CVodeFree(&solver_), SUNLinSolFree(linear_), SUNMatDestroy(matrix_);
    N_VDestroy(y_), SUNContext_Free(&context_);
  }

  /// By row, the states.
  Vector run() {
    constexpr int kEarlierDoses = 30;
    constexpr double kRest = 400;
    const bool is_steady = system_.start == System::steady_dose;
    const int first = is_steady ? -kEarlierDoses : 0;
    now_ = is_steady ? first * system_.every : system_.start == System::at_rest ? -kRest : 0;
    is_resting_ = system_.start == System::at_rest;
    roots(now_, y_, sides_.data(), this);

    enum Kind { starts, dose, stops, row };
    std::vector<std::pair<double, Kind>> plan{{0, starts}};
    for (int k = first; k * system_.every < kEnd; ++k) {
      plan.emplace_back(p_[lag] + k * system_.every, dose);
      if (system_.has_infusion) plan.emplace_back(plan.back().first + p_[length], stops);
    }
    for (const double time : system_.times) plan.emplace_back(time, row);
    std::ranges::sort(plan);
    Vector rows;
    double* y = N_VGetArrayPointer(y_);
    for (const auto& [time, kind] : plan) {
      go_to(time);
      if (kind == starts) is_resting_ = false;
      if (kind == dose)
        (system_.has_infusion ? rate_ : y[0]) += system_.has_infusion ? 10 / p_[length] : 10;
      if (kind == stops) rate_ -= 10 / p_[length];
      if (kind == row) rows.insert(rows.end(), y, y + kStates);
    }
    return rows;
  }

 private:
  static int right_side(double, N_Vector state, N_Vector slope, void* data) {
    const Reference& own = *static_cast<Reference*>(data);
    const System& system = own.system_;
    const double *y = N_VGetArrayPointer(state), *p = own.p_.data();
    double* d = N_VGetArrayPointer(slope);
    d[0] = -p[ka] * y[0] + (system.has_pulses && own.sides_[0] > 0 ? 4 : 0);
    d[2] = system.exchange * (y[1] - 2 * y[2]);
    d[1] = p[ka] * y[0] + (own.is_resting_ ? 5 : 1) * p[inflow] - p[k] * y[1] - y[1] / (1 + y[1]) -
           d[2] + own.rate_ -
           (system.has_corner && own.sides_[1] > 0 ? 0.3 * (y[1] - 2 * p[level]) : 0);
    d[3] = (system.has_threshold && own.sides_[2] > 0 ? 1 : 0.1 * y[1]) - p[k2] * y[3];
    return 0;
  }

  static int roots(double time, N_Vector state, double* gaps, void* data) {
    const Reference& own = *static_cast<Reference*>(data);
    const double centre = N_VGetArrayPointer(state)[1], height = own.p_[level];
    gaps[0] = own.system_.has_pulses ? std::sin(own.p_[wave] * std::max(time, 0.0)) - 0.97 : -1;
    gaps[1] = centre - 2 * height, gaps[2] = centre - height, gaps[3] = height / 2 - centre;
    return 0;
  }

  void go_to(double time) {
    while (now_ < time) {
      CVodeReInit(solver_, now_, y_);
      CVodeSetStopTime(solver_, time);
      // CVODES finds only the roots that change a sign between two steps.
      CVodeSetMaxStep(solver_, time > 0 ? 0.02 : 0.5);
      const int outcome = CVode(solver_, time, y_, &now_, CV_NORMAL);
      if (outcome < 0) throw std::runtime_error("CVODES failed");
      if (outcome != CV_ROOT_RETURN) continue;
      std::array<int, kRoots> found{};
      CVodeGetRootInfo(solver_, found.data());
      for (int k = 0; k < kRoots; ++k) sides_[k] = found[k] != 0 ? found[k] : sides_[k];
      double* y = N_VGetArrayPointer(y_);
      if (system_.has_trigger && found[3] > 0) y[3] = y[3] / 2 + y[2];
    }
  }

  const System& system_;
  Vector p_;
  double now_ = 0, rate_ = 0;
  bool is_resting_ = false;
  std::array<double, kRoots> sides_{};
  SUNContext context_ = nullptr;
  N_Vector y_;
  SUNMatrix matrix_;
  SUNLinearSolver linear_;
  void* solver_;
};

struct Gaps {
  double value = 0, slope = 0;
};

/// The largest of each, as shares of the state's largest value. A slope is by the logarithm.
Gaps compare(const System& system, double tolerance, const Vector& want,
             const std::vector<Vector>& slopes) {
  Gaps gaps;
  const auto widen = [](double& gap, double own) {
    gap = own <= gap ? gap : std::isnan(own) ? HUGE_VAL : own;
  };
  const std::string formula = system.formula();
  const Model model = Model::of(formula + "\nG ~ normal(G); C ~ normal(C); P ~ normal(P)",
                                {.predictors = {"t"}, .responses = {"G", "C", "P", "y"}});
  Vector p;
  std::vector<std::size_t> own;
  for (const std::string& name : model.parameters())
    p.push_back(system.p[own.emplace_back(std::ranges::find(kNames, name) - kNames.begin())]);
  detail::Predictor predictor(detail::FunctionAccess::of(model), {system.times}, tolerance, true);
  predictor.run(p.data());
  for (std::size_t state = 0; state < kStates; ++state) {
    double size = 0.01;
    for (std::size_t at = state; at < want.size(); at += kStates) size = std::max(size, want[at]);
    for (std::size_t row = 0; row < system.times.size(); ++row) {
      const std::size_t at = row * kStates + state;
      widen(gaps.value, std::abs(predictor.prediction(state, row) - want[at]) / size);
      for (std::size_t i = 0; i < p.size(); ++i) {
        const double slope =
                         predictor.of_response(state, detail::Predictor::kCentre, row, i) * p[i],
                     wanted = slopes[own[i]][at];
        widen(gaps.slope, std::abs(slope - wanted) / (size + std::abs(wanted)));
      }
    }
  }
  return gaps;
}

int run(int count, unsigned long seed, int first) {
  // Each tolerance of the integrator, with the gaps that it may leave.
  constexpr std::array<std::pair<double, Gaps>, 2> kDemands{
      {{1e-5, {1e-3, 2e-2}}, {1e-10, {1e-7, 1e-4}}}};
  constexpr double kStep = 1e-5;
  std::mt19937_64 random(seed);
  std::array<Gaps, kDemands.size()> worst{};
  int wrong = 0;
  for (int number = 0; number < first + count; ++number) {
    const System system(random);
    if (number < first) continue;
    const Vector want = Reference(system, system.p).run();
    std::vector<Vector> slopes;
    for (int i = 0; i < kParameters; ++i) {
      Vector above = system.p, below = system.p;
      above[i] *= 1 + kStep, below[i] *= 1 - kStep;
      Vector& slope = slopes.emplace_back(Reference(system, above).run());
      std::ranges::transform(slope, Reference(system, below).run(), slope.begin(),
                             [](double a, double b) { return (a - b) / (2 * kStep); });
    }
    for (std::size_t k = 0; k < kDemands.size(); ++k) {
      const auto& [tolerance, allowed] = kDemands[k];
      const Gaps gaps = compare(system, tolerance, want, slopes);
      worst[k] = {std::max(worst[k].value, gaps.value), std::max(worst[k].slope, gaps.slope)};
      if (gaps.value <= allowed.value && gaps.slope <= allowed.slope) continue;
      ++wrong;
      fmt::print(
          "system {} at a tolerance of {} is off by {:.2g}, and its slopes by {:.2g}:\n{}\n{} = "
          "{}\nt = {}\n",
          number, tolerance, gaps.value, gaps.slope, system.formula(), fmt::join(kNames, ", "),
          fmt::join(system.p, ", "), fmt::join(system.times, ", "));
    }
  }
  for (std::size_t k = 0; k < kDemands.size(); ++k)
    fmt::print(
        "{} dynamic systems at a tolerance of {}: within {:.2g} of CVODES, slopes within {:.2g}\n",
        count, kDemands[k].first, worst[k].value, worst[k].slope);
  return wrong == 0 ? 0 : 1;
}

}  // namespace
}  // namespace superlin::audit

int main(int count, char** arguments) {
  return superlin::audit::run(count > 1 ? std::atoi(arguments[1]) : 100,
                              count > 2 ? std::strtoul(arguments[2], nullptr, 10) : 1,
                              count > 3 ? std::atoi(arguments[3]) : 0);
}
