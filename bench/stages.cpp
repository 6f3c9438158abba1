// Convolutions and ODEs, against Ceres's TinySolver around hand-written models.
#include <ceres/jet.h>
#include <ceres/tiny_solver.h>
#include <ceres/tiny_solver_autodiff_function.h>
#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

#include <boost/numeric/odeint.hpp>
#include <random>

#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

using Vector = std::vector<double>;
constexpr double kPeerTolerance = 1e-6;

// Each work has `curve`, which writes the model's values and, if asked, its Jacobian by columns.
struct Lifetimes {
  static constexpr const char *kTitle = "lifetimes, against a recursion",
                              *kFormula = "y = conv(irf, a*exp(-t/fast) + b*exp(-t/slow)) + c";
  static constexpr int kPoints = 256, kFits = 4000;
  static constexpr double kNoise = 3, kStep = 12.5 / kPoints;
  static constexpr std::array kTruth{400.0, 0.5, 200.0, 2.5, 5.0};
  std::vector<std::string> predictors{"t", "irf"};
  std::vector<Vector> x{2};

  Lifetimes() {
    for (int k = 0; k < kPoints; ++k) {
      x[0].push_back(k * kStep);
      x[1].push_back(std::exp(-std::pow((k - 20) / 4.0, 2)) / 7.09);
    }
  }

  void curve(const double* p, double* y, double* jacobian) const {
    std::fill_n(y, kPoints, p[4]);
    for (const std::ptrdiff_t part : {0, 2}) {
      const double tau = p[part + 1], ratio = std::exp(-kStep / tau),
                   by_tau = ratio * kStep / (tau * tau);
      double sum = 0, slope = 0;
      for (int k = 0; k < kPoints; ++k) {
        slope = slope * ratio + sum * by_tau, sum = sum * ratio + x[1][k];
        y[k] += p[part] * sum;
        if (jacobian == nullptr) continue;
        jacobian[part * kPoints + k] = sum, jacobian[(part + 1) * kPoints + k] = p[part] * slope;
      }
    }
    if (jacobian != nullptr) std::fill_n(jacobian + std::ptrdiff_t{4} * kPoints, kPoints, 1.0);
  }
};

/// The extended Tofts model of a contrast agent, on an even axis.
struct Tofts {
  static constexpr const char *kTitle = "Tofts, against a recursion",
                              *kFormula = "y = vp*blood + K*expconv(blood, K/ve)";
  static constexpr int kPoints = 100, kFits = 10'000;
  static constexpr double kNoise = 0.02, kStep = 0.05;
  static constexpr std::array kTruth{0.05, 0.25, 0.4};
  std::vector<std::string> predictors{"t", "blood"};
  std::vector<Vector> x{2};

  Tofts() {
    for (int k = 0; k < kPoints; ++k) {
      const double t = x[0].emplace_back(k * kStep);
      x[1].push_back(30 * t * std::exp(-3 * t) + 1 - std::exp(-2 * t));
    }
  }

  void curve(const double* p, double* y, double* jacobian) const {
    // The weights of a step's two ends, and their slopes by z.
    const double z = p[1] / p[2] * kStep, decay = std::exp(-z), whole = (1 - decay) / z,
                 early = (whole - decay) / z, late = whole - early,
                 early_by_z = (decay - 2 * early) / z, late_by_z = -early - early_by_z,
                 by_k = z * kStep, by_ve = -by_k * p[1] / p[2];
    const double* blood = x[1].data();
    double sum = 0, slope = 0;
    for (int k = 0; k < kPoints; ++k) {
      if (k > 0) {
        slope = decay * slope + (late_by_z * blood[k] + early_by_z * blood[k - 1] - decay * sum);
        sum = decay * sum + (late * blood[k] + early * blood[k - 1]);
      }
      y[k] = p[0] * blood[k] + p[1] * kStep * sum;
      if (jacobian == nullptr) continue;
      jacobian[k] = blood[k];
      jacobian[kPoints + k] = kStep * sum + by_k * slope;
      jacobian[2 * kPoints + k] = by_ve * slope;
    }
  }
};

struct Drug {
  static constexpr const char
      *kTitle = "drug, against Boost.Odeint",
      *kFormula = "gut' = -ka*gut; C' = ka*gut/V - Vm*C/(Km + C); gut(0) = 100; y = C";
  static constexpr int kPoints = 16, kFits = 2000;
  static constexpr double kNoise = 0.03;
  static constexpr std::array kTruth{1.0, 20.0, 0.8, 2.0};
  std::vector<std::string> predictors{"t"};
  std::vector<Vector> x{{0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24}};

