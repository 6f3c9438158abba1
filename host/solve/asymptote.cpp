#include "solve/asymptote.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/batch/errors.hpp"
#include "core/step/linear.hpp"
#include "model/structure.hpp"
#include "solve/edge.hpp"
#include "solve/valley.hpp"

namespace superlin::detail {
namespace {

/// As a share of the diagonal. It can only shorten an error, and keeps the matrix definite.
constexpr double kAsymptoteRidge = 1e-10;
/// A parameter is suspect where its error is this many times its size. One that only happens to be
/// near 0 keeps to its quadratic model on the way to this share of its size.
constexpr double kSuspectError = 100, kProbedShare = 0.125;

class Asymptotes {
 public:
  explicit Asymptotes(const Reruns& reruns)
      : batch_(reruns.batch), block_(reruns.block), results_(block_.results) {}

  bool is_on_one(std::uint32_t k) {
    const std::size_t row = batch_.row_of(block_.first + k);
    const double unit = likelihood_unit(batch_, results_.value[k], results_.observations[k]);
    std::vector<double> x(results_.x(k).begin(), results_.x(k).end()), unit_vector(n_);
    if (!factorise(k, row)) return false;
    std::vector<std::size_t> suspects;
    for (const std::size_t i : structure_->nonlinear) {
      std::ranges::fill(unit_vector, 0);
      unit_vector[i] = 1;
      if (roles_[i] == core::Role::free &&
          unit * inverse_form(unit_vector) > std::pow(kSuspectError * x[i], 2))
        suspects.push_back(i);
    }
    if (suspects.empty() || (batch_.spec.has_edge && edges_.has_mean_at_edge(row, x))) return false;

    if (!evaluator_) evaluator_.emplace(batch_, Variant::plain);
    const Frame& frame = evaluator_->frame();
    const double *cells = evaluator_->at(row, x), value = cells[frame.value()],
                 negligible = kNegligibleLikelihood * unit;
    const std::vector<double> gradient(cells + frame.gradient(), cells + frame.gradient() + n_);
    if (!results_.converged(k) && !(inverse_form(gradient) / 2 < negligible)) return false;
    return std::ranges::any_of(suspects, [&](std::size_t i) {
      const double own = x[i];
      x[i] = core::clamped(kProbedShare * own, batch_.lower[row][i], batch_.upper[row][i]);
      const double step = x[i] - own, rise = evaluator_->at(row, x)[frame.value()] - value,
                   curvature = results_.after_x(k)[batch_.spec.offset(static_cast<int>(i)) + i],
                   expected = step * (gradient[i] + curvature * step / 2);
      x[i] = own;
      return std::abs(rise - expected) > std::max(rise, expected) / 2 + negligible;
    });
  }

 private:
  /// Of the parameters that no bound holds.
  bool factorise(std::uint32_t k, std::size_t row) {
    const core::Spec& spec = batch_.spec;
    factor_.assign(results_.after_x(k), results_.after_x(k) + spec.entries);
    std::vector<double> shift(n_);
    for (int i = 0; i < spec.n; ++i) {
      const double x = results_.x(k)[i];
      shift[i] = kAsymptoteRidge * std::abs(factor_[spec.offset(i) + i]);
      roles_[i] = x > batch_.lower[row][i] && x < batch_.upper[row][i] && shift[i] > 0
                      ? core::Role::free
                      : core::Role::fixed;
    }
    core::keep_free(spec, roles_.data(), factor_.data());
    double ridge_share = 0;
    return core::factorise(spec, factor_.data(), shift.data(), factor_.data(), ridge_share);
  }

  /// v^T H^-1 v, over the free parameters.
  [[nodiscard]] double inverse_form(std::vector<double> v) const {
    for (std::size_t i = 0; i < n_; ++i) v[i] = roles_[i] == core::Role::free ? v[i] : 0;
    std::vector<double> solved = v;
    core::solve_factored<double>(batch_.spec, factor_.data(), solved.data());
    return std::inner_product(v.begin(), v.end(), solved.begin(), 0.0);
  }

  const Batch& batch_;
  const Block& block_;
  const Results& results_;
  std::size_t n_ = batch_.spec.n;
  std::shared_ptr<const Structure> structure_ = structure_of(*batch_.function);
  std::vector<core::Role> roles_ = std::vector<core::Role>(n_);
  std::vector<double> factor_;
  std::optional<PointEvaluator> evaluator_;
  EdgeFinder edges_{batch_};
};

}  // namespace

void mark_asymptotes(Reruns& reruns, const std::vector<std::uint32_t>& fits) {
  // A sloppy fit has its own ways to end, and each value of a called cost is a whole search.
  if (!ends_slides(reruns.batch) || reruns.batch.spec.sloppy || reruns.batch.function->called_cost)
    return;
  Asymptotes asymptotes(reruns);
  for (const std::uint32_t k : fits) {
    if (!asymptotes.is_on_one(k)) continue;
    reruns.block.results.status[k] = Status::singular;
    reruns.block.ranking.clear();
  }
}

}  // namespace superlin::detail
