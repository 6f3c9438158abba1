// One evaluation of a stiff network with its Jacobian, for each problem of a batch, against CVODES
// with forward sensitivities. CVODES has its Jacobian, and stays open between problems. Both have
// the same tolerance, and the first problem's errors show what each makes of it.
#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

#include <random>

#include "cpu/select.hpp"
#include "cpu/stages/runner.hpp"
#include "measure.hpp"
#include "model/lowering.hpp"

namespace superlin::bench {
namespace {

using Vector = std::vector<double>;
constexpr int kProblems = 16;
constexpr double kTolerance = 1e-5;
const Vector kTimes{0.1, 0.2, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100};

/// `from` turns into `to`, at a rate that is proportional to it and to any `partner`.
struct Reaction {
  int from, partner, to;
  double rate;
};

/// A ring of conversions, and further ones that another species catalyses. The rates span six
/// decades.
template <int kStates, int kReactions>
constexpr std::array<Reaction, kReactions> network() {
  constexpr double kRates[] = {0.3, 1e4, 0.05, 30, 1, 1e3, 0.01};
  std::array<Reaction, kReactions> all{};
  for (int r = 0; r < kReactions; ++r) {
    const int from = r < kStates ? r : (7 * r + 1) % kStates, reach = std::min(3, kStates - 1);
    all[r] = {from, r < kStates ? -1 : (from + 1) % kStates,
              (from + kStates + (r < kStates ? 1 : -1 - r % reach)) % kStates, kRates[r % 7]};
  }
  return all;
}

template <int kStates, int kReactions>
class Peer {
 public:
  static constexpr auto kNetwork = network<kStates, kReactions>();

