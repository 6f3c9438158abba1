// Peaks and decays, against Ceres's TinySolver and its full solver, with automatic derivatives.
#include <ceres/ceres.h>
#include <ceres/tiny_solver.h>
#include <ceres/tiny_solver_autodiff_function.h>

#include <random>

#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

using std::exp;
using std::pow;

// Each curve is a formula, and the same by hand for Ceres, with the shared work done once.
struct Spot {
  static constexpr const char *kTitle = "5x5 spots",
                              *kFormula = "a*exp(-((u-u0)^2 + (v-v0)^2)/(2*s^2)) + b";
  static constexpr int kPoints = 25;
  static constexpr std::array kTruth{500.0, 2.0, 2.0, 1.0, 10.0};
  static auto at(const auto* p) {
    return [p, spread = -0.5 / (p[3] * p[3])](double u, double v) {
      return p[0] * exp(((u - p[1]) * (u - p[1]) + (v - p[2]) * (v - p[2])) * spread) + p[4];
    };
  }
};

struct Gaussian {
  static constexpr const char *kTitle = "Gaussian peaks",
                              *kFormula = "a*exp(-(u-u0)^2/(2*s^2)) + b";
  static constexpr int kPoints = 50;
  static constexpr std::array kTruth{500.0, 2.5, 1.0, 10.0};
  static auto at(const auto* p) {
    return [p, spread = -0.5 / (p[2] * p[2])](double u, double) {
      return p[0] * exp((u - p[1]) * (u - p[1]) * spread) + p[3];
    };
  }
};

struct Lorentzian {
  static constexpr const char *kTitle = "Lorentzian peaks", *kFormula = "a/(1 + ((u-u0)/g)^2) + b";
  static constexpr int kPoints = 48;
  static constexpr std::array kTruth{500.0, 2.5, 0.7, 10.0};
  static auto at(const auto* p) {
    return [p, spread = 1.0 / (p[2] * p[2])](double u, double) {
      return p[0] / (1.0 + (u - p[1]) * (u - p[1]) * spread) + p[3];
    };
  }
};

struct Decay {
  static constexpr const char *kTitle = "Decays", *kFormula = "a*exp(-u/tau) + b";
  static constexpr int kPoints = 50;
  static constexpr std::array kTruth{500.0, 1.2, 10.0};
  static auto at(const auto* p) {
    return [p, rate = -1.0 / p[1]](double u, double) { return p[0] * exp(u * rate) + p[2]; };
  }
};

struct Stretched {
  static constexpr const char *kTitle = "Stretched decays", *kFormula = "a*exp(-(u/tau)^beta) + b";
  static constexpr int kPoints = 50;
  static constexpr std::array kTruth{500.0, 1.2, 0.8, 10.0};
  static auto at(const auto* p) {
    return [p, rate = 1.0 / p[1]](double u, double) {
      return p[0] * exp(-pow(u * rate, p[2])) + p[3];
    };
  }
};

constexpr std::size_t kFits = 20'000, kFullFits = 1000;

/// The truth varies by a tenth, the start is within a fifth of it, and the noise is 5.
template <class Curve>
struct Problems {
  std::vector<double> u, v, y, starts;

  Problems() {
    for (int k = 0; k < Curve::kPoints; ++k) {
      u.push_back(std::is_same_v<Curve, Spot> ? k % 5 : (k + 1) / 10.0);
      v.push_back(std::floor(k / 5.0));
    }
    std::mt19937_64 random(1);
    const auto off = [&](double size) {
      return 1 + std::uniform_real_distribution(-size, size)(random);
    };
    for (std::size_t fit = 0; fit < kFits; ++fit) {
      auto truth = Curve::kTruth;
      for (double& p : truth) starts.push_back((p *= off(0.1)) * off(0.2));
      for (int k = 0; k < Curve::kPoints; ++k)
        y.push_back(std::normal_distribution(Curve::at(truth.data())(u[k], v[k]), 5.0)(random));
    }
  }
};

template <class Curve>
struct Residuals {
  const Problems<Curve>& problems;
  std::size_t fit;

