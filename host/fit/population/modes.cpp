#include "fit/population/modes.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;

/// Newton's step is trusted where it gains less than this. Where it would gain more than
/// kLostGain, the prediction may lie in another basin, and the population's centre is tried too.
constexpr double kTrustedGain = 0.01, kLostGain = 10;
/// Two modes are one within so many of their standard deviations. One whose mass is below the
/// highest's by more than this in its logarithm is dropped.
constexpr double kSameMode = 0.3, kNegligibleMass = 12;
constexpr std::size_t kMostModes = 4, kModesForAThread = 256;
/// Further modes are sought from so many standard deviations to each side of the population's
/// centre, at first for so many of the worst fitted subjects, and as many of all.
constexpr double kSearchDistance = 2.5;
constexpr std::size_t kFirstSearched = 24;

/// R, with R^T R = L^T H L + 1, where L is the covariance's root and H the subject's own
/// information. Eigen's loops cost several times the arithmetic of matrices this small.
void take_factor(const SubjectPrior& prior, EffectMode& mode) {
  const int q = prior.shape.effects;
  const EffectMatrix& root = prior.covariance.root;
  EffectMatrix curvature(q, q);
  for (int j = 0; j < q; ++j) {
    std::array<double, core::kMostEffects> half;
    for (int i = 0; i < q; ++i) {
      half[i] = 0;
      for (int k = 0; k < q; ++k)
        half[i] += mode.information(prior.shape.place(i), prior.shape.place(k)) * root(k, j);
    }
    for (int i = 0; i <= j; ++i)
      curvature(i, j) =
          std::inner_product(half.begin(), half.begin() + q, &root(0, i), i == j ? 1.0 : 0.0);
  }
  Eigen::MatrixXd &factor = mode.factor, &inverse = mode.root;
  factor.setZero(q, q), inverse.setZero(q, q);
  bool is_definite = true;
  for (int j = 0; j < q && is_definite; ++j) {
    for (int i = 0; i <= j; ++i) {
      const double rest =
          curvature(i, j) - std::inner_product(&factor(0, i), &factor(i, i), &factor(0, j), 0.0);
      is_definite = i < j || !(rest <= 0);
      factor(i, j) = i < j ? rest / factor(i, i) : std::sqrt(rest);
    }
  }
  // Away from a mode, a logpdf's Hessian need not be definite.
  if (!is_definite) factor = curvature.diagonal().cwiseAbs().cwiseMax(1).cwiseSqrt().asDiagonal();
  for (int j = 0; j < q; ++j) {
    inverse(j, j) = 1 / factor(j, j);
    for (int i = 0; i < j; ++i) {
      for (int k = i; k < j; ++k) inverse(i, j) -= inverse(i, k) * factor(k, j);
      inverse(i, j) *= inverse(j, j);
    }
  }
}

void predict(const SubjectPrior& prior, EffectMode& mode) {
  mode.u.setZero(prior.shape.effects);
  if (!std::isfinite(mode.height)) return;
  take_factor(prior, mode);
  mode.gradient += mode.information.lazyProduct(prior.means - mode.x);
  const EffectVector pull = prior.covariance.root.transpose().lazyProduct(
                         prior.random_part(mode.gradient)),
                     half = mode.root.transpose().lazyProduct(pull);
  mode.u = -mode.root.lazyProduct(half);
}

void read_cells(const SubjectPrior& prior, const Frame& frame, core::Strided<double> cells,
                EffectMode& mode) {
  const Index n = frame.variables;
  mode.gradient.resize(n), mode.information.resize(n, n);
  for (Index i = 0; i < n; ++i) {
    mode.gradient[i] = cells[frame.gradient() + i];
    for (Index j = 0; j <= i; ++j)
      mode.information(i, j) = mode.information(j, i) =
          cells[frame.hessian() + i * (i + 1) / 2 + j];
  }
  take_factor(prior, mode);
  const EffectVector slope = prior.covariance.root.transpose().lazyProduct(
                                 prior.random_part(mode.gradient)) +
                             mode.u,
                     step = mode.root.transpose().lazyProduct(slope);
  mode.rss = cells[frame.magnitude()];
  mode.gain = step.squaredNorm() / 2;
  mode.height = cells[frame.value()] + mode.u.squaredNorm() / 2;
  if (!std::isfinite(mode.height + mode.gain + mode.information.sum()))
    mode.height = mode.gain = std::nan("");
  if (!(mode.gain < kTrustedGain)) return;
  mode.u -= mode.root.lazyProduct(step);
  mode.height -= mode.gain;
}

