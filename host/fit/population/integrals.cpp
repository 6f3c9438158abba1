#include "fit/population/integrals.hpp"

#include <cmath>

#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

/// A strip has at most so many nodes, and takes at most so many operations, as a device's thread
/// cannot be stopped within one.
constexpr double kMostStripNodes = 128, kMostStripOperations = 4e6;
/// The sums that are held at once.
constexpr std::size_t kMostNodeSums = 1 << 22;

}  // namespace

Eigen::MatrixXd integrate_subjects(Subjects& subjects, const SubjectPrior& prior,
                                   const EffectModes& modes,
                                   std::span<const IntegralOrder> orders) {
  const auto longest_strip = static_cast<int>(std::clamp(
      kMostStripOperations / subjects.at_nodes.evaluation_operations(), 1.0, kMostStripNodes));
  const std::size_t most_strips = kMostNodeSums / core::NodeLayout{modes.at.n, modes.at.q}.sums;
  Eigen::MatrixXd terms(1 + prior.view().values, std::ssize(orders));
  // By level, what all its integrals have in common.
  std::vector<core::Integral> rules, integrals;
  integrals.reserve(orders.size());
  for (std::size_t first = 0, end = 0; first < orders.size(); first = end, integrals.clear()) {
    for (unsigned strips = 0; end < orders.size() && strips <= most_strips; ++end) {
      const auto [mode, level] = orders[end];
      while (rules.size() <= level) {
        const auto nodes = static_cast<int>(subjects.rules.count(rules.size()));
        rules.push_back({0, 0, subjects.rules.begin(rules.size()), 0, 0, 0, nodes,
                         (nodes + longest_strip - 1) / longest_strip});
      }
      core::Integral& own = integrals.emplace_back(rules[level]);
      own.row = modes.subjects[mode], own.first_mode = mode, own.first_strip = strips;
      own.excess = kDensityCeiling * static_cast<double>(subjects.points[own.row]);
      own.modes = static_cast<int>(modes.end_of_subject(mode) - mode);
      strips += own.modes * own.strips;
    }
    const std::span<const double> nodes = subjects.rules.nodes();
    const core::Quadrature all{prior.view(),
                               integrals.data(),
                               modes.numbers.data(),
                               nodes.data(),
                               static_cast<unsigned>(integrals.size()),
                               subjects.rules.are_sampled()};
    if (!subjects.integrate({prior.shape, all, nodes.size()},
                            terms.col(static_cast<Eigen::Index>(first)).data()))
      return terms.setConstant(std::nan(""));
  }
  return terms;
}

}  // namespace superlin::detail