  void curve(const double* p, double* y, double* jacobian) const {
    namespace ode = boost::numeric::odeint;
    // gut, its slope by ka, C, and its slopes by each parameter.
    using State = std::array<double, 7>;
    const auto slopes = [p](const State& s, State& d, double) {
      const double inflow = p[0] * s[0] / p[1], free = 1 / (p[3] + s[2]),
                   by_c = -p[2] * p[3] * free * free;
      d = {-p[0] * s[0],
           -p[0] * s[1] - s[0],
           inflow - p[2] * s[2] * free,
           by_c * s[3] + (s[0] + p[0] * s[1]) / p[1],
           by_c * s[4] - inflow / p[1],
           by_c * s[5] - s[2] * free,
           by_c * s[6] + p[2] * s[2] * free * free};
    };
    auto stepper = ode::make_dense_output(1e-8, kPeerTolerance, ode::runge_kutta_dopri5<State>());
    State state{100};
    stepper.initialize(state, 0.0, 0.1);
    for (int k = 0, steps = 0; k < kPoints; ++k) {
      while (stepper.current_time() < x[0][k] && ++steps < 2000) stepper.do_step(slopes);
      stepper.calc_state(x[0][k], state);
      y[k] = state[2];
      for (int i = 0; i < 4 && jacobian != nullptr; ++i) jacobian[i * kPoints + k] = state[3 + i];
    }
  }
};

struct Robertson {
  static constexpr const char *
      kTitle = "Robertson, against CVODES",
     *kFormula =
         "A' = -k1*A + 1e4*k2*B*C; B' = k1*A - 1e4*k2*B*C - 3e7*B^2; C' = 3e7*B^2; A(0) = 1; y = A";
  static constexpr int kPoints = 16, kFits = 200;
  static constexpr double kNoise = 0.005;
  static constexpr std::array kTruth{0.04, 1.0};
  std::vector<std::string> predictors{"t"};
  std::vector<Vector> x{1};
  /// CVODES stays open between evaluations.
  mutable std::array<double, 2> rates{};
  SUNContext context = nullptr;
  N_Vector state, *by;
  SUNMatrix matrix;
  SUNLinearSolver linear;
  void* solver;

  Robertson() {
    for (int k = 0; k < kPoints; ++k) x[0].push_back(0.1 * std::pow(10, k / 3.0));
    SUNContext_Create(nullptr, &context);
    state = N_VNew_Serial(3, context);
    by = N_VCloneVectorArray(2, state);
    for (N_Vector vector : {state, by[0], by[1]}) N_VConst(0, vector);
    matrix = SUNDenseMatrix(3, 3, context);
    linear = SUNLinSol_Dense(state, matrix, context);
    solver = CVodeCreate(CV_BDF, context);
    CVodeInit(solver, slopes, 0, state);
    CVodeSStolerances(solver, kPeerTolerance, 1e-10);
    CVodeSetUserData(solver, rates.data());
    CVodeSetLinearSolver(solver, linear, matrix);
    CVodeSetJacFn(solver, by_states);
    CVodeSensInit1(solver, 2, CV_STAGGERED, sensitivity, by);
    CVodeSensEEtolerances(solver);
  }
  Robertson(const Robertson&) = delete;
  Robertson& operator=(const Robertson&) = delete;
  ~Robertson() {
    CVodeFree(&solver), SUNLinSolFree(linear), SUNMatDestroy(matrix);
    N_VDestroyVectorArray(by, 2), N_VDestroy(state), SUNContext_Free(&context);
  }

  static int by_states(double, N_Vector state, N_Vector, SUNMatrix matrix, void* rates, N_Vector,
                       N_Vector, N_Vector) {
    const double *p = static_cast<double*>(rates), *s = NV_DATA_S(state);
    const std::array first{-p[0], 1e4 * p[1] * s[2], 1e4 * p[1] * s[1]}, last{0.0, 6e7 * s[1], 0.0};
    for (int j = 0; j < 3; ++j) {
      double* column = SM_COLUMN_D(matrix, j);
      column[0] = first[j], column[1] = -first[j] - last[j], column[2] = last[j];
    }
    return 0;
  }

  static int slopes(double, N_Vector state, N_Vector slope, void* rates) {
    const double *p = static_cast<double*>(rates), *s = NV_DATA_S(state);
    double* d = NV_DATA_S(slope);
    d[0] = -p[0] * s[0] + 1e4 * p[1] * s[1] * s[2], d[2] = 3e7 * s[1] * s[1], d[1] = -d[0] - d[2];
    return 0;
  }

