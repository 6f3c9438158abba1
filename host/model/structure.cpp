#include "model/structure.hpp"

#include <algorithm>
#include <cmath>

#include "graph/degrees.hpp"
#include "model/dimensions.hpp"

namespace superlin::detail {
namespace {

/// An angle's slope goes with a phase to no power, and with a frequency to some.
constexpr double kMostPhasePower = 1e-9, kLeastFrequencyPower = 0.1;

/// Past this, only the linear parameters are looked for.
constexpr std::size_t kMostAnalysed = 40;
/// A constant up to this size, such as the 2 in a Gaussian, is within the spread of the guesses.
constexpr double kPlainFactor = 3;

class Analysis {
 public:
  Analysis(const Function& model, Structure& found)
      : model_(model),
        graph_(model.graph),
        found_(found),
        order_(graph_.reachable({&model.root, 1})),
        users_(graph_.size()),
        on_data_(degrees(graph_, order_, [](const Node& leaf) { return leaf.op == Op::column; })) {
    for (const NodeId id : order_) {
      for (const NodeId input : graph_[id].inputs()) users_[input].push_back(id);
    }
  }

  void run() {
    find_linear();
    project();
    if (found_.parameters.size() > kMostAnalysed) return;
    found_.families = find_components(model_, found_.linear);
    const auto dimensions = find_dimensions(model_);
    for (const NodeId id : order_) {
      const Node& node = graph_[id];
      if (node.op == Op::sin || node.op == Op::cos) find_oscillation(id);
      if (node.op == Op::exp && model_.predictors > 1) find_linear_predictor(id);
      if (node.op != Op::variable || is_linear(node)) continue;
      Structure::Parameter& parameter = found_.parameters[node.index()];
      if (const auto& unit = dimensions[node.index()]) {
        parameter.dimension = unit->of_predictors;
        parameter.response_dimension = unit->of_response;
        parameter.factor =
            std::abs(unit->log_factor) > std::log(kPlainFactor) ? std::exp(unit->log_factor) : 1;
      }
      parameter.is_even = is_even(id);
      for (const NodeId user : users_[id]) find_partner(id, user, parameter);
    }
  }

 private:
  [[nodiscard]] bool is_linear(const Node& leaf) const {
    return leaf.op == Op::variable && std::ranges::count(found_.linear, leaf.index()) > 0;
  }

  void find_linear() {
    for (std::size_t i = 0; i < found_.parameters.size(); ++i) {
      found_.linear.push_back(i);
      if (degrees(graph_, order_, [&](const Node& leaf) { return is_linear(leaf); })[model_.root] <=
          1)
        continue;
      found_.linear.pop_back();
      found_.nonlinear.push_back(i);
    }
  }

  void project() {
    const auto function = std::make_shared<Function>();
    const auto replace = [&](const Node& leaf) {
      if (leaf.op != Op::variable) return function->graph.leaf(leaf.op, leaf.index());
      if (!is_linear(leaf)) return function->graph.leaf(Op::problem_constant, leaf.index());
      return function->graph.leaf(
          Op::variable, std::ranges::find(found_.linear, leaf.index()) - found_.linear.begin());
    };
    function->root = function->graph.import(graph_, model_.root, replace);
    function->observed = function->graph.import(graph_, model_.observed, replace);
    function->variables.resize(found_.linear.size());
    function->constants = found_.parameters.size();
    function->predictors = model_.predictors;
    found_.projected = function;
  }

  /// Whether it reaches the model only through products that end in a square.
  [[nodiscard]] bool is_even(NodeId id, int depth = 4) const {
    return depth > 0 && !users_[id].empty() && std::ranges::all_of(users_[id], [&](NodeId user) {
             const Op op = graph_[user].op;
             return op == Op::square || op == Op::abs ||
                    ((op == Op::mul || op == Op::div || op == Op::neg) && is_even(user, depth - 1));
           });
  }

  void find_partner(NodeId id, NodeId user, Structure::Parameter& parameter) {
    const Node& sum = graph_[user];
    const NodeId other = sum.operands[sum.operands[0] == id ? 1 : 0];
    if ((sum.op != Op::add && sum.op != Op::sub) || on_data_[other] == 0 || parameter.partner)
      return;
    parameter.partner.emplace(graph_, other);
    parameter.sign = sum.op == Op::sub ? 1 : -1;
    parameter.is_pole = std::ranges::any_of(users_[user], [&](NodeId next) {
      const Node& node = graph_[next];
      return node.op == Op::log || node.op == Op::log10 || node.op == Op::sqrt ||
             (node.op == Op::pow && node.operands[0] == user) ||
             (node.op == Op::div && node.operands[1] == user);
    });
    found_.has_location = found_.has_location || !parameter.is_pole;
  }

