#include "program/linear_forms.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace superlin::detail {
namespace {

/// A shorter form is cheap as it is. The matrix must not be mostly zeros, or huge.
constexpr int kLeastLength = 32, kMostSparsity = 8;
constexpr std::size_t kMostEntries = 1 << 24, kLineNumbers = 8;
constexpr int kNotLinear = -1;

class Finder {
 public:
  explicit Finder(const Function& function)
      : function_(function),
        graph_(function.graph),
        n_(function.variables.size()),
        order_(graph_.reachable({&function.root, 1})),
        lengths_(graph_.size()),
        form_of_(graph_.size(), -1),
        weights_(graph_.size()),
        seen_(graph_.size(), -1) {}

  /// False where they would not pay.
  bool find() {
    for (const NodeId id : order_) {
      if ((lengths_[id] = length_of(graph_[id])) != kNotLinear) continue;
      for (const NodeId input : graph_[id].inputs()) mark(input);
    }
    std::size_t filled = 0;
    for (const NodeId id : forms_) filled += std::min<std::size_t>(lengths_[id], n_);
    const std::size_t entries = forms_.size() * n_;
    return !forms_.empty() && lengths_[function_.root] == kNotLinear && entries <= kMostEntries &&
           entries <= kMostSparsity * filled;
  }

  /// The function of x and the forms.
  void write_outer(Function& outer) const {
    std::vector<char> needed(graph_.size());
    needed[function_.root] = 1;
    for (auto id = order_.rbegin(); id != order_.rend(); ++id) {
      if (needed[*id] == 0 || form_of_[*id] >= 0) continue;
      for (const NodeId input : graph_[*id].inputs()) needed[input] = 1;
    }
    std::vector<NodeId> copies(graph_.size());
    const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
    for (const NodeId id : order_) {
      if (needed[id] == 0) continue;
      const Node& node = graph_[id];
      const auto [a, b, c] = node.operands;
      copies[id] = form_of_[id] >= 0         ? outer.graph.leaf(Op::variable, n_ + form_of_[id])
                   : node.op == Op::constant ? outer.graph.constant(node.value)
                   : is_leaf(node.op)        ? outer.graph.leaf(node.op, node.index())
                                      : outer.graph.apply(node.op, copy(a), copy(b), copy(c));
    }
    outer.root = copies[function_.root];
    outer.variables.resize(n_ + forms_.size());
    outer.constants = function_.constants;
  }

  void write_coefficients(Projection& out) {
    out.stride = (n_ + kLineNumbers - 1) / kLineNumbers * kLineNumbers;
    double* row = out.matrix.emplace(forms_.size() * out.stride).data();
    out.offsets.resize(forms_.size());
    for (std::size_t j = 0; j < forms_.size(); ++j, row += out.stride) {
      weights_[forms_[j]] = 1;
      for (const NodeId id : nodes_of(static_cast<int>(j))) {
        const double weight = std::exchange(weights_[id], 0);
        const Node& node = graph_[id];
        if (node.op == Op::variable && !is_product(node)) row[node.index()] += weight;
        for (std::size_t i = 0, end = is_product(node) ? n_ : 0; i < end; ++i)
          row[i] += weight * graph_.products.rows[(node.index() - n_) * n_ + i];
        for (int k = 0; k < arity(node.op); ++k) {
          const NodeId input = node.operands[k];
          const double share = weight * slope(node, k);
          if (graph_[input].op == Op::constant) {
            out.offsets[j] += share * graph_[input].value;
          } else {
            weights_[input] += share;
          }
        }
      }
    }
  }

 private:
  [[nodiscard]] bool is_product(const Node& node) const {
    return node.op == Op::variable && std::cmp_greater_equal(node.index(), n_);
  }

  /// The operand that a sign or a constant factor applies to.
  [[nodiscard]] NodeId scaled(const Node& node) const {
    const auto [a, b, c] = node.operands;
    const auto is_factor = [&](NodeId id) {
      return std::isfinite(graph_.constant_value(id).value_or(HUGE_VAL));
    };
    if (node.op == Op::neg || (node.op == Op::div && is_factor(b) && !graph_.is(b, 0))) return a;
    return node.op == Op::mul && is_factor(a) ? b : kNoNode;
  }

