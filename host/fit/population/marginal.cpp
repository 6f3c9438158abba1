#include "fit/population/marginal.hpp"

#include <cmath>
#include <numeric>
#include <utility>

namespace superlin::detail {
namespace {

using Eigen::Index;

/// In log-likelihood, what a mode may fall short by: to place nodes, and to be reported.
constexpr double kNodeModeGain = 1e-3, kReportedModeGain = 1e-9;
/// A trial whose cost is higher by more than this may have led the modes astray, and they are not
/// kept. A profile stays well within it.
constexpr double kWildRise = 20;
/// What a subject's coarse rule may be off by, in log-likelihood and in a typical subject's
/// gradient. The Hessian is then right to about a hundredth.
constexpr double kCoarseError = 0.01;
/// Past this mean change in the subjects' costs, what finer rules added fades out.
constexpr double kMostCorrection = 0.02;
/// A rule's error wavers as its nodes move, which spoils the Hessian of a few odd subjects. So
/// those with the largest errors keep their fine rules, for so many operations in all.
constexpr double kSpareOperations = 4e6;
/// The nodes have settled once what is left of the subjects' errors adds up to this, in
/// log-likelihood. More than kPlainSubjects may leave more, as the root of their number.
constexpr double kSettledError = 0.01, kPlainSubjects = 100;
/// What is left of a subject's error, as a share of its last change: so many times the ratio of its
/// last two changes, but at least this much.
constexpr double kRatioMargin = 2, kLeastShareLeft = 0.1;
constexpr double kCoarseOdeTolerance = 1e-6, kOdeTightening = 0.01, kLeastOdeTolerance = 1e-11;
/// What the coarse tolerance may change a subject's terms by. Its errors are noise, which the
/// Hessian's differences magnify.
constexpr double kCoarseOdeError = 1e-3;
/// Each such block is summed by one thread, so that no sum depends on the number of threads.
constexpr std::size_t kSubjectsInABlock = 256;

/// The larger of a change in the cost, and of the length of the step that it makes.
double size_of_change(const auto& change, const Eigen::MatrixXd& whitening) {
  double squares = 0;
  for (Index i = 0; i < whitening.rows(); ++i) {
    const double step = whitening.row(i).dot(change.tail(whitening.cols()));
    squares += step * step;
  }
  return std::max(std::abs(change[0]), std::sqrt(squares));
}

}  // namespace

MarginalLikelihood::MarginalLikelihood(Subjects& subjects, Correlations kind,
                                       std::vector<std::size_t> chosen,
                                       const Eigen::VectorXd& values)
    : kind(kind),
      subjects_(&subjects),
      chosen_(std::move(chosen)),
      ode_tolerance_(subjects.options.ode_tolerance.value_or(kCoarseOdeTolerance)) {
  modes_.reserve(chosen_.size());
  for (const std::size_t subject : chosen_) modes_.push_back({subject});
  const SubjectPrior prior(subjects, kind, values);
  EffectModes& modes = modes_at(prior, kNodeModeGain);
  if (std::ranges::any_of(modes, [](const EffectMode& mode) { return std::isnan(mode.height); }))
    find_further_modes(subjects, prior, modes);
  keep_tried_modes();
}

void MarginalLikelihood::copy_modes() {
  tried_.resize(modes_.size());
  subjects_->pool.divide(modes_.size(), kSubjectsInABlock, [&](std::size_t k, std::size_t end) {
    for (; k < end; ++k) tried_[k] = modes_[k];
  });
}

EffectModes& MarginalLikelihood::modes_at(const SubjectPrior& prior, double allowed_gain) {
  subjects_->set_ode_tolerance(ode_tolerance_);
  copy_modes();
  follow_modes(*subjects_, prior, tried_, allowed_gain);
  return tried_;
}

void MarginalLikelihood::keep_tried_modes() {
  std::erase_if(tried_, [](const EffectMode& mode) { return std::isnan(mode.height); });
  modes_.swap(tried_);
  modes_cost_ = HUGE_VAL;
  included_.clear();
  for (std::size_t k = 0; k < modes_.size(); k += modes_of_one(modes_, k).size())
    included_.push_back(modes_[k].subject);
  weights.setOnes(std::ssize(included_));
  if (levels_.size() != included_.size()) levels_.assign(included_.size(), 0);
  corrections_.resize(0, 0);
}

double MarginalLikelihood::points() const {
  double sum = 0;
  for (Index k = 0; k < weights.size(); ++k)
    sum += weights[k] * static_cast<double>(subjects_->points[included_[k]]);
  return sum;
}

std::vector<IntegralOrder> MarginalLikelihood::orders_for(const EffectModes& modes) const {
  std::vector<IntegralOrder> orders;
  orders.reserve(levels_.size());
  for (std::size_t k = 0; k < modes.size(); k += modes_of_one(modes, k).size())
    orders.push_back({k, levels_[orders.size()]});
  return orders;
}

MarginalLikelihood::Point MarginalLikelihood::at(const Eigen::VectorXd& values) {
  Point point{values};
  const SubjectPrior prior(*subjects_, kind, values);
  if (included_.empty() || !values.allFinite() || !prior.covariance.root.allFinite() ||
      !subjects_->runner.go_on())
    return point;
  EffectModes& modes = modes_at(prior, kNodeModeGain);
  if (std::ranges::any_of(modes, [](const EffectMode& mode) { return std::isnan(mode.height); }))
    return point;
  const std::vector<IntegralOrder> orders = orders_for(modes);
  point.terms = integrate_subjects(*subjects_, prior, modes, orders);
  if (corrections_.size() > 0) {
    const Eigen::RowVectorXd linear =
        (values - refined_at_).transpose().lazyProduct(corrections_.bottomRows(values.size()));
    // Far from where they were found they mean nothing, and must not make a wild point look good.
    const double size = linear.cwiseAbs().sum() /
                        (kMostCorrection * static_cast<double>(linear.size())),
                 share = 1 / std::max(size * size, 1.0);
    point.terms += share * corrections_;
    point.terms.row(0) += share * linear;
  }
  const Eigen::VectorXd total = point.terms.lazyProduct(weights);
  if (!total.allFinite()) return point;
  point.cost = total[0];
  point.gradient = total.tail(values.size());
  add_information(prior, modes, orders, point);
  if (point.cost < modes_cost_ + kWildRise) modes_.swap(modes), modes_cost_ = point.cost;
  return point;
}

// With the effects eliminated, a subject's information has the block M for its random parameters.
// Two changes A and B of the covariance then have the information tr(M A M B) / 2.
void MarginalLikelihood::add_information(const SubjectPrior& prior, const EffectModes& modes,
                                         std::span<const IntegralOrder> orders,
                                         Point& point) const {
  const Index n = prior.shape.n, q = prior.shape.effects;
  const EffectMatrix& root = prior.covariance.root;
  std::vector<std::pair<Index, Index>> entries;
  for (Index i = 0; i < q; ++i) entries.emplace_back(i, i);
  for (Index i = 1; std::cmp_less(i, subjects_->model.effects->correlated); ++i) {
    for (Index j = 0; j < i; ++j) entries.emplace_back(i, j);
  }
  const Index count = std::ssize(entries);
  struct Sums {
    Eigen::MatrixXd of_means, of_entries;
    EffectVector slope;
  };
  Sums total{Eigen::MatrixXd::Zero(n, n), Eigen::MatrixXd::Zero(count, count),
             EffectVector::Zero(q)};
  std::vector blocks((orders.size() + kSubjectsInABlock - 1) / kSubjectsInABlock, total);
  subjects_->pool.divide(blocks.size(), 1, [&](std::size_t first, std::size_t end) {
    Eigen::MatrixXd columns(n, q), coupling(n, q), own(n, n);
    for (std::size_t k = first * kSubjectsInABlock;
         k < std::min(end * kSubjectsInABlock, orders.size()); ++k) {
      const EffectMode& mode = modes[orders[k].first_mode];
      const double weight = weights[static_cast<Index>(k)];
      Sums& sums = blocks[k / kSubjectsInABlock];
      for (int j = 0; j < q; ++j) columns.col(j) = mode.information.col(prior.shape.place(j));
      const EffectMatrix steps = root.lazyProduct(mode.root);
      coupling = columns.lazyProduct(steps);
      own = mode.information - coupling.lazyProduct(coupling.transpose());
      sums.of_means += weight * own;
      const EffectMatrix m = prior.random_part(own);
      sums.slope += weight / 2 * (m.diagonal() - prior.random_part(mode.gradient).cwiseAbs2());
      for (Index at = 0; at < count * count; ++at) {
        const auto [i, j] = entries[at / count];
        const auto [r, s] = entries[at % count];
        sums.of_entries.data()[at] += weight * (m(i, r) * m(j, s) + m(i, s) * m(j, r)) *
                                      (i == j ? 0.5 : 1) * (r == s ? 0.5 : 1);
      }
    }
  });
  for (const Sums& sums : blocks)
    total.of_means += sums.of_means, total.of_entries += sums.of_entries, total.slope += sums.slope;

  Eigen::MatrixXd slopes = Eigen::MatrixXd::Zero(count, point.values.size());
  for (const auto& [number, slope] : prior.covariance.slopes) {
    for (Index at = 0; at < count; ++at) {
      const auto [i, j] = entries[at];
      slopes(at, number) = slope.row(i).dot(root.row(j)) + root.row(i).dot(slope.row(j));
    }
  }
  const Eigen::MatrixXd half = total.of_entries.lazyProduct(slopes);
  point.information = slopes.transpose().lazyProduct(half);
  for (Index at = 0; at < n * n; ++at)
    point.information(static_cast<Index>(subjects_->numbers[at / n]),
                      static_cast<Index>(subjects_->numbers[at % n])) = total.of_means.data()[at];
  point.variance_information = total.of_entries.diagonal().head(q);
  point.variance_slope = total.slope;
}

bool MarginalLikelihood::look_around(const Eigen::VectorXd& values) {
  const SubjectPrior prior(*subjects_, kind, values);
  subjects_->set_ode_tolerance(ode_tolerance_);
  copy_modes();
  EffectModes& modes = tried_;
  for (const std::size_t subject : chosen_) {
    if (left_out() > 0 && !std::ranges::binary_search(included_, subject))
      modes.push_back({subject});
  }
  follow_modes(*subjects_, prior, modes, kNodeModeGain);
  const auto has_joined = [&](const EffectMode& mode) {
    return std::isfinite(mode.height) && !std::ranges::binary_search(included_, mode.subject);
  };
  if (!find_further_modes(*subjects_, prior, modes) && std::ranges::none_of(modes, has_joined))
    return false;
  keep_tried_modes();
  return true;
}

Eigen::MatrixXd MarginalLikelihood::tighten_odes(const std::function<Eigen::MatrixXd()>& integrate,
                                                 const Eigen::MatrixXd& for_one,
                                                 Eigen::MatrixXd& terms) {
  while (subjects_->has_odes() && !subjects_->options.ode_tolerance) {
    subjects_->set_ode_tolerance(ode_tolerance_ * kOdeTightening);
    const Eigen::MatrixXd tight = integrate();
    subjects_->set_ode_tolerance(ode_tolerance_);
    if (!tight.allFinite()) break;
    double sum = 0;
    for (Index k = 0; k < terms.cols(); ++k)
      sum += size_of_change(tight.col(k) - terms.col(k), for_one);
    if (sum <= kCoarseOdeError * static_cast<double>(terms.cols()) ||
        ode_tolerance_ < kLeastOdeTolerance)
      return tight - terms;
    subjects_->set_ode_tolerance(ode_tolerance_ *= kOdeTightening);
    terms = tight;
  }
  return Eigen::MatrixXd::Zero(terms.rows(), terms.cols());
}

void MarginalLikelihood::refine(const Eigen::VectorXd& values, const Eigen::MatrixXd& whitening) {
  const SubjectPrior prior(*subjects_, kind, values);
  const EffectModes& modes = modes_at(prior, kNodeModeGain);
  std::vector<IntegralOrder> finest = orders_for(modes);
  const auto count = static_cast<double>(finest.size());
  const Eigen::MatrixXd for_one = whitening * std::sqrt(count / static_cast<double>(values.size()));
  const auto integrate = [&] { return integrate_subjects(*subjects_, prior, modes, finest); };
  Eigen::MatrixXd coarse = integrate();
  const Eigen::MatrixXd of_odes = tighten_odes(integrate, for_one, coarse);

  Eigen::MatrixXd fine = coarse, changes = Eigen::MatrixXd::Zero(coarse.rows(), coarse.cols());
  Eigen::VectorXd errors = Eigen::VectorXd::Constant(coarse.cols(), HUGE_VAL);
  const double allowed = kSettledError * std::sqrt(std::max(count / kPlainSubjects, 1.0));
  // The errors of sampled nodes are independent. Those of Gauss-Hermite rules are alike in subjects
  // that are alike, and may cancel in the last change but not in what is left.
  const bool are_sampled = subjects_->rules.are_sampled();
  while (subjects_->runner.go_on()) {
    const Eigen::VectorXd total = changes.rowwise().sum();
    doubt = {std::abs(total[0]), whitening.lazyProduct(total.tail(values.size())).norm()};
    if ((are_sampled ? errors.norm() / 2 : errors.sum()) <= allowed && doubt.cost <= 3 * allowed)
      break;
    std::vector<Index> open;
    std::vector<IntegralOrder> orders;
    const auto can_rise = [&](Index k) { return finest[k].level + 1 < subjects_->rules.levels(); };
    double mean = 0;
    for (Index k = 0; k < coarse.cols(); ++k) mean += can_rise(k) ? errors[k] / count : 0;
    for (Index k = 0; k < coarse.cols(); ++k) {
      if (!can_rise(k) || errors[k] < std::max(mean / 2, allowed / count / 4)) continue;
      open.push_back(k), orders.push_back({finest[k].first_mode, finest[k].level + 1});
    }
    const Eigen::MatrixXd next = integrate_subjects(*subjects_, prior, modes, orders);
    if (!next.allFinite()) doubt = {HUGE_VAL, HUGE_VAL};
    if (open.empty() || !next.allFinite()) break;
    subjects_->pool.divide(open.size(), kSubjectsInABlock, [&](std::size_t first, std::size_t end) {
      for (auto at = static_cast<Index>(first); std::cmp_less(at, end); ++at) {
        const Index k = open[at];
        const double before = size_of_change(changes.col(k), for_one);
        changes.col(k) = next.col(at) - fine.col(k);
        const double size = size_of_change(changes.col(k), for_one);
        errors[k] = are_sampled || before == 0
                        ? size
                        : size * std::clamp(kRatioMargin * size / before, kLeastShareLeft, 1.0);
        if (size_of_change(next.col(at) - coarse.col(k), for_one) > kCoarseError) {
          coarse.col(k) = fine.col(k), levels_[k] = finest[k].level;
          errors[k] = size;
        }
        fine.col(k) = next.col(at);
        ++finest[k].level;
      }
    });
  }
  doubt.nodes = subjects_->rules.count(std::ranges::max(finest, {}, &IntegralOrder::level).level);
  corrections_ = fine - coarse;
  keep_fine_rules(finest, for_one);
  corrections_ += of_odes;
  refined_at_ = values;
  modes_cost_ = HUGE_VAL;
}

void MarginalLikelihood::keep_fine_rules(std::span<const IntegralOrder> finest,
                                         const Eigen::MatrixXd& for_one) {
  std::vector<std::pair<double, std::size_t>> errors;
  for (Index k = 0; k < corrections_.cols(); ++k)
    errors.emplace_back(size_of_change(corrections_.col(k), for_one), k);
  std::ranges::sort(errors, std::greater());
  double nodes_left = kSpareOperations / subjects_->at_nodes.evaluation_operations();
  for (const auto& [error, k] : errors) {
    nodes_left -= static_cast<double>(subjects_->rules.count(finest[k].level));
    if (nodes_left < 0 || error < kCoarseError / 100) break;
    levels_[k] = finest[k].level;
    corrections_.col(static_cast<Index>(k)).setZero();
  }
}

// A rule's error in the gradient is not the slope of its error in the cost, only of the same size.
bool MarginalLikelihood::accept_refinement(const Eigen::VectorXd& values) {
  const Eigen::VectorXd slope = corrections_.bottomRows(values.size()).rowwise().sum();
  const double error = std::abs(slope.dot(values - refined_at_)),
               scale = std::max(static_cast<double>(included_.size()) / kPlainSubjects, 1.0);
  doubt.cost = std::max(doubt.cost, error);
  return error < kSettledError * (scale - 0.5);
}

EffectModes MarginalLikelihood::best_modes(const Eigen::VectorXd& values) {
  EffectModes& all = modes_at(SubjectPrior(*subjects_, kind, values), kReportedModeGain);
  EffectModes best;
  best.reserve(included_.size());
  for (std::size_t k = 0, count = 0; k < all.size(); k += count) {
    const auto own = std::span(all).subspan(k, count = modes_of_one(all, k).size());
    best.push_back(std::move(*std::ranges::min_element(own, {}, &EffectMode::height)));
  }
  return best;
}

}  // namespace superlin::detail
