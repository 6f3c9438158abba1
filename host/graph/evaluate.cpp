// A function's value straight from its graph, with none of the rewrites that programs have.
#include <numeric>

#include "base/refuse.hpp"
#include "graph/function.hpp"

namespace superlin {
namespace {

using namespace detail;

/// `input(row, k)` is a model's predictor or an objective's constant.
std::vector<double> values_of(const Function& function, std::span<const double> variables,
                              std::size_t rows, const auto& input) {
  const Graph& graph = function.graph;
  const std::vector<NodeId> order = graph.reachable({&function.root, 1});
  std::vector<double> known(graph.size()), values;
  const auto value = [&](NodeId id) { return id == kNoNode ? 0 : known[id]; };
  for (std::size_t row = 0; row < rows; ++row) {
    for (const NodeId id : order) {
      const Node& node = graph[id];
      const auto [a, b, c] = node.operands;
      known[id] = node.op == Op::constant   ? node.value
                  : node.op == Op::variable ? variables[node.index()]
                  : is_leaf(node.op)        ? input(row, node.index())
                                     : operation(node.op).evaluate(value(a), value(b), value(c));
    }
    values.push_back(known[function.root]);
  }
  return values;
}

void require_size(std::string_view what, std::size_t size, std::size_t wanted) {
  if (size != wanted) refuse("{} has {} entries: it needs {}", what, size, wanted);
}

}  // namespace

double Objective::value(const Numbers& x, const Numbers& constants) const {
  require_size("x", x.view().size(), variables().size());
  require_size("constants", constants.view().size(), function_->constants);
  if (function_->callback) {
    std::vector<double> gradient(variables().size());
    return function_->callback->evaluate(x.view(), gradient);
  }
  std::vector<double> all(x.view().begin(), x.view().end());
  const std::vector<double>& rows = function_->graph.products.rows;
  for (std::size_t at = 0; at < rows.size(); at += variables().size())
    all.push_back(std::transform_reduce(x.view().begin(), x.view().end(), &rows[at], 0.0));
  return values_of(*function_, all, 1, [&](std::size_t, int k) { return constants.view()[k]; })[0];
}

std::vector<double> detail::values_at_points(const Function& model, const std::vector<Numbers>& x,
                                             std::span<const double> parameters) {
  return values_of(model, parameters, x.empty() ? 1 : x[0].view().size(),
                   [&](std::size_t row, std::size_t k) {
                     if (k == x.size())
                       refuse("the model's right side uses the response, so it predicts nothing");
                     return x[k].view()[row];
                   });
}

}  // namespace superlin
