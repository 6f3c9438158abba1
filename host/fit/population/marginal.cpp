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
constexpr std::size_t kSubjectsInABlock = 256, kBlocksForAThread = 4;

/// The larger of a change in the cost, and of the length of the step that it makes.
double size_of_change(const auto& change, const Eigen::MatrixXd& whitening) {
  double squares = 0;
  for (Index i = 0; i < whitening.rows(); ++i) {
    const double step = whitening.row(i).dot(change.tail(whitening.cols()));
    squares += step * step;
  }
  return std::max(std::abs(change[0]), std::sqrt(squares));
}

struct SubjectSums {
  Eigen::VectorXd terms;
  /// The information of the means, and of the covariance's entries.
  Eigen::MatrixXd of_means, of_entries;
  EffectVector slope;
};

// With the effects eliminated, a subject's information has the block M for its random parameters.
// Two changes A and B of the covariance then have the information tr(M A M B) / 2.
void add_information(const auto& shape, const double* root,
                     std::span<const std::pair<int, int>> entries, const double* mode,
                     double weight, double* work, SubjectSums& sums) {
  using core::by_effect, core::sum_by_effect;
  const int n = shape.n, q = shape.effects;
  const core::ModeLayout at{n, q};
  const double* information = mode + at.information;
  double steps[core::kMostEffects * core::kMostEffects], *own = work, *coupling = work + n * n;
  core::multiply_effects(
      q, [&](int i, int k) { return root[k * q + i]; }, mode + at.root, steps);
  for (int i = 0; i < n; ++i) {
    by_effect(q, [&](int j) {
      coupling[i * q + j] = sum_by_effect(
          q, [&](int k) { return information[i * n + shape.place(k)] * steps[j * q + k]; });
    });
    for (int j = 0; j <= i; ++j)
      own[i * n + j] = own[j * n + i] = information[i * n + j] - sum_by_effect(q, [&](int k) {
                                          return coupling[i * q + k] * coupling[j * q + k];
                                        });
  }
  sums.of_means += weight * Eigen::Map<Eigen::MatrixXd>(own, n, n);
  const auto m = [&](int i, int j) { return own[shape.place(i) * n + shape.place(j)]; };
  by_effect(q, [&](int j) {
    const double slope = mode[at.gradient + shape.place(j)];
    sums.slope[j] += weight / 2 * (m(j, j) - slope * slope);
  });
  double* sum = sums.of_entries.data();
  for (const auto& [i, j] : entries) {
    for (const auto& [r, s] : entries)
      *sum++ += weight * (m(i, r) * m(j, s) + m(i, s) * m(j, r)) * (i == j ? 0.5 : 1) *
                (r == s ? 0.5 : 1);
  }
}

}  // namespace

MarginalLikelihood::MarginalLikelihood(Subjects& subjects, Correlations kind,
                                       std::vector<std::size_t> chosen,
                                       const Eigen::VectorXd& values)
    : kind(kind),
      subjects_(&subjects),
      chosen_(std::move(chosen)),
      modes_(subjects.shape),
      tried_(subjects.shape),
      ode_tolerance_(subjects.options.ode_tolerance.value_or(kCoarseOdeTolerance)) {
  const EffectVector centre = EffectVector::Zero(subjects.shape.effects);
  modes_.numbers.reserve(chosen_.size() * modes_.at.size);
  for (const std::size_t subject : chosen_) modes_.add(subject, centre);
  const SubjectPrior prior(subjects, kind, values);
  if (!try_modes(prior, kNodeModeGain)) find_further_modes(subjects, prior, tried_);
  keep_tried_modes();
}

bool MarginalLikelihood::try_modes(const SubjectPrior& prior, double allowed_gain) {
  subjects_->set_ode_tolerance(ode_tolerance_);
  return follow_modes(*subjects_, prior, modes_, allowed_gain, tried_);
}

