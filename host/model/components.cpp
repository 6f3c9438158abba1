#include "model/components.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <tuple>
#include <utility>

namespace superlin::detail {
namespace {

constexpr std::size_t kMostPermuted = 4, kMostRearrangements = 48;

/// Nodes that differ only in which parameters they read have the same outline.
struct Outline {
  int number = 0;
  /// In the order in which the outline meets them.
  std::vector<std::size_t> parameters;
  bool reads_data = false;
};

std::vector<Outline> outlines(const Graph& graph, std::span<const NodeId> order) {
  std::vector<Outline> found(graph.size());
  std::map<std::tuple<Op, double, std::vector<int>>, int> numbers;
  for (const NodeId id : order) {
    const Node& node = graph[id];
    Outline& own = found[id];
    std::vector<NodeId> inputs(node.inputs().begin(), node.inputs().end());
    if (node.op == Op::add || node.op == Op::mul)
      std::ranges::stable_sort(inputs, {}, [&](NodeId k) { return found[k].number; });
    if (node.op == Op::variable) own.parameters = {static_cast<std::size_t>(node.index())};
    own.reads_data = node.op == Op::column;
    std::vector<int> key;
    for (const NodeId input : inputs) {
      key.push_back(found[input].number);
      own.reads_data = own.reads_data || found[input].reads_data;
      for (const std::size_t i : found[input].parameters) {
        if (std::ranges::count(own.parameters, i) == 0) own.parameters.push_back(i);
      }
    }
    key.push_back(static_cast<int>(own.parameters.size()));
    const double value = node.op == Op::variable || std::isnan(node.value) ? 0 : node.value;
    own.number = numbers.try_emplace({node.op, value, key}, numbers.size()).first->second;
  }
  return found;
}

/// Leaves out the parameters that all parts have. Empty unless each of the others is one part's.
Components without_common(const Components& parts, std::vector<char>& is_taken) {
  Components own(parts.size());
  std::vector<char> is_seen = is_taken;
  for (std::size_t j = 0; j < parts[0].size(); ++j) {
    if (std::ranges::all_of(parts, [&](const auto& part) { return part[j] == parts[0][j]; }))
      continue;
    for (std::size_t k = 0; k < parts.size(); ++k) {
      if (std::exchange(is_seen[parts[k][j]], 1) != 0) return {};
      own[k].push_back(parts[k][j]);
    }
  }
  if (own[0].empty()) return {};
  is_taken = is_seen;
  return own;
}

/// The largest parts come first, and take their parameters. Those `is_taken` at first are in none.
std::vector<Components> families_in(std::span<const Outline> nodes, std::vector<char> is_taken) {
  std::map<int, Components, std::greater<>> alike;
  for (const Outline& node : nodes) {
    if (node.reads_data &&
        std::ranges::none_of(node.parameters, [&](std::size_t i) { return is_taken[i] != 0; }))
      alike[node.number].push_back(node.parameters);
  }
  std::vector<Components> families;
  for (const auto& [number, parts] : alike) {
    if (Components own = without_common(parts, is_taken); !own.empty())
      families.push_back(std::move(own));
  }
  return families;
}

}  // namespace

std::vector<Components> find_components(const Function& model,
                                        std::span<const std::size_t> linear) {
  const std::vector<Outline> nodes = outlines(model.graph, model.graph.reachable({&model.root, 1}));
  std::vector<char> is_linear(model.variables.size());
  const std::vector<Components> whole = families_in(nodes, is_linear);
  for (const std::size_t i : linear) is_linear[i] = 1;
  std::vector<Components> families = families_in(nodes, is_linear);
  for (Components& parts : families) {
    const auto wider = std::ranges::find_if(whole, [&](const Components& other) {
      return other.size() == parts.size() && std::ranges::count(other[0], parts[0][0]) > 0;
    });
    if (wider != whole.end()) parts = *wider;
  }
  return families;
}

void rearrange(const Components& parts, std::span<const std::size_t> order, Rearrangement& source) {
  for (std::size_t k = 0; k < parts.size(); ++k) {
    for (std::size_t j = 0; j < parts[k].size(); ++j) source[parts[k][j]] = parts[order[k]][j];
  }
}

std::vector<Rearrangement> rearrangements(std::span<const Components> families, std::size_t n) {
  std::vector<Rearrangement> found;
  for (const Components& parts : families) {
    std::vector<std::size_t> order(parts.size());
    std::iota(order.begin(), order.end(), 0);
    const auto add = [&] {
      Rearrangement& source = found.emplace_back(n);
      std::iota(source.begin(), source.end(), 0);
      rearrange(parts, order, source);
    };
    while (parts.size() <= kMostPermuted && std::ranges::next_permutation(order).found) add();
    for (std::size_t gap = 1; gap < parts.size() && parts.size() > kMostPermuted; ++gap) {
      for (std::size_t k = gap; k < parts.size() && found.size() < kMostRearrangements; ++k) {
        std::swap(order[k], order[k - gap]);
        add();
        std::swap(order[k], order[k - gap]);
      }
    }
  }
  return found;
}

}  // namespace superlin::detail
