#include "fit/population/modes.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "base/machine.hpp"

namespace superlin::detail {
namespace {

using core::ModeLayout;
using Eigen::Index;

/// Where Newton's step would gain more than this, the prediction may lie in another basin, and the
/// population's centre is tried too.
constexpr double kLostGain = 10;
/// Two modes are one within so many of their standard deviations. One whose mass is below the
/// highest's by more than this in its logarithm is dropped.
constexpr double kSameMode = 0.3, kNegligibleMass = 12;
/// Further modes are sought from so many standard deviations to each side of the population's
/// centre, at first for so many of the worst fitted subjects, and as many of all.
constexpr double kSearchDistance = 2.5;
constexpr std::size_t kFirstSearched = 24, kModesForAThread = 2048;

void move(Subjects& subjects, const SubjectPrior& prior, const EffectModes& given,
          core::ModeMove how, EffectModes& modes) {
  modes.subjects = given.subjects;
  if (modes.numbers.size() != given.numbers.size())
    modes.numbers = {}, resize_unwritten(modes.numbers, given.numbers.size());
  subjects.move({prior.shape, prior.view(), how, given.subjects, given.numbers.data()},
                modes.numbers.data());
}

/// The modes after one evaluation where they stand.
EffectModes measured(Subjects& subjects, const SubjectPrior& prior, const EffectModes& given) {
  EffectModes modes(prior.shape);
  move(subjects, prior, given, {false, HUGE_VAL}, modes);
  subjects.runner.count_evaluations(modes.size());
  return modes;
}

/// Solves for the effects alone, in mode_model()'s parameters.
class ModeSolves {
 public:
  ModeSolves(const Subjects& subjects, const SubjectPrior& prior)
      : start_(prior.means), effects_(prior.shape.effects) {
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

/// Whether u is one of the modes from `first` to before `end`.
bool is_among(const EffectModes& modes, std::size_t first, std::size_t end, const EffectVector& u) {
  for (; first < end; ++first) {
    const Eigen::Map<const EffectMatrix> factor(modes[first] + modes.at.factor, u.size(), u.size());
    if (factor.lazyProduct((u - modes.u(first)).eval()).norm() < kSameMode) return true;
  }
  return false;
}

/// Leaves each subject the distinct modes that matter, or one with no height. Those of `more` are
/// in the order of their subjects too, and join them.
void tidy(const SubjectPrior& prior, EffectModes& modes, const EffectModes& more) {
  if (more.size() == 0 && std::ranges::adjacent_find(modes.subjects) == modes.subjects.end())
    return;
  EffectModes kept(prior.shape), own(prior.shape);
  kept.subjects.reserve(modes.size() + more.size());
  kept.numbers.reserve(modes.numbers.size() + more.numbers.size());
  std::vector<std::pair<double, std::size_t>> order;
  for (std::size_t k = 0, next = 0; k < modes.size() || next < more.size();) {
    const std::size_t subject = std::min(k < modes.size() ? modes.subjects[k] : SIZE_MAX,
                                         next < more.size() ? more.subjects[next] : SIZE_MAX);
    own.subjects.clear(), own.numbers.clear(), order.clear();
    for (; k < modes.size() && modes.subjects[k] == subject; ++k) own.add(modes, k);
    for (; next < more.size() && more.subjects[next] == subject; ++next) own.add(more, next);
    for (std::size_t m = 0; m < own.size(); ++m)
      order.emplace_back(
          own.size() > 1 && std::isfinite(own.height(m)) ? -own.log_mass(m) : HUGE_VAL, m);
    std::ranges::sort(order);
    const std::size_t first = kept.size();
    for (const auto& [rank, m] : order) {
      if (kept.size() == first ||
          (kept.size() < first + core::kMostModes && rank < order[0].first + kNegligibleMass &&
           !is_among(kept, first, kept.size(), own.u(m))))
        kept.add(own, m);
    }
  }
  modes = std::move(kept);
}

/// `firsts` has each chosen subject's first mode, in order.
bool search_from(Subjects& subjects, const SubjectPrior& prior,
                 const std::vector<std::size_t>& firsts, EffectModes& modes) {
  const Index count = prior.shape.effects;
  ModeSolves solves(subjects, prior);
  for (const std::size_t first : firsts) {
    solves.add(modes.subjects[first], -modes.u(first));
    for (Index j = 0; j < 2 * count; ++j)
      solves.add(modes.subjects[first], EffectVector::Unit(count, j / 2) *
                                            (j % 2 == 0 ? kSearchDistance : -kSearchDistance));
  }
  subjects.solve_modes(solves.all);
  EffectModes ends(prior.shape);
  std::vector<double> least_masses;
  for (std::size_t at = 0; at < solves.all.size(); ++at) {
    const std::size_t first = firsts[at / (2 * count + 1)], end = modes.end_of_subject(first);
    const EffectVector u = solves.effects(at);
    if (std::isnan(modes.height(first))
            ? !has_value(solves.all.status[at])
            : !solves.all.converged(at) || is_among(modes, first, end, u))
      continue;
    ends.add(modes.subjects[first], u);
    // The margin keeps a mode at the threshold from being found and dropped by turns.
    least_masses.push_back(end - first == core::kMostModes
                               ? modes.log_mass(end - 1) + 1
                               : modes.log_mass(first) - kNegligibleMass + 2);
  }
  EffectModes found = measured(subjects, prior, ends);
  found.keep_if([&](std::size_t k) {
    return !std::isnan(found.height(k)) && !(found.log_mass(k) < least_masses[k]);
  });
  tidy(prior, modes, found);
  return found.size() > 0;
}

/// Solves for the `open` modes, and measures them there.
void solve_open(Subjects& subjects, const SubjectPrior& prior, std::span<const std::size_t> open,
                EffectModes& modes) {
  ModeSolves solves(subjects, prior);
  std::vector<std::size_t> firsts{0};
  for (const std::size_t k : open) {
    const EffectVector u = modes.u(k);
    solves.add(modes.subjects[k], u);
    if (!(modes[k][ModeLayout::gain] < kLostGain) && !u.isZero(0))
      solves.add(modes.subjects[k], 0 * u);
    firsts.push_back(solves.all.size());
  }
  subjects.solve_modes(solves.all);
  EffectModes ends(prior.shape);
  ends.numbers.reserve(open.size() * ends.at.size);
  for (std::size_t k = 0; k < open.size(); ++k) {
    std::size_t best = firsts[k];
    const std::size_t last = firsts[k + 1] - 1;
    if (!has_value(solves.all.status[best]) ||
        (has_value(solves.all.status[last]) && solves.all.value[last] < solves.all.value[best]))
      best = last;
    ends.add(modes.subjects[open[k]],
             has_value(solves.all.status[best]) ? solves.effects(best) : modes.u(open[k]));
  }
  const EffectModes found = measured(subjects, prior, ends);
  subjects.pool.share(open.size(), modes.at.size * sizeof(double),
                      [&](std::size_t k, std::size_t end) {
                        for (; k < end; ++k) std::copy_n(found[k], modes.at.size, modes[open[k]]);
                      });
}

}  // namespace

SubjectPrior::SubjectPrior(const Subjects& subjects, Correlations kind,
                           const Eigen::VectorXd& values)
    : shape(subjects.shape), covariance(*subjects.model.effects, kind, values) {
  for (const std::size_t number : subjects.numbers)
    means.push_back(values[numbers_.emplace_back(number)]);
  for (const auto& [number, slope] : covariance.slopes) {
    numbers_.push_back(static_cast<int>(number));
    slopes_.insert(slopes_.end(), slope.data(), slope.data() + slope.size());
  }
}

void EffectModes::add(std::size_t subject, const EffectVector& u) {
  subjects.push_back(subject);
  numbers.resize(size() * at.size);
  double* mode = (*this)[size() - 1];
  mode[ModeLayout::height] = std::nan("");
  std::ranges::copy(u, mode + ModeLayout::u);
}

void EffectModes::add(const EffectModes& other, std::size_t k) {
  subjects.push_back(other.subjects[k]);
  numbers.insert(numbers.end(), other[k], other[k] + at.size);
}

void EffectModes::keep_if(const std::function<bool(std::size_t)>& is_kept) {
  std::size_t kept = 0;
  for (std::size_t k = 0; k < size(); ++k) {
    if (!is_kept(k)) continue;
    if (kept < k) subjects[kept] = subjects[k], std::copy_n((*this)[k], at.size, (*this)[kept]);
    ++kept;
  }
  subjects.resize(kept), numbers.resize(kept * at.size);
}

bool follow_modes(Subjects& subjects, const SubjectPrior& prior, const EffectModes& given,
                  double allowed_gain, EffectModes& modes) {
  move(subjects, prior, given, {true, allowed_gain}, modes);
  std::vector<std::size_t> open;
  std::mutex mutex;
  subjects.pool.divide(modes.size(), kModesForAThread, [&](std::size_t k, std::size_t end) {
    std::vector<std::size_t> own;
    double evaluations = 0;
    for (; k < end; ++k) {
      evaluations += modes[k][ModeLayout::evaluations];
      if (!(modes[k][ModeLayout::gain] <= allowed_gain)) own.push_back(k);
    }
    subjects.runner.count_evaluations(static_cast<std::size_t>(evaluations));
    const std::scoped_lock lock(mutex);
    open.insert(open.end(), own.begin(), own.end());
  });
  std::ranges::sort(open);
  if (!open.empty()) solve_open(subjects, prior, open, modes);
  const auto is_lost = [&](std::size_t k) { return std::isnan(modes.height(k)); };
  const bool has_lost_any = std::ranges::any_of(open, is_lost);
  tidy(prior, modes, EffectModes(prior.shape));
  for (std::size_t k = 0; k < modes.size() && has_lost_any; ++k) {
    if (is_lost(k)) return false;
  }
  return true;
}

bool find_further_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes) {
  const auto first_modes = [&] {
    std::vector<std::size_t> firsts;
    for (std::size_t k = 0; k < modes.size(); k = modes.end_of_subject(k)) firsts.push_back(k);
    return firsts;
  };
  const std::vector<std::size_t> firsts = first_modes();
  if (firsts.size() <= 2 * kFirstSearched) return search_from(subjects, prior, firsts, modes);
  std::vector<std::pair<double, std::size_t>> worst;
  for (const std::size_t k : firsts) {
    const double each = modes.height(k) / static_cast<double>(subjects.points[modes.subjects[k]]);
    worst.emplace_back(std::isnan(each) ? -HUGE_VAL : -each, k);
  }
  std::ranges::partial_sort(worst, worst.begin() + kFirstSearched);
  std::vector<std::size_t> chosen;
  for (std::size_t k = 0; k < kFirstSearched; ++k)
    chosen.insert(chosen.end(), {firsts[k * firsts.size() / kFirstSearched], worst[k].second});
  std::ranges::sort(chosen);
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  if (!search_from(subjects, prior, chosen, modes)) return false;
  search_from(subjects, prior, first_modes(), modes);
  return true;
}

}  // namespace superlin::detail