  explicit Peer(double tolerance) {
    SUNContext_Create(nullptr, &context_);
    y_ = N_VNew_Serial(kStates, context_);
    N_VEnableFusedOps_Serial(y_, 1);
    slopes_ = N_VCloneVectorArray(kReactions, y_);
    clear();
    matrix_ = SUNDenseMatrix(kStates, kStates, context_);
    linear_ = SUNLinSol_Dense(y_, matrix_, context_);
    solver_ = CVodeCreate(CV_BDF, context_);
    CVodeInit(solver_, right_side, 0, y_);
    CVodeSetUserData(solver_, this);
    CVodeSStolerances(solver_, tolerance, 1e-4 * tolerance);
    CVodeSetMaxNumSteps(solver_, 100'000);
    CVodeSetLinearSolver(solver_, linear_, matrix_);
    CVodeSetJacFn(solver_, jacobian);
    CVodeSensInit(solver_, kReactions, CV_SIMULTANEOUS, sensitivities, slopes_);
    CVodeSensEEtolerances(solver_);
  }
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  ~Peer() {
    CVodeFree(&solver_), SUNLinSolFree(linear_), SUNMatDestroy(matrix_);
    N_VDestroyVectorArray(slopes_, kReactions), N_VDestroy(y_), SUNContext_Free(&context_);
  }

  /// By row: the third species, and then its slopes.
  void evaluate(const double* p, double* out) {
    p_ = p;
    clear();
    CVodeReInit(solver_, 0, y_);
    CVodeSensReInit(solver_, CV_SIMULTANEOUS, slopes_);
    for (const double time : kTimes) {
      double reached = 0;
      CVode(solver_, time, y_, &reached, CV_NORMAL);
      CVodeGetSens(solver_, &reached, slopes_);
      for (int i = -1; i < kReactions; ++i) *out++ = N_VGetArrayPointer(i < 0 ? y_ : slopes_[i])[2];
    }
  }

 private:
  void clear() {
    N_VConst(1, y_);
    for (int i = 0; i < kReactions; ++i) N_VConst(0, slopes_[i]);
  }

  /// Written out, so that the compiler sees each reaction's constants.
  static void for_each_reaction(const auto& visit) {
#pragma GCC unroll 64
    for (int r = 0; r < kReactions; ++r) visit(r, kNetwork[r]);
  }
  static double partner(const Reaction& own, const double* y) {
    return own.partner < 0 ? 1 : y[own.partner];
  }

  static int right_side(double, N_Vector state, N_Vector slope, void* data) {
    const double *y = NV_DATA_S(state), *p = static_cast<Peer*>(data)->p_;
    double* d = NV_DATA_S(slope);
    std::fill_n(d, kStates, 0);
    for_each_reaction([&](int r, const Reaction& own) {
      const double flux = own.rate * p[r] * y[own.from] * partner(own, y);
      d[own.from] -= flux, d[own.to] += flux;
    });
    return 0;
  }

  static int jacobian(double, N_Vector state, N_Vector, SUNMatrix matrix, void* data, N_Vector,
                      N_Vector, N_Vector) {
    const double *y = NV_DATA_S(state), *p = static_cast<Peer*>(data)->p_;
    for_each_reaction([&](int r, const Reaction& own) {
      const auto add = [&](int column, double slope) {
        SM_ELEMENT_D(matrix, own.from, column) -= slope;
        SM_ELEMENT_D(matrix, own.to, column) += slope;
      };
      add(own.from, own.rate * p[r] * partner(own, y));
      if (own.partner >= 0) add(own.partner, own.rate * p[r] * y[own.from]);
    });
    return 0;
  }

  static int sensitivities(int, double, N_Vector state, N_Vector, N_Vector* by, N_Vector* slopes,
                           void* data, N_Vector, N_Vector) {
    const double *y = NV_DATA_S(state), *p = static_cast<Peer*>(data)->p_;
    for (int i = 0; i < kReactions; ++i) {
      const double* s = NV_DATA_S(by[i]);
      double* d = NV_DATA_S(slopes[i]);
      std::fill_n(d, kStates, 0);
      for_each_reaction([&](int r, const Reaction& own) {
        const double flux =
            own.rate * p[r] *
            (s[own.from] * partner(own, y) + (own.partner < 0 ? 0 : y[own.from] * s[own.partner]));
        d[own.from] -= flux, d[own.to] += flux;
      });
      const Reaction& own = kNetwork[i];
      const double flux = own.rate * y[own.from] * partner(own, y);
      d[own.from] -= flux, d[own.to] += flux;
    }
    return 0;
  }

  const double* p_ = nullptr;
  SUNContext context_ = nullptr;
  N_Vector y_, *slopes_;
  SUNMatrix matrix_;
  SUNLinearSolver linear_;
  void* solver_;
};

std::string formula_of(int states, std::span<const Reaction> reactions) {
  std::string text;
  std::vector<std::string> slopes(states, "0");
  for (std::size_t r = 0; r < reactions.size(); ++r) {
    const Reaction& own = reactions[r];
    text += fmt::format("v{0} = {1}*p[{0}]*x[{2}]{3}\n", r, own.rate, own.from,
                        own.partner < 0 ? "" : fmt::format("*x[{}]", own.partner));
    slopes[own.from] += fmt::format(" - v{}", r), slopes[own.to] += fmt::format(" + v{}", r);
  }
  for (int k = 0; k < states; ++k)
    text += fmt::format("x[{0}]' = {1}; x[{0}](0) = 1\n", k, slopes[k]);
  return text + "y = x[2]";
}

/// Of values and slopes alike, as a share of the largest.
double error_of(const Vector& found, const Vector& exact) {
  double error = 0;
  for (std::size_t k = 0; k < exact.size(); ++k)
    error = std::max(std::abs(found[k] - exact[k]), error);
  return error / std::ranges::max(exact);
}

template <int kStates, int kReactions>
void compare() {
  using Cvodes = Peer<kStates, kReactions>;
  std::mt19937_64 random(1);
  Vector p(std::size_t{kProblems} * kReactions);
  for (double& factor : p) factor = std::lognormal_distribution(0.0, 0.3)(random);
  const std::size_t each = kTimes.size() * (kReactions + 1);
  Vector exact(each), ours(kProblems * each), theirs = ours;
  Cvodes(1e-9).evaluate(p.data(), exact.data());
  Cvodes peer(kTolerance);
  const auto run_theirs = [&] {
    for (std::size_t k = 0; k < kProblems; ++k)
      peer.evaluate(&p[k * kReactions], &theirs[k * each]);
  };

  const Model model(formula_of(kStates, Cvodes::kNetwork), {"t"});
  const auto lowering = detail::lower(detail::FunctionAccess::of(model), {});
  detail::SourceRows rows;
  rows.per_fit = rows.most_rows = kTimes.size();
  rows.columns.assign(2, {kTimes.data(), true});
  rows.tolerances = {kTolerance};
  const detail::Kernels& kernels = detail::lane_kernels();
  const std::size_t lanes = kernels.width;
  detail::StageRunner runner(*lowering->function->stages, rows, kernels);
  Vector frame(kReactions * lanes);
  const auto run_ours = [&] {
    for (std::size_t first = 0; first < kProblems; first += lanes) {
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        runner.load(lane, 0);
        for (std::size_t i = 0; i < kReactions; ++i)
          frame[i * lanes + lane] = p[(first + lane) * kReactions + i];
      }
      runner.run(frame.data(), (1U << lanes) - 1);
      for (std::size_t at = 0; at < lanes * each; ++at) {
        const std::size_t i = at % (kReactions + 1);
        ours[first * each + at] = runner.read(at / each, 0, at % each / (kReactions + 1),
                                              i == 0 ? std::nullopt : std::optional(i - 1));
      }
    }
  };
  const Vector times = race({run_ours, run_theirs}, 3);
  fmt::print(
      "{} stiff states and {} parameters: {:.1f} us an evaluation, CVODES {:.1f} us: {:.1f}x; "
      "errors {:.1e} and {:.1e}\n",
      kStates, kReactions, 1e6 * times[0] / kProblems, 1e6 * times[1] / kProblems,
      times[1] / times[0], error_of(ours, exact), error_of(theirs, exact));
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using superlin::bench::compare;
  compare<3, 5>();
  compare<10, 20>();
  compare<30, 50>();
}