void measure(Subjects& subjects, const SubjectPrior& prior, std::span<EffectMode* const> modes) {
  const Batch& batch = subjects.own.batch;
  subjects.runner.count_evaluations(modes.size());
  subjects.pool.divide(modes.size(), kModesForAThread, [&](std::size_t first, std::size_t end) {
    if (first == end) return;
    Evaluator(batch, batch.prepared, end - first)
        .for_each(
            first, end, [&](std::size_t k) { return modes[k]->subject; },
            [&](std::size_t k) {
              return prior.place(modes[k]->u, modes[k]->x), modes[k]->x.data();
            },
            [&](std::size_t k, auto cells) {
              read_cells(prior, batch.program().frame, cells, *modes[k]);
            });
  });
}

/// Solves for the effects alone, in mode_model()'s parameters.
class ModeSolves {
 public:
  ModeSolves(const Subjects& subjects, const SubjectPrior& prior)
      : start_(prior.means.begin(), prior.means.end()), effects_(prior.shape.effects) {
    for (Index i = 0; i < effects_; ++i) {
      for (Index j = std::cmp_less(i, subjects.model.effects->correlated) ? 0 : i; j <= i; ++j)
        start_.push_back(prior.covariance.root(i, j));
    }
    all.lower = all.upper = start_;
    start_.resize(start_.size() + effects_);
    all.lower.resize(start_.size(), -HUGE_VAL), all.upper.resize(start_.size(), HUGE_VAL);
  }

  void add(std::size_t subject, const EffectVector& u) {
    std::copy_n(u.data(), effects_, start_.end() - effects_);
    all.add(subject, start_);
  }
  [[nodiscard]] EffectVector effects(std::size_t at) const {
    return Eigen::Map<const Eigen::VectorXd>(all.x.data() + (at + 1) * start_.size() - effects_,
                                             effects_);
  }

  SubBatch all;

 private:
  std::vector<double> start_;
  Index effects_;
};

bool is_same_mode(const EffectMode& mode, const EffectVector& u) {
  return mode.factor.lazyProduct((u - mode.u).eval()).norm() < kSameMode;
}

/// Leaves each subject the distinct modes that matter, or one with no height.
void tidy(const Subjects& subjects, EffectModes& modes) {
  if (std::ranges::adjacent_find(modes, std::greater_equal(), &EffectMode::subject) == modes.end())
    return;
  std::vector<std::tuple<std::size_t, double, std::size_t>> order;
  for (const EffectMode& mode : modes)
    order.emplace_back(mode.subject, std::isfinite(mode.height) ? -mode.log_mass() : HUGE_VAL,
                       order.size());
  std::ranges::sort(order);
  EffectModes kept;
  kept.reserve(subjects.size());
  std::size_t first = 0;
  for (const auto& [subject, rank, number] : order) {
    if (kept.empty() || kept.back().subject != subject) first = kept.size();
    const auto others = std::span(kept).subspan(first);
    const auto is_same = [&, &u = modes[number].u](const EffectMode& other) {
      return is_same_mode(other, u);
    };
    if (others.empty() ||
        (others.size() < kMostModes && -rank > others[0].log_mass() - kNegligibleMass &&
         std::ranges::none_of(others, is_same)))
      kept.push_back(std::move(modes[number]));
  }
  modes = std::move(kept);
}

/// `firsts` has each chosen subject's first mode.
bool search_from(Subjects& subjects, const SubjectPrior& prior,
                 const std::vector<std::size_t>& firsts, EffectModes& modes) {
  const Index count = prior.shape.effects;
  ModeSolves solves(subjects, prior);
  for (const std::size_t first : firsts) {
    solves.add(modes[first].subject, -modes[first].u);
    for (Index j = 0; j < 2 * count; ++j)
      solves.add(modes[first].subject, EffectVector::Unit(count, j / 2) *
                                           (j % 2 == 0 ? kSearchDistance : -kSearchDistance));
  }
  subjects.solve_modes(solves.all);
  EffectModes found;
  for (std::size_t at = 0; at < solves.all.size(); ++at) {
    const auto known = modes_of_one(modes, firsts[at / (2 * count + 1)]);
    const EffectVector u = solves.effects(at);
    const bool is_first = std::isnan(known[0].height);
    if (is_first ? has_value(solves.all.status[at])
                 : solves.all.converged(at) &&
                       std::ranges::none_of(
                           known, [&](const EffectMode& mode) { return is_same_mode(mode, u); }))
      found.push_back({known[0].subject, u});
  }
  std::vector<EffectMode*> each;
  for (EffectMode& mode : found) each.push_back(&mode);
  measure(subjects, prior, each);
  // The margin keeps a mode at the threshold from being found and dropped by turns.
  std::erase_if(found, [&](const EffectMode& mode) {
    const auto known = modes_of_one(
        modes,
        std::ranges::lower_bound(modes, mode.subject, {}, &EffectMode::subject) - modes.begin());
    const double least = known.size() == kMostModes ? known.back().log_mass() + 1
                                                    : known[0].log_mass() - kNegligibleMass + 2;
    return std::isnan(mode.height) || mode.log_mass() < least;
  });
  modes.insert(modes.end(), found.begin(), found.end());
  tidy(subjects, modes);
  return !found.empty();
}

}  // namespace

