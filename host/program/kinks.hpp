// Kinks: the places in a graph where abs, min, max, hypot, a root or an `if` can have no slope.
#pragma once

#include <algorithm>
#include <vector>

#include "graph/domains.hpp"
#include "program/corners.hpp"
#include "program/prepare.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {

/// A program's extra cells in Variant::survey, each summed over the kinks within `mu` of x.
/// The last two also count the kinks that x is on: all of them, and those that may bend f downward.
enum SurveyCell {
  kSurveyCount,
  kSurveyGap,
  kSurveySize,
  kSurveyTouched,
  kSurveyDoubtful,
  kSurveyCells
};

/// The kinks of one group of terms that the variables can move.
class Kinks {
 public:
  /// A model's root is a kink only where its argument cannot be negative. Otherwise it is an edge.
  Kinks(Graph& graph, NodeId root, bool in_model);

  /// The ties in abs, min and max that only a problem's constants move.
  static Kinks of_constants(Graph& graph, NodeId root);

  [[nodiscard]] bool empty() const { return kinks_.empty(); }
  /// Whether any of them may bend the root downward.
  [[nodiscard]] bool may_be_concave() const {
    return !std::ranges::all_of(kinks_, &Kink::is_convex);
  }
  /// The root with each kink rounded off over a width of `mu`.
  NodeId smoothed(NodeId mu);
  /// Adds the number of kinks that x is on, to within the solver's accuracy, to `cell`.
  void count(int cell, std::vector<LoopOutput>& outputs);
  /// NaN where any of them is met exactly, and otherwise 0. It is kNoNode if there are none.
  NodeId nan_at_tie();
  void survey(NodeId mu, int first_cell, std::vector<LoopOutput>& outputs);

 private:
  Kinks(Graph& graph, NodeId root) : graph_(graph), root_(root) {}

  enum class Kind { absolute, least, greatest, root, length, corner };
  struct Kink {
    NodeId node;
    Kind kind;
    /// The argument, or the two that are compared.
    NodeId a, b;
    /// A corner's comparison.
    NodeId test = kNoNode;
    bool is_convex = false;
  };
  void classify(std::span<const NodeId> order, std::span<const Sign> signs);
  NodeId is_on(const Kink& kink);
  [[nodiscard]] std::optional<Kink> extreme_at(NodeId id) const;
  NodeId gap(const Kink& kink);
  NodeId size(const Kink& kink);
  NodeId rounded(const Kink& kink, NodeId a, NodeId b, NodeId mu);

  Graph& graph_;
  NodeId root_;
  std::optional<Corners> corners_;
  std::vector<Kink> kinks_;
};

/// The frame of a program in this variant.
Frame frame_for(const Function& function, Variant variant, bool has_kinks);

}  // namespace superlin::detail