  static int sensitivity(int, double, N_Vector state, N_Vector, int which, N_Vector by,
                         N_Vector slope, void* rates, N_Vector, N_Vector) {
    const double *p = static_cast<double*>(rates), *s = NV_DATA_S(state), *v = NV_DATA_S(by);
    double* d = NV_DATA_S(slope);
    d[0] = -p[0] * v[0] + 1e4 * p[1] * (v[1] * s[2] + s[1] * v[2]) +
           (which == 0 ? -s[0] : 1e4 * s[1] * s[2]);
    d[2] = 6e7 * s[1] * v[1], d[1] = -d[0] - d[2];
    return 0;
  }

  void curve(const double* p, double* y, double* jacobian) const {
    rates = {p[0], p[1]};
    for (N_Vector vector : {state, by[0], by[1]}) N_VConst(0, vector);
    NV_Ith_S(state, 0) = 1;
    CVodeReInit(solver, 0, state);
    jacobian != nullptr ? CVodeSensReInit(solver, CV_STAGGERED, by) : CVodeSensToggleOff(solver);
    for (int k = 0; k < kPoints; ++k) {
      double reached = 0;
      CVode(solver, x[0][k], state, &reached, CV_NORMAL);
      y[k] = NV_Ith_S(state, 0);
      if (jacobian == nullptr) continue;
      CVodeGetSens(solver, &reached, by);
      for (int i = 0; i < 2; ++i) jacobian[i * kPoints + k] = NV_Ith_S(by[i], 0);
    }
  }
};

template <class Work>
struct Residuals {
  using Scalar = double;
  enum { NUM_RESIDUALS = Work::kPoints, NUM_PARAMETERS = Work::kTruth.size() };
  const Work& work;
  const double* y;

  bool operator()(const double* p, double* residuals, double* jacobian) const {
    work.curve(p, residuals, jacobian);
    for (int k = 0; k < Work::kPoints; ++k) residuals[k] -= y[k];
    return true;
  }
};

/// The truth varies by a tenth, and the start is within a fifth of it.
template <class Work>
void compare() {
  constexpr std::size_t kCount = Work::kTruth.size(), kPoints = Work::kPoints, kFits = Work::kFits;
  const Work work;
  std::mt19937_64 random(1);
  const auto off = [&](double size) {
    return 1 + std::uniform_real_distribution(-size, size)(random);
  };
  Vector y(kFits * kPoints), starts;
  for (std::size_t fit = 0; fit < kFits; ++fit) {
    auto truth = Work::kTruth;
    for (double& p : truth) starts.push_back((p *= off(0.1)) * off(0.2));
    work.curve(truth.data(), &y[fit * kPoints], nullptr);
  }
  for (double& value : y) value = std::normal_distribution(value, Work::kNoise)(random);

  const Model model(Work::kFormula, work.predictors);
  const Data data{.x = {work.x.begin(), work.x.end()}, .y = y};
  FitResult ours;
  Vector theirs = starts;
  const auto run_theirs = [&] {
    ceres::TinySolver<Residuals<Work>> solver;
    for (std::size_t fit = 0; fit < kFits; ++fit) {
      Eigen::Matrix<double, kCount, 1> p(&starts[fit * kCount]);
      solver.Solve({work, &y[fit * kPoints]}, &p);
      std::ranges::copy(p, &theirs[fit * kCount]);
    }
  };
  const Vector times =
      race({[&] { ours = fit(model, data, {.points = starts}, {.solver = {.threads = 1}}); },
            run_theirs},
           5);
  Vector apart;
  for (std::size_t k = 0; k < theirs.size(); ++k)
    apart.push_back(std::abs(ours.parameters[k] - theirs[k]) / ours.standard_errors[k]);
  std::ranges::sort(apart);
  fmt::print(
      "{}: {:.1f} us a fit, TinySolver {:.1f} us: {:.2f}x; {} of {} converged; 99% of estimates "
      "within {:.1g} standard errors\n",
      Work::kTitle, 1e6 * times[0] / kFits, 1e6 * times[1] / kFits, times[1] / times[0],
      std::ranges::count(ours.status, Status::converged), kFits, apart[apart.size() * 99 / 100]);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin::bench;
  compare<Lifetimes>();
  compare<Tofts>();
  compare<Drug>();
  compare<Robertson>();
}
