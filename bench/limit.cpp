// The machine's limit: the spot fit vectorised by hand, for this CPU and this model alone. It has
// the same stopping rule, but no damping, statuses, missing values or error bars.
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

#include "cli/workloads.hpp"
#include "measure.hpp"
#include "superlin/superlin.hpp"

namespace superlin::bench {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<double> kTag;
using V = hn::Vec<hn::ScalableTag<double>>;
constexpr std::size_t kLanes = sizeof(V) / sizeof(double), kFits = 20'000;

V all(double value) { return hn::Set(kTag, value); }

/// The upper triangle of [J r]^T [J r].
void normal_equations(const cli::Peaks& spots, const V* y, const V* p, V (&sums)[6][6]) {
  const V inverse = all(1) / p[3], narrowness = inverse * inverse;
  for (auto& row : sums) std::ranges::fill(row, all(0));
  for (int k = 0; k < 25; ++k) {
    const V du = all(spots.u[k]) - p[1], dv = all(spots.v[k]) - p[2], distance = du * du + dv * dv;
    const V bell = hn::Exp(kTag, distance * (all(-0.5) * narrowness)),
            slope = bell * (p[0] * narrowness);
    const V row[6] = {bell,       slope * du,
                      slope * dv, slope * distance * inverse,
                      all(1),     p[0] * bell + p[4] - y[k]};
    for (int i = 0; i < 6; ++i) {
      for (int j = i; j < 6; ++j) sums[i][j] = hn::MulAdd(row[i], row[j], sums[i][j]);
    }
  }
}

/// Gauss-Newton steps until every lane is done; returns the sums of squares.
V fit_lanes(const cli::Peaks& spots, const V* y, V* p) {
  for (int iteration = 0;; ++iteration) {
    V a[6][6], inverses[5], step[5];
    normal_equations(spots, y, p, a);
    const V rss = a[5][5];
    for (int k = 0; k < 5; ++k) {
      inverses[k] = all(1) / a[k][k];
      for (int i = k + 1; i < 6; ++i) {
        for (int j = i; j < 6; ++j)
          a[i][j] = hn::NegMulAdd(a[k][i] * inverses[k], a[k][j], a[i][j]);
      }
    }
    if (iteration == 50 || hn::AllTrue(kTag, rss - a[5][5] <= all(1e-14) * rss)) return rss;
    for (int i = 4; i >= 0; --i) {
      for (int j = i + 1; j < 5; ++j) a[i][5] = hn::NegMulAdd(a[i][j], step[j], a[i][5]);
      step[i] = a[i][5] * inverses[i];
      p[i] = p[i] - step[i];
    }
  }
}

void fit_by_hand(const cli::Peaks& spots, std::vector<double>& rss) {
  const auto gather = [](const double* rows, std::size_t width, V* out) {
    const hn::RebindToSigned<decltype(kTag)> whole;
    alignas(64) std::int64_t offsets[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane)
      offsets[lane] = static_cast<std::int64_t>(lane * width);
    for (std::size_t k = 0; k < width; ++k)
      out[k] = hn::GatherIndex(kTag, rows + k, hn::Load(whole, offsets));
  };
  for (std::size_t first = 0; first < kFits; first += kLanes) {
    V y[25], p[5];
    gather(&spots.y[first * 25], 25, y);
    gather(&spots.starts[first * 5], 5, p);
    hn::StoreU(fit_lanes(spots, y, p), kTag, &rss[first]);
  }
}

}  // namespace
}  // namespace superlin::bench

int main() {
  using namespace superlin;
  const cli::Peaks spots(bench::kFits, true);
  const Model model(spots.formula, spots.predictors);
  std::vector<double> rss(bench::kFits);
  FitResult ours;
  const auto seconds = bench::race({[&] {
                                      ours =
                                          fit(model, {.x = {spots.u, spots.v}, .y = spots.y},
                                              {.points = spots.starts}, {.solver = {.threads = 1}});
                                    },
                                    [&] { bench::fit_by_hand(spots, rss); }},
                                   41);
  double difference = 0;
  for (std::size_t i = 0; i < bench::kFits; ++i)
    difference = std::max(difference, std::abs(rss[i] / ours.rss[i] - 1));
  fmt::print(
      "5x5 spots by hand: {:.2f} us a fit; superlin takes {:.2f}x that (costs differ by at most "
      "{:.0e})\n",
      1e6 * seconds[1] / bench::kFits, seconds[0] / seconds[1], difference);
}