  [[nodiscard]] double slope(const Node& node, int k) const {
    const auto [a, b, c] = node.operands;
    if (node.op == Op::mul) return k == 1 ? graph_[a].value : 0;
    if (node.op == Op::div) return k == 0 ? 1 / graph_[b].value : 0;
    return node.op == Op::neg || (node.op == Op::sub && k == 1) ? -1 : 1;
  }

  /// How often a linear expression names a variable.
  [[nodiscard]] int length_of(const Node& node) const {
    if (is_product(node)) return std::max(static_cast<int>(n_), kLeastLength);
    if (is_leaf(node.op))
      return node.op == Op::variable ? 1 : node.op == Op::constant ? 0 : kNotLinear;
    if (const NodeId inner = scaled(node); inner != kNoNode) return lengths_[inner];
    if (node.op != Op::add && node.op != Op::sub) return kNotLinear;
    const int a = lengths_[node.operands[0]], b = lengths_[node.operands[1]];
    return a == kNotLinear || b == kNotLinear ? kNotLinear : std::min(a + b, 1 << 24);
  }

  /// Multiples of one sum share its form.
  void mark(NodeId id) {
    if (lengths_[id] < kLeastLength) return;
    while (scaled(graph_[id]) != kNoNode) id = scaled(graph_[id]);
    if (form_of_[id] >= 0) return;
    form_of_[id] = static_cast<int>(forms_.size());
    forms_.push_back(id);
  }

  /// Each before its operands, and without the constants.
  const std::vector<NodeId>& nodes_of(int form) {
    nodes_ = {forms_[form]};
    for (std::size_t k = 0; k < nodes_.size(); ++k) {
      for (const NodeId input : graph_[nodes_[k]].inputs()) {
        if (graph_[input].op != Op::constant && std::exchange(seen_[input], form) != form)
          nodes_.push_back(input);
      }
    }
    std::ranges::stable_sort(nodes_, std::greater());
    return nodes_;
  }

  const Function& function_;
  const Graph& graph_;
  std::size_t n_;
  std::vector<NodeId> order_, forms_, nodes_;
  std::vector<int> lengths_, form_of_;
  std::vector<double> weights_;
  std::vector<int> seen_;
};

/// It has no offsets where the function is not of that kind.
std::shared_ptr<Projection> project(const Function& function) {
  auto projection = std::make_shared<Projection>();
  Finder finder(function);
  if (!finder.find()) return projection;
  finder.write_outer(projection->outer);
  const std::vector<int> first = first_columns(projection->outer);
  for (auto i = std::ssize(function.variables); i < std::ssize(first); ++i) {
    if (first[i] < i) return std::make_shared<Projection>();
  }
  finder.write_coefficients(*projection);
  return projection;
}

}  // namespace

std::shared_ptr<const Projection> projection_of(const Function& function) {
  const auto found =
      function.programs.get<Projection>("projection", [&] { return project(function); });
  return found->offsets.empty() ? nullptr : found;
}

Program compile_with_forms(const std::shared_ptr<const Projection>& projection,
                           const Recipe& recipe) {
  const auto forms = std::make_shared<LinearForms>(
      LinearForms{projection, compile_objective(projection->outer, recipe),
                  recipe.variant == Variant::survey ? Curvature::none : recipe.curvature});
  const int n = static_cast<int>(projection->outer.variables.size() - projection->offsets.size());
  Program program{.variant = recipe.variant,
                  .frame = forms->outer.frame,
                  .envelope = Envelope::dense(n),
                  .loops = {},
                  .forms = forms};
  program.frame.variables = n;
  program.outputs = program.frame.hessian() - program.frame.value() +
                    (recipe.curvature == Curvature::none ? 0 : program.envelope.entries);
  return program;
}

}  // namespace superlin::detail