SubjectPrior::SubjectPrior(const Subjects& subjects, Correlations kind,
                           const Eigen::VectorXd& values)
    : shape(subjects.shape), means(shape.n), covariance(*subjects.model.effects, kind, values) {
  for (int i = 0; i < shape.n; ++i) means[i] = values[static_cast<Index>(subjects.numbers[i])];
}

Eigen::VectorXd SubjectPrior::at(const EffectVector& u) const {
  Eigen::VectorXd x;
  place(u, x);
  return x;
}

void SubjectPrior::place(const EffectVector& u, Eigen::VectorXd& x) const {
  x = means;
  for (int j = 0; j < shape.effects; ++j) x[shape.place(j)] += covariance.root.row(j).dot(u);
}

EffectVector SubjectPrior::random_part(const Eigen::VectorXd& all) const {
  return EffectVector::NullaryExpr(shape.effects, [&](Index j) { return all[shape.places[j]]; });
}

EffectMatrix SubjectPrior::random_part(const Eigen::MatrixXd& all) const {
  return EffectMatrix::NullaryExpr(shape.effects, shape.effects, [&](Index i, Index j) {
    return all(shape.places[i], shape.places[j]);
  });
}

std::span<const EffectMode> modes_of_one(const EffectModes& modes, std::size_t first) {
  std::size_t end = first + 1;
  while (end < modes.size() && modes[end].subject == modes[first].subject) ++end;
  return std::span(modes).subspan(first, end - first);
}

void follow_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes,
                  double allowed_gain) {
  std::vector<EffectMode*> open;
  for (EffectMode& mode : modes) open.push_back(&mode);
  subjects.pool.divide(modes.size(), kModesForAThread, [&](std::size_t k, std::size_t end) {
    for (; k < end; ++k) predict(prior, modes[k]);
  });
  // A second Newton step costs far less than a solve.
  for (int step = 0; step < 2 && !open.empty(); ++step) {
    std::vector<EffectMode*> near = open;
    std::erase_if(near,
                  [&](const EffectMode* mode) { return step > 0 && !(mode->gain < kTrustedGain); });
    measure(subjects, prior, near);
    std::erase_if(open, [&](const EffectMode* mode) { return mode->gain <= allowed_gain; });
  }
  ModeSolves solves(subjects, prior);
  std::vector<std::size_t> firsts{0};
  for (const EffectMode* mode : open) {
    solves.add(mode->subject, mode->u);
    if (!(mode->gain < kLostGain) && !mode->u.isZero(0)) solves.add(mode->subject, 0 * mode->u);
    firsts.push_back(solves.all.size());
  }
  subjects.solve_modes(solves.all);
  for (std::size_t k = 0; k < open.size(); ++k) {
    std::size_t best = firsts[k];
    const std::size_t last = firsts[k + 1] - 1;
    if (!has_value(solves.all.status[best]) ||
        (has_value(solves.all.status[last]) && solves.all.value[last] < solves.all.value[best]))
      best = last;
    if (has_value(solves.all.status[best])) open[k]->u = solves.effects(best);
  }
  measure(subjects, prior, open);
  tidy(subjects, modes);
}

bool find_further_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes) {
  const auto first_modes = [&] {
    std::vector<std::size_t> firsts;
    for (std::size_t k = 0; k < modes.size(); k += modes_of_one(modes, k).size())
      firsts.push_back(k);
    return firsts;
  };
  std::vector<std::size_t> firsts = first_modes(), chosen;
  if (firsts.size() <= 2 * kFirstSearched) return search_from(subjects, prior, firsts, modes);
  for (std::size_t k = 0; k < kFirstSearched; ++k)
    chosen.push_back(firsts[k * firsts.size() / kFirstSearched]);
  std::ranges::stable_sort(firsts, std::greater(), [&](std::size_t k) {
    const double each = modes[k].height / static_cast<double>(subjects.points[modes[k].subject]);
    return std::isnan(each) ? HUGE_VAL : each;
  });
  chosen.insert(chosen.end(), firsts.begin(), firsts.begin() + kFirstSearched);
  std::ranges::sort(chosen);
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  if (!search_from(subjects, prior, chosen, modes)) return false;
  search_from(subjects, prior, first_modes(), modes);
  return true;
}

}  // namespace superlin::detail
