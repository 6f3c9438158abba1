// 7 x 7 spots of a Gaussian that is integrated over its pixels, with Poisson noise, against a fit
// that is written by hand for this model alone, and works out each axis's erf once for each edge.
#include <Eigen/Dense>
#include <numbers>
#include <random>

#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

constexpr int kSide = 7, kPixels = kSide * kSide;
constexpr std::size_t kFits = 20'000;
constexpr const char* kFormula =
    "a*(erf((u - u0 + 0.5)/(sqrt(2)*s)) - erf((u - u0 - 0.5)/(sqrt(2)*s)))"
    "*(erf((v - v0 + 0.5)/(sqrt(2)*s)) - erf((v - v0 - 0.5)/(sqrt(2)*s)))/4 + b";

/// The photons, the place along u, the width, the place along v, and the background.
using Spot = Eigen::Vector<double, 5>;
enum { kPhotons, kU, kWidth, kV, kBackground };

/// Each pixel's share along one axis, and its slopes by the centre and by the width.
struct Shares {
  Shares(double centre, double width) {
    Eigen::Vector3d before;
    for (int edge = 0; edge <= kSide; ++edge) {
      const double z = (edge - 0.5 - centre) / width, bell = std::exp(-z * z / 2) *
                                                             std::numbers::inv_sqrtpi /
                                                             std::numbers::sqrt2 / width;
      const Eigen::Vector3d here(std::erf(z / std::numbers::sqrt2) / 2, -bell, -z * bell);
      if (edge > 0) of[edge - 1] = here - before;
      before = here;
    }
  }
  std::array<Eigen::Vector3d, kSide> of;
};

/// Levenberg and Marquardt's method on the deviance, with Fisher's information.
Spot fit_by_hand(const double* counts, Spot trial) {
  Spot best = trial, gradient;
  Eigen::Matrix<double, 5, 5> information;
  double lowest = HUGE_VAL, damping = 0.01;
  for (int round = 0; round < 100; ++round) {
    const Shares across(trial[kU], trial[kWidth]), down(trial[kV], trial[kWidth]);
    Spot slope = Spot::Zero();
    Eigen::Matrix<double, 5, 5> matrix = Eigen::Matrix<double, 5, 5>::Zero();
    double cost = 0;
    for (int k = 0; k < kPixels; ++k) {
      const Eigen::Vector3d &u = across.of[k % kSide], &v = down.of[k / kSide];
      const double a = trial[kPhotons], mean = a * u[0] * v[0] + trial[kBackground],
                   weight = 1 / mean;
      const Spot row(u[0] * v[0], a * u[1] * v[0], a * (u[2] * v[0] + u[0] * v[2]), a * u[0] * v[1],
                     1);
      cost += mean - counts[k] * std::log(mean);
      slope += (1 - counts[k] * weight) * row;
      matrix.noalias() += weight * row * row.transpose();
    }
    damping *= cost < lowest ? 0.1 : 10;
    if (cost < lowest) best = trial, lowest = cost, gradient = slope, information = matrix;
    matrix = information;
    matrix.diagonal() *= 1 + damping;
    const Spot step = matrix.llt().solve(gradient);
    trial = best - step;
    // A thousandth of a standard error.
    if (step.dot(gradient) < 1e-6) break;
  }
  return trial;
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin;
  using namespace bench;
  std::mt19937_64 random(1);
  const auto off = [&](double size) {
    return 1 + std::uniform_real_distribution(-size, size)(random);
  };
  std::vector<double> u(kPixels), v(kPixels), counts, starts;
  for (int k = 0; k < kPixels; ++k) u[k] = k % kSide, v[k] = std::floor(k / double{kSide});
  for (std::size_t fit = 0; fit < kFits; ++fit) {
    Spot truth(2000, 3, 1.2, 3, 10);
    for (double& p : truth) starts.push_back((p *= off(0.1)) * off(0.2));
    const Shares across(truth[kU], truth[kWidth]), down(truth[kV], truth[kWidth]);
    for (int k = 0; k < kPixels; ++k)
      counts.push_back(std::poisson_distribution(truth[kPhotons] * across.of[k % kSide][0] *
                                                     down.of[k / kSide][0] +
                                                 truth[kBackground])(random));
  }
  FitResult ours;
  std::vector<Spot> theirs(kFits);
  const auto run_ours = [&](Precision precision) {
    ours = fit(Model(kFormula, {"u", "v"}), {.x = {u, v}, .y = counts}, {.points = starts},
               {.loss = Loss::poisson, .solver = {.threads = 1, .precision = precision}});
  };
  const auto seconds = race({[&] { run_ours(Precision::single_precision); },
                             [&] { run_ours(Precision::double_precision); },
                             [&] {
                               for (std::size_t k = 0; k < kFits; ++k)
                                 theirs[k] =
                                     fit_by_hand(&counts[k * kPixels], Spot(&starts[5 * k]));
                             }});
  double apart = 0;
  for (std::size_t k = 0; k < 5 * kFits; ++k)
    apart = std::max(apart, std::abs(ours.parameters[k] - theirs[k / 5][static_cast<int>(k % 5)]) /
                                ours.standard_errors[k]);
  fmt::print(
      "7x7 integrated spots: {:.2f} us a fit, by hand {:.2f} us: {:.1f}x, and {:.1f}x in single "
      "precision; within {:.0e} standard errors\n",
      1e6 * seconds[1] / kFits, 1e6 * seconds[2] / kFits, seconds[2] / seconds[1],
      seconds[2] / seconds[0], apart);
}
