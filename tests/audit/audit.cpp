#include "audit/audit.hpp"

#include <Eigen/Cholesky>

namespace superlin::audit {

void Tally::count(Status status, bool is_minimum, const std::string& what) {
  ++problems;
  if (status == Status::converged) ++solved;
  const bool is_false = status == Status::converged ? !is_minimum : status == Status::infeasible;
  if (is_false && false_verdicts++ == 0) example = what;
}

void Tally::count_infeasible(Status status) {
  ++problems;
  if (status == Status::infeasible) ++solved;
  if (status == Status::converged && false_verdicts++ == 0) example = "no point is feasible";
}

Tally& Tally::operator+=(const Tally& other) {
  problems += other.problems;
  solved += other.solved;
  false_verdicts += other.false_verdicts;
  if (example.empty()) example = other.example;
  return *this;
}

Column solve_box_quadratic(const Matrix& h, const Column& g, const Column& lower,
                           const Column& upper) {
  const Eigen::Index n = g.size();
  Column best = Column::Zero(n).cwiseMax(lower).cwiseMin(upper), right(n), at_bounds(n);
  // Values are compared through their difference, which does not cancel.
  const auto improves = [&](const Column& d) {
    return (d - best).dot(g + h.lazyProduct(d + best) / 2) < 0;
  };
  Matrix system(n, n);
  for (int sets = static_cast<int>(std::pow(3, n)), set = 0; set < sets; ++set) {
    for (int i = 0, rest = set; i < n; ++i, rest /= 3)
      at_bounds[i] = rest % 3 == 0 ? 0 : rest % 3 == 1 ? lower[i] : upper[i];
    if (!at_bounds.allFinite()) continue;
    system = h;
    right = -g - h.lazyProduct(at_bounds);
    for (int i = 0, rest = set; i < n; ++i, rest /= 3) {
      if (rest % 3 == 0) continue;
      system.row(i).setZero();
      system.col(i).setZero();
      system(i, i) = 1;
      right[i] = at_bounds[i];
    }
    const Column d = system.llt().solve(right);
    if ((d.array() >= lower.array()).all() && (d.array() <= upper.array()).all() && improves(d))
      best = d;
  }
  return best;
}

Tallies audit_all(std::size_t problems, std::uint64_t seed) {
  Draw draw(seed);
  Tallies tallies;
  audit_quadratics(problems / 4, draw, tallies);
  audit_built_optima(problems / 4, draw, tallies);
  audit_fits(problems / 2, draw, tallies);
  audit_constraints(problems / 10, draw, tallies);
  audit_verdicts(problems / 10, draw, tallies);
  audit_chains(problems / 100, draw, tallies);
  audit_constrained_kinks(problems / 100, draw, tallies);
  return tallies;
}

}  // namespace superlin::audit
