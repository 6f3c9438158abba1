#include "solve/remedies/valley.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/distributions/families.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

/// A leg's iterations. Legs grow longer where extrapolating fails, so that it then costs little.
constexpr double kShortestLeg = 8, kLongestLeg = 64;
/// The next leg as a multiple of the last: at first, and after a failure as a share of that.
constexpr double kBoldStride = 2, kStrideCut = 0.25, kLeastStride = 0.3;
/// The most by which one extrapolation changes a logarithm.
constexpr double kLongestLeap = 20;
/// Even the boldest stride keeps a parameter within that if its last leg changed it by this factor.
constexpr double kSafeRatio = 2e4;
/// A parameter runs away if it changes by this factor in each of two stretches of the valley.
constexpr double kRunawayFactor = 3;
/// In log-likelihood: a fall that is as good as none, whatever the fall before it.
constexpr double kNoFall = 1e-9;
/// Legs that gain nothing to speak of, before a fit of counts is taken to crawl along a mean of 0.
constexpr int kMostIdleLegs = 2;
/// A slide can cross a plateau, from which a parameter that drifted slowly would have led down. So
/// each nonlinear one is tried this many times as far along its drift, for so many iterations.
constexpr double kEscapeFactor = 100, kEscapeLeg = 32;

/// Nearly all strides are these two.
double raised(double ratio, double stride) {
  return stride == 2 ? ratio * ratio : stride == 0.5 ? std::sqrt(ratio) : std::pow(ratio, stride);
}

struct Continuation : WarmStart {
  Continuation(const Block& block, std::uint32_t k)
      : WarmStart(block, k),
        first(block.results.x(k).begin(), block.results.x(k).end()),
        mark(first),
        mark_value(block.results.value[k]),
        is_ill_conditioned(block.results.ill_conditioned[k] != 0) {
    most_iterations = kShortestLeg;
  }

  /// Where it entered the valley, and how many parameters have tried an escape from there.
  std::vector<double> first;
  std::size_t escapes = 0;
  /// Where the last leg began, and the multiple of it that the next one tries.
  std::vector<double> before;
  double stride = 0;
  /// Where the present stretch began, and how far the value fell in the last one.
  std::vector<double> mark;
  double mark_value, last_fall = -1;
  int idle_legs = 0;
  bool is_ill_conditioned;
};

class Valleys {
 public:
  explicit Valleys(Reruns& reruns)
      : reruns_(reruns),
        batch_(reruns.batch),
        results_(reruns.block.results),
        draft_(reruns.block),
        // The orthogonal variant does not see kinks, and has first derivatives alone.
        may_orthogonalise_(!batch_.spec.kinks && !steps_by_hessian(*batch_.function)) {}

  void follow(std::span<Continuation> all) {
    std::vector<Continuation*> open;
    for (Continuation& fit : all) open.push_back(&fit);
    std::vector<const WarmStart*> plain, orthogonal;
    while (!open.empty()) {
      plain.clear(), orthogonal.clear();
      for (Continuation* fit : open) {
        draft_.results.copy_row(fit->index, results_);
        has_slid(*fit) ? place_escape(*fit) : predict(*fit);
        const bool needs_factor = fit->is_ill_conditioned && !has_slid(*fit) && may_orthogonalise_;
        (needs_factor ? orthogonal : plain).push_back(fit);
      }
      if (!orthogonal.empty() && !reruns_.has(Variant::orthogonal)) {
        plain.insert(plain.end(), orthogonal.begin(), orthogonal.end());
        orthogonal.clear();
      }
      reruns_.run(Variant::plain, draft_, plain);
      reruns_.run(Variant::orthogonal, draft_, orthogonal);
      std::erase_if(open, [&](Continuation* fit) {
        return !(has_slid(*fit) ? goes_on_from_escape(*fit) : goes_on(*fit)) ||
               !reruns_.can_afford(fit->index) ||
               std::cmp_greater_equal(results_.iterations[fit->index], batch_.spec.max_iterations);
      });
    }
  }

 private:
  [[nodiscard]] bool has_slid(const Continuation& fit) const {
    return results_.status[fit.index] == Status::singular;
  }

  /// False where no escape is left. A solve with a limit of its own is one of several anyway.
  bool plan_escape(Continuation& fit) const {
    fit.most_iterations = kEscapeLeg;
    return batch_.spec.reviews_progress && fit.escapes < nonlinear_.size();
  }

  void place_escape(Continuation& fit) {
    const std::size_t i = nonlinear_[fit.escapes], row = batch_.row_of(draft_.first + fit.index);
    const std::span<double> x = draft_.results.x(fit.index);
    const double factor =
        std::abs(x[i]) >= std::abs(fit.first[i]) ? kEscapeFactor : 1 / kEscapeFactor;
    std::ranges::copy(fit.first, x.begin());
    x[i] = core::clamped(factor * x[i], batch_.lower[row][i], batch_.upper[row][i]);
    for (std::size_t j = 0; j < x.size(); ++j)
      fit.reach[j] = std::max(std::abs(x[j]), std::abs(fit.first[j]));
  }

  bool goes_on_from_escape(Continuation& fit) {
    const std::uint32_t k = fit.index;
    const Results& found = draft_.results;
    const std::size_t escapes = ++fit.escapes;
    const double unit = likelihood_unit(batch_, results_.value[k], results_.observations[k]);
    if (!is_sound(k) || !(found.value[k] < results_.value[k] - kNegligibleLikelihood * unit))
      return plan_escape(fit);
    results_.copy_row(k, found);
    fit = Continuation(reruns_.block, k);
    fit.escapes = escapes;
    return results_.status[k] == Status::max_iterations;
  }

