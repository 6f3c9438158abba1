// The scales that make the method independent of units. Newton's step needs none, but the damping,
// the first barrier and the sum of the rows' residuals do.
//
//   L  the distance over which a variable is expected to move
//   F  the most that f changes by over one such distance
//   R  what a row changes by over all of them
#pragma once

#include "core/interior/state.hpp"

namespace superlin::core::interior {

/// What is gathered of a group of variables, each as the largest among them.
template <class P, class V = typename P::Number>
struct Survey {
  const P& p;

  SUPERLIN_SMALL V& cell(int group, int k) const {
    return p.cells[p.at.survey + kSurveyCells * group + k];
  }
  SUPERLIN_SMALL V& length(int group) const { return cell(group, 0); }
  SUPERLIN_SMALL V& travel(int group) const { return cell(group, 1); }
  SUPERLIN_SMALL V& slope(int group) const { return cell(group, 2); }
  SUPERLIN_SMALL V& curvature(int group) const { return cell(group, 3); }
  /// The distance to the nearer bound.
  SUPERLIN_SMALL V& room(int group) const { return cell(group, 4); }
  /// The share of its range that a row changes by, for each unit.
  SUPERLIN_SMALL V& effect(int group) const { return cell(group, 5); }
  SUPERLIN_SMALL V& range(int j) const { return p.cells[p.at.row_survey + p.shape.row_group[j]]; }

  /// The width of the bounds. A few units in the last place count as none.
  SUPERLIN_SMALL V width(int group) const {
    if (group >= p.shape.bounded_groups) return kInfinity;
    const V low = p.cells[p.at.lower + group], apart = p.cells[p.at.upper + group] - low;
    return select(apart < 4 * kEpsilon * magnitude(low), V(0), apart);
  }

  SUPERLIN_RULE void gather() const {
    for (int k = 0; k < kSurveyCells * p.shape.groups; ++k) p.cells[p.at.survey + k] = 0;
    for (int i = 0; i < p.shape.n; ++i) {
      const int g = p.shape.group[i];
      const V x = p.x(i);
      length(g) = greater(magnitude(x), length(g));
      travel(g) = greater(magnitude(x - p.start(i)), travel(g));
      slope(g) = greater(magnitude(p.gradient(i)), slope(g));
      curvature(g) = greater(magnitude(p.curvature(i)), curvature(g));
      room(g) = i < p.shape.bounded ? greater(lesser(x - p.lower(i), p.upper(i) - x), room(g))
                                    : V(kInfinity);
    }
  }

  /// From the lengths so far.
  SUPERLIN_RULE void find_ranges() const {
    for (int g = 0; g < p.shape.row_groups; ++g) p.cells[p.at.row_survey + g] = 0;
    for (int j = 0; j < p.shape.m; ++j) {
      V sum = 0;
      for (int e = p.shape.first_entry[j]; e < p.shape.first_entry[j + 1]; ++e)
        sum = mul_add(magnitude(p.jacobian(e)), length(p.shape.group[p.shape.column[e]]), sum);
      range(j) = greater(sum, range(j));
    }
  }

  /// The variables' sizes, but for those with a far origin. `travel` keeps all the sizes.
  SUPERLIN_RULE void guess_lengths() const {
    for (int g = 0; g < p.shape.groups; ++g) {
      const V size = greater(length(g), travel(g));
      length(g) = lesser(select(size > 0, size, V(1)), width(g));
    }
    find_ranges();
    V to_rows = 0;
    for (int j = 0; j < p.shape.m; ++j) {
      const V inverse = select(range(j) > 0, 1 / range(j), V(0));
      to_rows = greater(magnitude(p.row(j)) * inverse, to_rows);
      for (int e = p.shape.first_entry[j]; e < p.shape.first_entry[j + 1]; ++e) {
        V& own = effect(p.shape.group[p.shape.column[e]]);
        own = greater(magnitude(p.jacobian(e)) * inverse, own);
      }
    }
    for (int g = 0; g < p.shape.groups; ++g) {
      const V newton = select(curvature(g) > 0, slope(g) / curvature(g), length(g));
      const V way = greater(greater(newton, travel(g)), to_rows * length(g));
      travel(g) = length(g);
      set_if(way > 10 * kEpsilon * length(g) && kFarOrigin * way < length(g), length(g),
             kWaysPerLength * way);
    }
  }

