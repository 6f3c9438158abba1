#include "fit/population/integrals.hpp"

#include <cmath>

#include "base/machine.hpp"
#include "core/draws/random.hpp"
#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;
using EffectMap = Eigen::Map<EffectMatrix>;

/// A strip has at most so many nodes, and takes at most so many operations, as a device's thread
/// cannot be stopped within one.
constexpr double kMostStripNodes = 128, kMostStripOperations = 4e6;
/// The sums that are held at once.
constexpr std::size_t kMostNodeSums = 1 << 21, kSubjectsForAThread = 256;

/// Some subjects' cells and strips, and what their sums come to.
class Integrals {
 public:
  Integrals(Subjects& subjects, const SubjectPrior& prior, const EffectModes& modes)
      : subjects_(subjects),
        prior_(prior),
        modes_(modes),
        at_{prior.shape.n, prior.shape.effects},
        longest_strip_(static_cast<std::size_t>(
            std::clamp(kMostStripOperations / subjects.at_nodes.evaluation_operations(), 1.0,
                       kMostStripNodes))) {}

  [[nodiscard]] bool is_full() const { return strips_.size() * at_.sums > kMostNodeSums; }

  void add(const IntegralOrder& order) {
    const auto own = modes_of_one(modes_, order.first_mode);
    const std::size_t count = subjects_.rules.count(order.level),
                      nodes = subjects_.rules.begin(order.level),
                      strips = (count + longest_strip_ - 1) / longest_strip_;
    entries_.push_back({own, strips_.size(), strips});
    const int rivals = static_cast<int>(own.size()) - 1;
    for (const EffectMode& mode : own) {
      for (std::size_t k = 0; k < strips; ++k) {
        const std::size_t first = count * k / strips, end = count * (k + 1) / strips;
        strips_.push_back({mode.subject, cell_numbers_, nodes + first * (at_.q + 1),
                           static_cast<int>(end - first), rivals});
      }
      cell_numbers_ += at_.rivals + rivals * at_.rival_size;
    }
  }

  /// Writes a column for each subject that was added, from `first` on.
  void run(Eigen::MatrixXd& terms, Index first) {
    resize_unwritten(cells_, cell_numbers_);
    for_each_entry([&](std::size_t, const Entry& entry) {
      for (std::size_t m = 0; m < entry.modes.size(); ++m)
        write_cell(entry.modes, m, cell_of(entry, m));
    });
    sums_ = subjects_.sum({prior_.shape, cells_, subjects_.rules.nodes(), strips_});
    if (sums_.empty()) return;
    for_each_entry([&](std::size_t k, const Entry& entry) {
      conclude(entry, terms.col(first + static_cast<Index>(k)));
    });
  }

 private:
  struct Entry {
    std::span<const EffectMode> modes;
    /// Its first strip, and those of each mode.
    std::size_t strip, strips;
  };

  void for_each_entry(const auto& visit) {
    subjects_.pool.divide(entries_.size(), kSubjectsForAThread,
                          [&](std::size_t k, std::size_t end) {
                            for (; k < end; ++k) visit(k, entries_[k]);
                          });
  }
  double* cell_of(const Entry& entry, std::size_t m) {
    return &cells_[strips_[entry.strip + m * entry.strips].cell];
  }

  /// Each subject turns the sampled nodes its own way, so that their errors do not add up.
  [[nodiscard]] EffectMatrix root_of(const EffectMode& mode) const {
    if (!subjects_.rules.are_sampled()) return mode.root;
    const core::Bits bits = core::split_mix((mode.subject + 1) * core::kSplitMixStep);
    EffectMatrix turned(at_.q, at_.q);
    for (int j = 0; j < at_.q; ++j)
      turned.col(j) = ((bits >> j & 1) != 0 ? -1 : 1) *
                      mode.root.col(static_cast<Index>((j + (bits >> 32)) % at_.q));
    return turned;
  }

  void write_cell(std::span<const EffectMode> own, std::size_t m, double* cell) const {
    const EffectMode& mode = own[m];
    const int q = at_.q;
    const EffectMatrix root = root_of(mode);
    std::copy_n(prior_.means.data(), at_.n, cell);
    for (int j = 0; j < q; ++j)
      cell[prior_.shape.place(j)] += prior_.covariance.root.row(j).dot(mode.u);
    EffectMap(cell + at_.steps, q, q) = prior_.covariance.root.lazyProduct(root);
    std::copy_n(mode.u.data(), q, cell + at_.mode);
    EffectMap(cell + at_.root, q, q) = root;
    cell[at_.height] = mode.height;
    double* rival = cell + at_.rivals;
    for (const EffectMode& other : own) {
      if (&other == &mode) continue;
      rival[0] = mode.height - other.height;
      Eigen::Map<EffectVector>(rival + 1, q) = other.factor.lazyProduct((mode.u - other.u).eval());
      EffectMap(rival + 1 + q, q, q) = other.factor.lazyProduct(root);
      rival += at_.rival_size;
    }
  }