  template <class T>
  bool operator()(const T* p, T* residuals) const {
    const auto curve = Curve::at(p);
    for (int k = 0; k < Curve::kPoints; ++k)
      residuals[k] = curve(problems.u[k], problems.v[k]) - problems.y[fit * Curve::kPoints + k];
    return true;
  }
};

template <class Curve>
void against_ceres() {
  constexpr int kPoints = Curve::kPoints, kParameters = Curve::kTruth.size();
  using Cost = Residuals<Curve>;
  using Function = ceres::TinySolverAutoDiffFunction<Cost, kPoints, kParameters>;
  using Parameters = Eigen::Matrix<double, kParameters, 1>;
  const Problems<Curve> problems;
  std::vector<std::string> predictors{"u", "v"};
  predictors.resize(std::is_same_v<Curve, Spot> ? 2 : 1);
  Data data{.x = {problems.u, problems.v}, .y = problems.y};
  data.x.resize(predictors.size());
  std::vector<double> their_rss(kFits);
  const auto tiny = [&] {
    ceres::TinySolver<Function> solver;
    for (std::size_t i = 0; i < kFits; ++i) {
      const Cost cost{problems, i};
      Parameters p(&problems.starts[i * kParameters]);
      their_rss[i] = 2 * solver.Solve(Function(cost), &p).final_cost;
    }
  };
  const auto full = [&] {
    ceres::Solver::Options options;
    options.linear_solver_type = ceres::DENSE_QR;
    options.logging_type = ceres::SILENT;
    for (std::size_t i = 0; i < kFullFits; ++i) {
      Parameters p(&problems.starts[i * kParameters]);
      ceres::Problem problem;
      problem.AddResidualBlock(
          new ceres::AutoDiffCostFunction<Cost, kPoints, kParameters>(new Cost{problems, i}),
          nullptr, p.data());
      ceres::Solver::Summary summary;
      ceres::Solve(options, &problem, &summary);
    }
  };
  const auto solve = [&](Precision precision, const Limits& bounds = {}) {
    return fit(Model(Curve::kFormula, predictors), data, {.points = problems.starts},
               {.bounds = bounds, .solver = {.threads = 1, .precision = precision}});
  };
  // Every parameter positive, and a box that the offset presses against in half of the fits.
  std::vector<double> floors(kParameters, 0);
  floors.back() = Curve::kTruth.back();
  const auto seconds = race({[&] { solve(Precision::double_precision); },
                             [&] { solve(Precision::single_precision); }, tiny, full,
                             [&] {
                               solve(Precision::double_precision, {0.0, 1e6});
                             },
                             [&] {
                               solve(Precision::double_precision, {floors, 1e6});
                             }});
  const FitResult ours = solve(Precision::double_precision),
                  single = solve(Precision::single_precision);
  std::size_t worse = 0;
  for (std::size_t i = 0; i < kFits; ++i)
    worse += ours.rss[i] <= their_rss[i] * (1 + 1e-11) ? 0 : 1;
  double apart = 0;
  for (std::size_t k = 0; k < ours.parameters.size(); ++k)
    apart = std::max(apart,
                     std::abs(single.parameters[k] - ours.parameters[k]) / ours.standard_errors[k]);
  fmt::print(
      "{}: {:.2f} us a fit, TinySolver {:.2f} us: {:.1f}x; full Ceres {:.1f} us: {:.0f}x; {} of {} "
      "costs above TinySolver's\n",
      Curve::kTitle, 1e6 * seconds[0] / kFits, 1e6 * seconds[2] / kFits, seconds[2] / seconds[0],
      1e6 * seconds[3] / kFullFits, seconds[3] / kFullFits / (seconds[0] / kFits), worse, kFits);
  fmt::print("  in single precision {:.2f} us: {:.1f}x, and within {:.4f} standard errors\n",
             1e6 * seconds[1] / kFits, seconds[2] / seconds[1], apart);
  fmt::print("  with bounds {:.2f}x as long, and {:.2f}x where one is often active\n",
             seconds[4] / seconds[0], seconds[5] / seconds[0]);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin::bench;
  against_ceres<Spot>();
  against_ceres<Gaussian>();
  against_ceres<Lorentzian>();
  against_ceres<Decay>();
  against_ceres<Stretched>();
}
