#include "solve/remedies/asymptote.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/batch/errors.hpp"
#include "core/step/linear.hpp"
#include "model/structure.hpp"
#include "solve/remedies/edge.hpp"
#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

/// The ridge on the information, as a share of its diagonal. It can only shorten an error, and
/// keeps the matrix definite.
constexpr double kAsymptoteRidge = 1e-10;
/// A parameter is suspect where its error is this many times its size. If it only happens to be
/// near 0, it can lose this share of that size at no cost, with the others following it.
constexpr double kSuspectError = 100, kProbedShare = 0.875;

class Asymptotes {
 public:
  explicit Asymptotes(const Reruns& reruns)
      : batch_(reruns.batch), block_(reruns.block), results_(block_.results) {}

  bool is_on_one(std::uint32_t k) {
    const std::size_t row = batch_.row_of(block_.first + k);
    const double unit = likelihood_unit(batch_, results_.value[k], results_.observations[k]);
    const std::span<const double> x = results_.x(k);
    if (!factorise(k, row)) return false;
    std::vector<std::vector<double>> steps;
    for (const std::size_t i : structure_->nonlinear) {
      column_.assign(n_, 0), column_[i] = 1;
      solve(column_);
      if (!(unit * column_[i] > std::pow(kSuspectError * x[i], 2))) continue;
      for (double& entry : steps.emplace_back(column_)) entry *= -kProbedShare * x[i] / column_[i];
    }
    // A crawl along a mean of 0 may have more to gain than its quadratic model shows.
    if (steps.empty() || (!results_.converged(k) && edges_.has_mean_at_edge(row, x))) return false;

    if (!evaluator_) evaluator_.emplace(batch_, Variant::plain);
    const Frame& frame = evaluator_->frame();
    const double *cells = evaluator_->at(row, x), value = cells[frame.value()],
                 negligible = kNegligibleLikelihood * unit + rounding(k);
    const std::vector<double> gradient(cells + frame.gradient(), cells + frame.gradient() + n_);
    const auto along = [&](const std::vector<double>& step) {
      return std::inner_product(step.begin(), step.end(), gradient.begin(), 0.0);
    };
    solve(column_ = gradient);
    if (!results_.converged(k) && !(along(column_) / 2 < negligible)) return false;
    return std::ranges::any_of(steps, [&](const std::vector<double>& step) {
      double share = 1;
      for (std::size_t i = 0; i < n_; ++i) {
        const double bound = (step[i] < 0 ? batch_.lower : batch_.upper)[row][i];
        if (step[i] != 0) share = std::min(share, (bound - x[i]) / step[i]);
      }
      for (std::size_t i = 0; i < n_; ++i) column_[i] = x[i] + share * step[i];
      const double rise = evaluator_->at(row, column_)[frame.value()] - value;
      return !(std::abs(rise - share * along(step)) <= negligible);
    });
  }

 private:
  /// Well above the cost's rounding error, which is all the cost that exact data have.
  [[nodiscard]] double rounding(std::uint32_t k) const {
    using Tuning = core::Tuning<double>;
    double squares = 0;
    for (int i = 0; i < batch_.spec.n; ++i)
      squares += results_.after_x(k)[batch_.spec.offset(i) + i] * std::pow(results_.x(k)[i], 2);
    const double error = Tuning::epsilon * std::sqrt(std::abs(squares));
    return Tuning::value_radius_errors * error * (error + std::sqrt(std::abs(results_.value[k])));
  }

  /// Factorises the information matrix of the parameters that are not on a bound.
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

  /// Multiplies by the inverse information of the free parameters.
  void solve(std::vector<double>& v) const {
    for (std::size_t i = 0; i < n_; ++i) v[i] = roles_[i] == core::Role::free ? v[i] : 0;
    core::solve_factored<double>(batch_.spec, factor_.data(), v.data());
  }

  const Batch& batch_;
  const Block& block_;
  const Results& results_;
  std::size_t n_ = batch_.spec.n;
  std::shared_ptr<const Structure> structure_ = structure_of(*batch_.function);
  std::vector<core::Role> roles_ = std::vector<core::Role>(n_);
  std::vector<double> factor_, column_;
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