  // The gradient is the posterior mean of the cost's. The nodes also move with the population's
  // values, by the mode's quadratic model. That adds terms whose exact integral is 0, and which
  // take out most of the rule's error: all of it for a linear model.
  void add_gradient(const EffectMode& mode, double* cell, double* mean, double share,
                    Eigen::Ref<Eigen::VectorXd> gradient) const {
    const int q = at_.q;
    const EffectMatrix root = EffectMap(cell + at_.root, q, q),
                       steps = EffectMap(cell + at_.steps, q, q),
                       moments = EffectMap(mean + at_.by_z_z, q, q),
                       information = prior_.random_part(mode.information);
    const EffectVector by_z = Eigen::Map<EffectVector>(mean + at_.by_z, q),
                       in_effects = root.lazyProduct(by_z), in_parameters = steps.lazyProduct(by_z),
                       pull = information.lazyProduct(in_parameters);
    for (int i = 0; i < at_.n; ++i) {
      double own = mean[at_.gradient + i];
      for (int j = 0; j < q; ++j)
        own -= mode.information(i, prior_.shape.place(j)) * in_parameters[j];
      gradient[static_cast<Index>(subjects_.numbers[i])] += share * own;
    }
    const EffectMatrix excess = (moments + moments.transpose()) / 2 - EffectMatrix::Identity(q, q),
                       stiffness = information.lazyProduct(steps),
                       half = stiffness.lazyProduct(excess);
    const EffectMatrix by_root =
        EffectMap(mean + at_.by_root, q, q) -
        prior_.random_part(mode.gradient).lazyProduct(in_effects.transpose()) -
        pull.lazyProduct(mode.u.transpose()) - half.lazyProduct(root.transpose());
    for (const auto& [number, slope] : prior_.covariance.slopes)
      gradient[number] += share * by_root.cwiseProduct(slope).sum();
  }

  void conclude(const Entry& entry, Eigen::Ref<Eigen::VectorXd> column) {
    const double highest = entry.modes[0].log_mass();
    double total = 0;
    column.setZero();
    for (std::size_t m = 0; m < entry.modes.size(); ++m) {
      Eigen::Map<Eigen::MatrixXd> sums(&sums_[(entry.strip + m * entry.strips) * at_.sums],
                                       at_.sums, static_cast<Index>(entry.strips));
      for (Index k = 1; k < sums.cols(); ++k) sums.col(0) += sums.col(k);
      const double weight = sums(0, 0),
                   mass = weight * std::exp(entry.modes[m].log_mass() - highest);
      if (weight == 0) continue;
      sums.col(0) /= weight;
      add_gradient(entry.modes[m], cell_of(entry, m), sums.data(), mass,
                   column.tail(column.size() - 1));
      total += mass;
    }
    column /= total;
    column[0] = -highest - std::log(total) -
                kDensityCeiling * static_cast<double>(subjects_.points[entry.modes[0].subject]);
  }

  Subjects& subjects_;
  const SubjectPrior& prior_;
  const EffectModes& modes_;
  core::NodeLayout at_;
  std::size_t longest_strip_, cell_numbers_ = 0;
  std::vector<Entry> entries_;
  std::vector<core::NodeStrip> strips_;
  std::vector<double> cells_, sums_;
};

}  // namespace

Eigen::MatrixXd integrate_subjects(Subjects& subjects, const SubjectPrior& prior,
                                   const EffectModes& modes,
                                   std::span<const IntegralOrder> orders) {
  Eigen::MatrixXd terms = Eigen::MatrixXd::Constant(1 + std::ssize(subjects.model.variables),
                                                    std::ssize(orders), std::nan(""));
  for (Index first = 0, end = 0; first < terms.cols() && subjects.runner.go_on(); first = end) {
    Integrals integrals(subjects, prior, modes);
    while (end < terms.cols() && !integrals.is_full()) integrals.add(orders[end++]);
    integrals.run(terms, first);
  }
  return terms;
}

}  // namespace superlin::detail
