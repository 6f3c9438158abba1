// The machine's limit: the arithmetic of a fit's evaluations, over the most that one core can do.
#include <hwy/highway.h>

#include <numeric>

#include "cli/workloads.hpp"
#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

/// A multiplication, an addition or the two fused is one operation. A spot's point needs 4 for its
/// distance, 19 for the exponential, 6 for the residual and its slopes, and 21 for the sums of
/// their products. The factorisation and the solution of five unknowns need about 65.
constexpr double kOperationsForAPoint = 50, kOperationsForAStep = 65;

/// Of doubles, in independent chains of fused multiplications and additions.
double peak_operations_per_second() {
  constexpr hn::ScalableTag<double> kTag;
  constexpr int kChains = 12, kRounds = 2'000'000;
  volatile double factor = 0.5, total = 0;
  const auto run = [&] {
    hn::Vec<decltype(kTag)> chains[kChains];
    for (auto& chain : chains) chain = hn::Set(kTag, +factor);
    const auto by = hn::Set(kTag, +factor);
    for (int round = 0; round < kRounds; ++round) {
#pragma GCC unroll 12
      for (auto& chain : chains) chain = hn::MulAdd(chain, by, by);
    }
    for (const auto& chain : chains) total = total + hn::GetLane(chain);
  };
  return static_cast<double>(hn::Lanes(kTag)) * kChains * kRounds / race({run})[0];
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin;
  constexpr std::size_t kFits = 20'000;
  const cli::Peaks spots(kFits, true);
  FitResult ours;
  const auto run = [&] {
    ours = fit(Model(spots.formula, spots.predictors), {.x = {spots.u, spots.v}, .y = spots.y},
               {.points = spots.starts}, {.solver = {.threads = 1}});
  };
  const double seconds = bench::race({run}, 21)[0] / kFits,
               peak = bench::peak_operations_per_second();
  const double rounds =
      1 + std::reduce(ours.iterations.begin(), ours.iterations.end(), 0.0) / kFits;
  const double operations =
      rounds * (static_cast<double>(spots.points) * bench::kOperationsForAPoint +
                bench::kOperationsForAStep);
  fmt::print(
      "5x5 spots: {:.0f} operations in {:.1f} rounds, at a peak of {:.1f} billion a second, would "
      "take {:.2f} us; "
      "superlin takes {:.2f} us: {:.1f} times the limit\n",
      operations, rounds, peak / 1e9, 1e6 * operations / peak, 1e6 * seconds,
      seconds * peak / operations);
}