void MarginalLikelihood::keep_tried_modes() {
  tried_.keep_if([&](std::size_t k) { return !std::isnan(tried_.height(k)); });
  std::swap(modes_, tried_);
  modes_cost_ = HUGE_VAL;
  included_.clear();
  for (std::size_t k = 0; k < modes_.size(); k = modes_.end_of_subject(k))
    included_.push_back(modes_.subjects[k]);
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

std::vector<IntegralOrder> MarginalLikelihood::orders() const {
  std::vector<IntegralOrder> orders;
  orders.reserve(levels_.size());
  for (std::size_t k = 0; k < tried_.size(); k = tried_.end_of_subject(k))
    orders.push_back({k, levels_[orders.size()]});
  return orders;
}

MarginalLikelihood::Point MarginalLikelihood::at(const Eigen::VectorXd& values) {
  Point point{values};
  const SubjectPrior prior(*subjects_, kind, values);
  if (included_.empty() || !values.allFinite() || !prior.covariance.root.allFinite() ||
      !subjects_->runner.go_on() || !try_modes(prior, kNodeModeGain))
    return point;
  const std::vector<IntegralOrder> each = orders();
  point.terms = integrate_subjects(*subjects_, prior, tried_, each);
  add_up(prior, each, point);
  if (point.cost < modes_cost_ + kWildRise) std::swap(modes_, tried_), modes_cost_ = point.cost;
  return point;
}

void MarginalLikelihood::add_up(const SubjectPrior& prior, std::span<const IntegralOrder> orders,
                                Point& point) const {
  const Index n = prior.shape.n, q = prior.shape.effects, values = point.values.size();
  const EffectMatrix& root = prior.covariance.root;
  std::vector<std::pair<int, int>> entries;
  for (int i = 0; i < q; ++i) entries.emplace_back(i, i);
  for (int i = 1; std::cmp_less(i, subjects_->model.effects->correlated); ++i) {
    for (int j = 0; j < i; ++j) entries.emplace_back(i, j);
  }
  const Index count = std::ssize(entries);
  Eigen::RowVectorXd linear;
  double share = 0;
  if (corrections_.size() > 0) {
    linear = (point.values - refined_at_).transpose().lazyProduct(corrections_.bottomRows(values));
    // Far from where they were found they mean nothing, and must not make a wild point look good.
    const double size =
        linear.cwiseAbs().sum() / (kMostCorrection * static_cast<double>(linear.size()));
    share = 1 / std::max(size * size, 1.0);
  }
  SubjectSums total{Eigen::VectorXd::Zero(1 + values), Eigen::MatrixXd::Zero(n, n),
                    Eigen::MatrixXd::Zero(count, count), EffectVector::Zero(q)};
  std::vector blocks((orders.size() + kSubjectsInABlock - 1) / kSubjectsInABlock, total);
  const auto add_blocks = [&](const auto& shape, std::size_t first, std::size_t end) {
    std::vector<double> work(n * (n + q));
    for (auto k = static_cast<Index>(first * kSubjectsInABlock);
         std::cmp_less(k, std::min(end * kSubjectsInABlock, orders.size())); ++k) {
      SubjectSums& sums = blocks[k / kSubjectsInABlock];
      if (linear.size() > 0)
        point.terms.col(k) += share * corrections_.col(k), point.terms(0, k) += share * linear[k];
      sums.terms += weights[k] * point.terms.col(k);
      add_information(shape, root.data(), entries, tried_[orders[k].first_mode], weights[k],
                      work.data(), sums);
    }
  };
  subjects_->pool.divide(blocks.size(), kBlocksForAThread, [&](std::size_t first, std::size_t end) {
    with_known_effects(prior.shape, [&](const auto& shape) { add_blocks(shape, first, end); });
  });
  for (const SubjectSums& sums : blocks) {
    total.terms += sums.terms, total.of_means += sums.of_means;
    total.of_entries += sums.of_entries, total.slope += sums.slope;
  }
  if (!total.terms.allFinite()) return;
  point.cost = total.terms[0];
  point.gradient = total.terms.tail(values);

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
  const auto is_left_out = [&](std::size_t subject) {
    return !std::ranges::binary_search(included_, subject);
  };
  if (left_out() == 0) {
    try_modes(prior, kNodeModeGain);
  } else {
    EffectModes all(prior.shape);
    std::size_t k = 0;
    for (const std::size_t subject : chosen_) {
      if (is_left_out(subject)) all.add(subject, EffectVector::Zero(prior.shape.effects));
      for (; k < modes_.size() && modes_.subjects[k] == subject; ++k) all.add(modes_, k);
    }
    subjects_->set_ode_tolerance(ode_tolerance_);
    follow_modes(*subjects_, prior, all, kNodeModeGain, tried_);
  }
  bool has_changed = find_further_modes(*subjects_, prior, tried_);
  for (std::size_t k = 0; k < tried_.size() && left_out() > 0; ++k)
    has_changed |= std::isfinite(tried_.height(k)) && is_left_out(tried_.subjects[k]);
  if (!has_changed) return false;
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
  try_modes(prior, kNodeModeGain);
  const EffectModes& modes = tried_;
  std::vector<IntegralOrder> finest = orders();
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
    std::vector<IntegralOrder> raised;
    const auto can_rise = [&](Index k) { return finest[k].level + 1 < subjects_->rules.levels(); };
    double mean = 0;
    for (Index k = 0; k < coarse.cols(); ++k) mean += can_rise(k) ? errors[k] / count : 0;
    for (Index k = 0; k < coarse.cols(); ++k) {
      if (!can_rise(k) || errors[k] < std::max(mean / 2, allowed / count / 4)) continue;
      open.push_back(k), raised.push_back({finest[k].first_mode, finest[k].level + 1});
    }
    const Eigen::MatrixXd next = integrate_subjects(*subjects_, prior, modes, raised);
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
  std::ranges::make_heap(errors);
  double nodes_left = kSpareOperations / subjects_->at_nodes.evaluation_operations();
  for (; !errors.empty(); errors.pop_back()) {
    std::ranges::pop_heap(errors);
    const auto [error, k] = errors.back();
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
  try_modes(SubjectPrior(*subjects_, kind, values), kReportedModeGain);
  if (tried_.size() == included_.size())
    return std::exchange(tried_, EffectModes(subjects_->shape));
  EffectModes best(subjects_->shape);
  for (std::size_t k = 0; k < tried_.size();) {
    std::size_t lowest = k;
    for (const std::size_t end = tried_.end_of_subject(k); k < end; ++k)
      lowest = tried_.height(k) < tried_.height(lowest) ? k : lowest;
    best.add(tried_, lowest);
  }
  return best;
}

}  // namespace superlin::detail