  void find_linear_predictor(NodeId exponential) {
    const auto is_nonlinear = [&](const Node& leaf) {
      return leaf.op == Op::variable && !is_linear(leaf);
    };
    const NodeId argument = graph_[exponential].operands[0];
    if (degrees(graph_, order_, is_nonlinear)[argument] != 1) return;
    std::vector<char> acts(graph_.size());
    for (const NodeId id : order_) {
      acts[id] = id != exponential && (is_nonlinear(graph_[id]) ||
                                       std::ranges::any_of(graph_[id].inputs(), [&](NodeId input) {
                                         return acts[input] != 0;
                                       }));
    }
    if (acts[model_.root] == 0) found_.linear_predictor.emplace(graph_, argument);
  }

  void find_oscillation(NodeId id) {
    const NodeId angle = graph_[id].operands[0];
    std::vector<std::size_t> columns, inside;
    for (const NodeId part : graph_.reachable({&angle, 1})) {
      if (graph_[part].op == Op::column) columns.push_back(graph_[part].index());
      if (graph_[part].op == Op::variable) inside.push_back(graph_[part].index());
    }
    if (on_data_[angle] != 1 || columns.size() != 1 || columns[0] >= model_.predictors) return;
    Structure::Oscillation wave{
        Part(graph_, angle), graph_[id].op == Op::sin, columns[0], 0, 0, {}};
    std::vector<double> parameters(found_.parameters.size(), 1), point(model_.predictors + 1),
        scratch;
    const auto at = [&](double x) {
      return point[columns[0]] = x, wave.angle(parameters.data(), point.data(), scratch);
    };
    const double slope = at(1) - at(0);
    for (const std::size_t i : inside) {
      parameters[i] = 2;
      const double power = std::log2((at(1) - at(0)) / slope);
      parameters[i] = 1;
      if (std::abs(power) < kMostPhasePower && !wave.phase) wave.phase = i;
      if (std::abs(power) > kLeastFrequencyPower && wave.power == 0)
        wave.frequency = i, wave.power = power;
    }
    const bool is_known = std::ranges::count(found_.oscillations, wave.frequency,
                                             &Structure::Oscillation::frequency) > 0;
    if (wave.power != 0 && !is_known) found_.oscillations.push_back(std::move(wave));
  }

  const Function& model_;
  const Graph& graph_;
  Structure& found_;
  std::vector<NodeId> order_;
  std::vector<std::vector<NodeId>> users_;
  std::vector<int> on_data_;
};

}  // namespace

Part::Part(const Graph& graph, NodeId root) {
  const std::vector<NodeId> order = graph.reachable({&root, 1});
  for (const NodeId id : order) {
    Node& node = nodes_.emplace_back(graph[id]);
    for (NodeId& operand : node.operands)
      operand = operand == kNoNode
                    ? 0
                    : static_cast<NodeId>(std::ranges::lower_bound(order, operand) - order.begin());
  }
}

double Part::operator()(const double* parameters, const double* point,
                        std::vector<double>& scratch) const {
  scratch.resize(std::max(scratch.size(), nodes_.size()));
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    const Node& node = nodes_[k];
    const auto [a, b, c] = node.operands;
    scratch[k] = node.op == Op::constant   ? node.value
                 : node.op == Op::variable ? parameters[node.index()]
                 : node.op == Op::column
                     ? point[node.index()]
                     : operation(node.op).evaluate(scratch[a], scratch[b], scratch[c]);
  }
  return scratch[nodes_.size() - 1];
}

Structure::Structure(const Function& model) : parameters(model.variables.size()) {
  if (!model.is_opaque()) {
    Analysis(model, *this).run();
    return;
  }
  for (std::size_t i = 0; i < parameters.size(); ++i) nonlinear.push_back(i);
}

std::size_t Structure::key_of(const std::vector<std::size_t>& part) const {
  const auto rank = [&](std::size_t i) {
    const bool is_phase = std::ranges::count(oscillations, i, &Oscillation::phase) > 0;
    const bool is_location = parameters[i].partner && !parameters[i].is_pole && !is_phase;
    return std::tuple(is_linear(i), !is_location, !is_frequency(i), i);
  };
  return std::ranges::min_element(part, {}, rank) - part.begin();
}

std::shared_ptr<const Structure> structure_of(const Function& model) {
  return model.programs.get<Structure>("structure",
                                       [&] { return std::make_shared<Structure>(model); });
}

}  // namespace superlin::detail
