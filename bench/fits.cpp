// Gaussian peaks, against Ceres's TinySolver and its full solver, with automatic derivatives.
#include <ceres/ceres.h>
#include <ceres/tiny_solver.h>
#include <ceres/tiny_solver_autodiff_function.h>

#include "cli/workloads.hpp"
#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

template <int kPoints, int kParameters>
struct Residuals {
  const cli::Peaks& peaks;
  const double* y;

  template <class T>
  bool operator()(const T* p, T* residuals) const {
    using std::exp;
    const T spread = -0.5 / (p[kParameters - 2] * p[kParameters - 2]);
    for (int k = 0; k < kPoints; ++k) {
      T distance = (peaks.u[k] - p[1]) * (peaks.u[k] - p[1]);
      if constexpr (kParameters == 5) distance += (peaks.v[k] - p[2]) * (peaks.v[k] - p[2]);
      residuals[k] = p[0] * exp(distance * spread) + p[kParameters - 1] - y[k];
    }
    return true;
  }
};

template <int kPoints, int kParameters>
void against_ceres(const char* title) {
  constexpr std::size_t kFits = 20'000, kFullFits = 1000;
  using Cost = Residuals<kPoints, kParameters>;
  using Function = ceres::TinySolverAutoDiffFunction<Cost, kPoints, kParameters>;
  using Parameters = Eigen::Matrix<double, kParameters, 1>;
  const cli::Peaks peaks(kFits, kParameters == 5);
  Data data{.x = {peaks.u, peaks.v}, .y = peaks.y};
  data.x.resize(peaks.predictors.size());
  FitResult ours;
  std::vector<double> their_rss(kFits);
  const auto tiny = [&] {
    ceres::TinySolver<Function> solver;
    for (std::size_t i = 0; i < kFits; ++i) {
      const Cost cost{peaks, &peaks.y[i * kPoints]};
      Parameters p(&peaks.starts[i * kParameters]);
      their_rss[i] = 2 * solver.Solve(Function(cost), &p).final_cost;
    }
  };
  const auto full = [&] {
    ceres::Solver::Options options;
    options.linear_solver_type = ceres::DENSE_QR;
    options.logging_type = ceres::SILENT;
    for (std::size_t i = 0; i < kFullFits; ++i) {
      Parameters p(&peaks.starts[i * kParameters]);
      ceres::Problem problem;
      problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Cost, kPoints, kParameters>(
                                   new Cost{peaks, &peaks.y[i * kPoints]}),
                               nullptr, p.data());
      ceres::Solver::Summary summary;
      ceres::Solve(options, &problem, &summary);
    }
  };
  // Every parameter positive, and a box that the offset presses against in half of the fits.
  std::vector<double> floors(kParameters, 0);
  const auto bounded = [&](double least_offset) {
    return [&, least_offset] {
      floors.back() = least_offset;
      fit(Model(peaks.formula, peaks.predictors), data, {.points = peaks.starts},
          {.bounds = {floors, 1e6}, .solver = {.threads = 1}});
    };
  };
  const auto seconds = race({[&] {
                               ours = fit(Model(peaks.formula, peaks.predictors), data,
                                          {.points = peaks.starts}, {.solver = {.threads = 1}});
                             },
                             tiny, full, bounded(0), bounded(10)});
  std::size_t worse = 0;
  for (std::size_t i = 0; i < kFits; ++i)
    worse += ours.rss[i] <= their_rss[i] * (1 + 1e-11) ? 0 : 1;
  fmt::print(
      "{}: {:.2f} us a fit, TinySolver {:.2f} us: {:.1f}x; full Ceres {:.1f} us: {:.0f}x; {} of {} "
      "costs above TinySolver's\n",
      title, 1e6 * seconds[0] / kFits, 1e6 * seconds[1] / kFits, seconds[1] / seconds[0],
      1e6 * seconds[2] / kFullFits, seconds[2] / kFullFits / (seconds[0] / kFits), worse, kFits);
  fmt::print("  with bounds {:.2f}x as long, and {:.2f}x where one is often active\n",
             seconds[3] / seconds[0], seconds[4] / seconds[0]);
}

}  // namespace
}  // namespace superlin::bench

int main() {
  superlin::bench::against_ceres<25, 5>("5x5 spots");
  superlin::bench::against_ceres<50, 4>("1-D peaks");
}