  /// Curvature counts only up to the nearer bound, where that of x log x has no limit. It is the
  /// Lagrangian's, whose multipliers can be wild for a while, so it cannot raise F above `so_far`.
  SUPERLIN_RULE V find_objective_range(const V& so_far) const {
    if (!p.shape.has_objective) return 1;
    V by_slope = 0;
    for (int g = 0; g < p.shape.groups; ++g) by_slope = greater(slope(g) * length(g), by_slope);
    for (int e = 0; e < p.shape.couplings; ++e) {
      const int a = p.shape.group[p.shape.coupled_row[e]],
                b = p.shape.group[p.shape.coupled_column[e]];
      const V size = magnitude(p.coupling(e));
      slope(a) = greater(size * length(b), slope(a));
      slope(b) = greater(size * length(a), slope(b));
    }
    V most = 0, unbounded = 0;
    for (int g = 0; g < p.shape.groups; ++g) {
      const V bend = 0.5 * curvature(g);
      most =
          greater(mul_add(bend, squared(lesser(room(g), length(g))), slope(g) * length(g)), most);
      unbounded = greater(bend * squared(length(g)), unbounded);
    }
    set_if(!(most > 0), most, unbounded);
    const V range = lesser(most, greater(10 * by_slope, so_far)),
            share = lesser(range / most, V(1));
    for (int g = 0; g < p.shape.groups; ++g)
      slope(g) = share * slope(g), curvature(g) = share * curvature(g);
    return select(range > 0 && finite(range), range, V(1));
  }

  /// A variable that is near 0 by chance grows to where it matters, and none goes far beyond that.
  SUPERLIN_RULE void settle_lengths(const V& objective_range) const {
    const V inverse = 1 / objective_range;
    for (int g = 0; g < p.shape.groups; ++g) {
      const V bend = root(curvature(g) * inverse), apart = width(g);
      const V matters = 1 / greater(greater(slope(g) * inverse, bend), effect(g));
      length(g) = greater(
          lesser(matters, select(apart < kInfinity, apart, greater(travel(g), V(1)))), length(g));
      set_if(bend * length(g) > 3, length(g), 3 / bend);
    }
  }
};

/// Takes the scales at x, where the frame is.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void rescale(const P& p, const M& mask) {
  auto& s = p.state;
  const Survey<P> survey{p};
  survey.gather();
  survey.guess_lengths();
  const V objective_range =
      survey.find_objective_range(select(p.in(Phase::barrier), s.range, V(kInfinity)));
  survey.settle_lengths(objective_range);
  survey.find_ranges();
  for (int g = 0; g < p.shape.groups; ++g) {
    const V length = survey.length(g);
    set_if(mask, p.cells[p.at.length + g], length);
    set_if(mask, p.cells[p.at.inverse_length + g], select(length > 0, 1 / length, V(1)));
  }
  for (int j = 0; j < p.shape.m; ++j)
    survey.range(j) =
        greater(greater(0.01 * magnitude(p.row(j)), j < p.shape.equalities ? V(0) : -p.row(j)),
                survey.range(j));
  for (int g = 0; g < p.shape.row_groups; ++g) {
    const V found = p.cells[p.at.row_survey + g],
            range = select(found > 0 && finite(found), found, V(1));
    set_if(mask, p.cells[p.at.range + g], range);
    set_if(mask, p.cells[p.at.inverse_range + g], 1 / range);
  }
  set_if(mask, s.range, objective_range);
  set_if(mask, s.drift, 0), set_if(mask, s.age, 0);
}

}  // namespace superlin::core::interior
