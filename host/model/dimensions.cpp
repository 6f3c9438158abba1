#include "model/dimensions.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace superlin::detail {
namespace {

/// Powers are simple fractions, so a smaller one is rounding.
constexpr double kLeastPower = 1e-9;

/// A multiple of each parameter's unknown Unit, and last the members of a known one.
using Dimension = std::vector<double>;
constexpr int kKnown = 3;

Dimension combined(Dimension a, double factor, const Dimension& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
  return a;
}

bool is_nonzero(double value) { return std::abs(value) > kLeastPower; }

/// Kept reduced, by the unknown that each settles. One that contradicts the others is dropped.
class Equations {
 public:
  void require_zero(Dimension row) {
    for (const auto& [unknown, known] : rows_) row = combined(row, -row[unknown], known);
    const std::size_t unknown = std::ranges::find_if(row, is_nonzero) - row.begin();
    if (unknown + kKnown >= row.size()) return;
    row = combined(Dimension(row.size()), 1 / row[unknown], row);
    for (auto& [other, known] : rows_) known = combined(known, -known[unknown], row);
    rows_[unknown] = row;
  }

  [[nodiscard]] std::optional<Unit> solution(std::size_t unknown) const {
    const auto found = rows_.find(unknown);
    if (found == rows_.end() ||
        std::count_if(found->second.begin(), found->second.end() - kKnown, is_nonzero) > 1)
      return std::nullopt;
    const auto known = std::span(found->second).last(kKnown);
    return Unit{-known[0], -known[1], -known[2]};
  }

 private:
  std::map<std::size_t, Dimension> rows_;
};

}  // namespace

std::vector<std::optional<Unit>> find_dimensions(const Function& model) {
  const Graph& graph = model.graph;
  const std::size_t n = model.variables.size();
  const Dimension none(n + kKnown);
  std::vector<Dimension> of(graph.size());
  Equations equations;
  // Sums come first: a constant in a function's argument may have a unit that is not written.
  std::vector<Dimension> pure_numbers;
  for (const NodeId id : graph.reachable(std::array{model.root, model.observed})) {
    const Node& node = graph[id];
    const auto [a, b, c] = node.operands;
    Dimension& own = of[id] = none;
    switch (node.op) {
      case Op::constant:
        if (std::isnormal(node.value)) own.back() = std::log(std::abs(node.value));
        break;
      case Op::variable:
        own[node.index()] = 1;
        break;
      case Op::column:
        own[std::cmp_less(node.index(), model.predictors) ? n : n + 1] = 1;
        break;
      case Op::add:
      case Op::sub:
      case Op::hypot:
        own = of[graph.constant_value(a) ? b : a];
        [[fallthrough]];
      case Op::atan2:
        equations.require_zero(combined(of[a], -1, of[b]));
        break;
      case Op::less:
      case Op::less_equal:
      case Op::equal:
        if (!graph.constant_value(a) && !graph.constant_value(b))
          equations.require_zero(combined(of[a], -1, of[b]));
        break;
      case Op::mul:
      case Op::div:
        own = combined(of[a], node.op == Op::mul ? 1 : -1, of[b]);
        break;
      case Op::neg:
      case Op::abs:
      case Op::floor:
        own = of[a];
        break;
      case Op::square:
      case Op::sqrt:
        own = combined(none, node.op == Op::square ? 2 : 0.5, of[a]);
        break;
      case Op::select:
        own = of[graph.constant_value(b) ? c : b];
        break;
      case Op::pow:
        // The parameters in an exponent are taken as 1, which leaves its constant factor.
        own = combined(none, graph.constant_value(b).value_or(std::exp(of[b].back())), of[a]);
        pure_numbers.push_back(of[b]);
        break;
      default:
        for (const NodeId input : node.inputs()) pure_numbers.push_back(of[input]);
    }
  }
  for (const Dimension& number : pure_numbers) equations.require_zero(number);
  equations.require_zero(combined(of[model.root], -1, of[model.observed]));
  std::vector<std::optional<Unit>> found;
  for (std::size_t i = 0; i < n; ++i) found.push_back(equations.solution(i));
  return found;
}

}  // namespace superlin::detail