  /// Only the valley's own course may end in a failure.
  [[nodiscard]] bool is_sound(std::uint32_t k) const {
    return draft_.results.converged(k) || draft_.results.status[k] == Status::max_iterations;
  }

  void predict(const Continuation& fit) {
    const std::uint32_t k = fit.index;
    const std::size_t row = batch_.row_of(draft_.first + k);
    const std::span<double> x = draft_.results.x(k);
    double stride = fit.stride;
    for (std::size_t i = 0; i < x.size() && stride > 0; ++i) {
      const double ratio = x[i] / fit.before[i];
      if (std::isnormal(ratio) && ratio > 0 && std::max(ratio, 1 / ratio) > kSafeRatio)
        stride = std::min(stride, kLongestLeap / std::abs(std::log(ratio)));
    }
    for (std::size_t i = 0; i < x.size() && stride > 0; ++i) {
      const double ratio = x[i] / fit.before[i];
      x[i] =
          core::clamped(std::isnormal(ratio) && ratio > 0 ? x[i] * raised(ratio, stride)
                                                          : x[i] + stride * (x[i] - fit.before[i]),
                        batch_.lower[row][i], batch_.upper[row][i]);
    }
  }

  /// Keeps the leg if it ended lower, and plans the next.
  bool goes_on(Continuation& fit) {
    const std::uint32_t k = fit.index;
    const Results& found = draft_.results;
    const double fall = results_.value[k] - found.value[k];
    if (fit.stride > 0 && !(is_sound(k) && fall >= 0)) {
      results_.iterations[k] = found.iterations[k];
      fit.stride *= kStrideCut;
      if (fit.stride >= kLeastStride) return true;
      fit.stride = 0;
      fit.most_iterations = std::min(2 * fit.most_iterations, kLongestLeg);
      return true;
    }
    fit.before.assign(results_.x(k).begin(), results_.x(k).end());
    fit.stride = fit.stride > 0 ? std::min(fit.stride / kStrideCut, kBoldStride) : kBoldStride;
    fit.is_ill_conditioned |= found.ill_conditioned[k] != 0;
    results_.copy_row(k, found);
    reruns_.block.ranking.clear();
    if (results_.status[k] != Status::max_iterations) return false;
    const double unit = likelihood_unit(batch_, results_.value[k], results_.observations[k]);
    if (ends_slides_ && has_slid_to_its_end(fit, unit)) {
      results_.status[k] = Status::singular;
      return plan_escape(fit);
    }
    for (std::size_t i = 0; i < fit.reach.size(); ++i)
      fit.reach[i] = std::max(fit.reach[i], std::abs(results_.x(k)[i]));
    fit.idle_legs += fall < kNegligibleLikelihood * unit ? 1 : 0;
    return !batch_.spec.has_edge || fit.idle_legs < kMostIdleLegs;
  }

  /// A parameter that only happens to be near 0 changes by large factors too. So one that runs away
  /// must be larger than ever, or of a size that matters to the cost.
  [[nodiscard]] bool runs_away(const Continuation& fit, std::size_t i, double unit) const {
    const double x = results_.x(fit.index)[i], ratio = x / fit.mark[i];
    const double curvature =
        results_.after_x(fit.index)[batch_.spec.offset(static_cast<int>(i)) + i];
    return std::isnormal(ratio) && ratio > 0 && std::max(ratio, 1 / ratio) >= kRunawayFactor &&
           (std::abs(x) >= fit.reach[i] || curvature * x * x >= unit);
  }

  /// The falls over successive stretches shrink geometrically, which bounds the rest of the slide.
  bool has_slid_to_its_end(Continuation& fit, double unit) const {
    const std::span<const double> x = results_.x(fit.index);
    bool has_runaway = false;
    for (std::size_t i = 0; i < x.size(); ++i) {
      has_runaway = has_runaway || runs_away(fit, i, unit);
      if (!(x[i] * fit.mark[i] > 0)) fit.mark[i] = x[i];
    }
    if (!has_runaway) return false;
    const double value = results_.value[fit.index];
    const double fall = (std::exchange(fit.mark_value, value) - value) / unit;
    const double last = std::exchange(fit.last_fall, fall);
    fit.mark.assign(x.begin(), x.end());
    return last >= 0 &&
           (fall < kNoFall ||
            (fall < last && std::max(fall, fall * fall / (last - fall)) < kNegligibleLikelihood));
  }

  Reruns& reruns_;
  const Batch& batch_;
  Results& results_;
  Block draft_;
  bool may_orthogonalise_, ends_slides_ = ends_slides(batch_);
  std::vector<std::size_t> nonlinear_ = structure_of(*batch_.function)->nonlinear;
};

}  // namespace

// A penalty's valleys are those of its constraints, and a tight tolerance asks for more.
bool ends_slides(const Batch& batch) {
  return batch.function->penalty == kNoNode && !batch.spec.by_gradient &&
         batch.spec.tolerance >= core::Tuning<double>::fit_tolerance;
}

double likelihood_unit(const Batch& batch, double value, std::size_t points) {
  if (batch.recipe.loss == Loss::likelihood) return 1;
  const double dof = static_cast<double>(points) - batch.spec.n;
  const double variance = 2 * value / std::max(dof, 1.0);
  return batch.recipe.loss == Loss::poisson ? std::max(variance, 1.0) : variance;
}

void follow_valleys(Reruns& reruns, const std::vector<std::uint32_t>& fits) {
  std::vector<Continuation> open;
  open.reserve(fits.size());
  for (const std::uint32_t k : fits) open.emplace_back(reruns.block, k);
  Valleys(reruns).follow(open);
}

}  // namespace superlin::detail
