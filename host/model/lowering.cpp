#include "model/lowering.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>
#include <set>

#include "base/refuse.hpp"
#include "model/distributions/families.hpp"
#include "model/losses.hpp"
#include "model/ode/records.hpp"
#include "model/operators.hpp"
#include "model/orthogonal_distance.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

/// A stage's cost may be this rough, in standard errors, and still count as converged.
constexpr double kStageNoisyStep = 0.005;
/// A likelihood's value is raised, and the rules take it for this much more variance.
constexpr double kRaisedVariance = 2 * kDensityCeiling;

/// Visits the nodes under the roots, but goes below only those for which `visit` is true.
void walk(const Graph& graph, std::vector<NodeId> open, const std::function<bool(NodeId)>& visit) {
  std::vector<char> seen(graph.size());
  while (!open.empty()) {
    const NodeId id = open.back();
    open.pop_back();
    if (std::exchange(seen[id], 1) != 0 || !visit(id)) continue;
    open.insert(open.end(), graph[id].inputs().begin(), graph[id].inputs().end());
  }
}

std::vector<NodeId> nodes_of(const Distribution& distribution) {
  std::vector<NodeId> nodes = distribution.arguments;
  nodes.push_back(distribution.observed);
  return nodes;
}

class Lowerer {
 public:
  Lowerer(const Function& model, const Noise& noise)
      : model_(model), noise_(noise), graph_(model.graph) {
    result_.distributions = distributions_of(model);
    function_->variables = model.variables;
    function_->model_callback = model.model_callback;
    function_->noisy_step = model.noisy_step;
    function_->response_names = model.response_names;
    function_->states_likelihood = model.states_likelihood;
    function_->sloppy_signs = model.sloppy_signs;
    function_->is_lowered = true;
  }

  Lowering run() {
    choose_loss();
    find_sources();
    next_column_ = result_.sources.size();
    if (result_.is_stacked()) function_->which = new_column();
    const NodeId sigma_x = noise_.has_sigma_x ? new_column() : kNoNode;
    plan_stages();
    function_->predictors = next_column_;
    std::vector<Distribution> lowered;
    for (std::size_t k = 0; k < result_.distributions.size(); ++k)
      lowered.push_back(lowered_distribution(k));
    join_sides(lowered);
    if (noise_.has_sigma_x) {
      measure_orthogonally(*function_, sigma_x);
      const Density density(out(), lowered[0]);
      lowered[0].arguments[0] = node_of(
          expr_of(out(), function_->root) * (density.a.size() > 1 ? density.a[1] : 1), out());
    }
    if (result_.loss == Loss::likelihood) merge_families(lowered);
    for (const auto& [gap, relation] : model_.constraints) {
      const NodeId own = out().import(
          graph_, gap, [&](const Node& leaf) { return out().leaf(leaf.op, leaf.index()); });
      function_->constraints.push_back({own, relation});
    }
    result_.function = function_;
    return result_;
  }

 private:
  Graph& out() { return function_->graph; }
  NodeId new_column() { return out().leaf(Op::column, next_column_++); }
  [[nodiscard]] bool is_own_response(const Distribution& distribution, const Node& node) const {
    return node.op == Op::column && distribution.response == node.index() - model_.predictors;
  }

  void choose_loss() {
    std::vector<Distribution>& all = result_.distributions;
    const auto count = [&](Family family) {
      return std::ranges::count(all, family, &Distribution::family);
    };
    const bool has_equation = count(Family::equation) > 0;
    function_->priors =
        std::ranges::count_if(all, [](const Distribution& own) { return !own.response; });
    if (!has_equation && (noise_.has_sigma || noise_.loss != Loss::squares))
      refuse("the model's families describe its noise, so give no sigma and no loss");
    if (noise_.has_sigma_x) check_errors_in_x();
    result_.loss = noise_.loss;
    if (count(Family::equation) == std::ssize(all) && !model_.effects) return;
    if (is_robust(noise_.loss) && !std::ranges::all_of(all, [](const Distribution& own) {
          return !own.response || own.family == Family::equation;
        }))
      refuse(
          "a robust loss is for equations, and takes no family beside them: use student or cauchy");
    for (Distribution& own : all) {
      if (own.family == Family::equation && noise_.loss == Loss::poisson)
        own.family = Family::poisson;
    }
    result_.loss = count(Family::poisson) == std::ssize(all) && function_->priors == 0 &&
                           !model_.effects && std::ranges::none_of(all, is_censored)
                       ? Loss::poisson
                       : Loss::likelihood;
    function_->has_hidden_spread =
        count(Family::equation) > 0 && !noise_.is_absolute && !model_.effects;
    if (function_->has_hidden_spread) function_->variables.emplace_back("(spread)");
  }

  /// Each point finds its true x by a distance, in which both spreads must be known but for one
  /// factor.
  void check_errors_in_x() const {
    const std::vector<Distribution>& all = result_.distributions;
    if (model_.response_names.size() > 1 || model_.predictors == 0 || model_.calls_back() ||
        has_stage(graph_, all[0].arguments[0]))
      refuse(
          "errors in x need one response of a predictor, with no measured curve, operator, ODE or "
          "callback");
    const auto moves = [&](const Node& node) {
      return node.op == Op::variable ||
             (node.op == Op::column && std::cmp_equal(node.index(), uncertain_predictor()));
    };
    if (noise_.loss == Loss::poisson || all[0].family > Family::lognormal || is_censored(all[0]) ||
        (all[0].family != Family::equation && graph_.reaches(all[0].arguments[1], moves)))
      refuse(
          "errors in x need an equation, or normal or lognormal noise whose sd has no parameter "
          "and no x, and that is not censored");
  }

  /// The predictor that errors in x are of.
  [[nodiscard]] std::size_t uncertain_predictor() const {
    const std::vector<std::string>& names = model_.predictor_names;
    if (model_.predictors == 1) return 0;
    for (const std::string_view name : {"x", "t", "time"}) {
      const auto found = std::ranges::find(names, name);
      if (found != names.end()) return found - names.begin();
    }
    refuse("errors in x: of several predictors, call the one that has them x, t or time");
  }

  /// A gap in a column drops a point only where the point itself reads it.
  void find_sources() {
    std::vector<std::set<std::size_t>> read;
    std::set<std::size_t> all;
    for (const Distribution& distribution : result_.distributions) {
      std::set<std::size_t>& own = read.emplace_back();
      walk(graph_, nodes_of(distribution), [&](NodeId id) {
        const Node& node = graph_[id];
        if (node.op == Op::column && !is_own_response(distribution, node)) own.insert(node.index());
        if (!follows_axis(node.op)) return true;
        own.insert(model_.axis);
        return false;
      });
      for (std::size_t k = 0; k < model_.predictors && model_.calls_back() && distribution.response;
           ++k)
        own.insert(k);
      all.insert(own.begin(), own.end());
    }
    // measure_orthogonally() moves the first column.
    if (noise_.has_sigma_x) all.erase(result_.sources.emplace_back(uncertain_predictor()));
    result_.sources.insert(result_.sources.end(), all.begin(), all.end());
    for (const auto& own : read) {
      std::vector<bool>& flags = result_.reads.emplace_back();
      for (const std::size_t source : result_.sources) flags.push_back(own.contains(source));
    }
  }

  /// The largest parts that have a stage and not the response, so that few columns are filled.
  std::vector<NodeId> staged_parts(const Distribution& distribution) {
    std::vector<char> staged(graph_.size()), observes(graph_.size());
    for (const NodeId id : graph_.reachable(nodes_of(distribution))) {
      staged[id] = is_stage(graph_[id].op);
      observes[id] = is_own_response(distribution, graph_[id]);
      for (const NodeId input : graph_[id].inputs()) {
        staged[id] = staged[id] != 0 || staged[input] != 0;
        observes[id] = observes[id] != 0 || observes[input] != 0;
      }
    }
    std::vector<NodeId> parts;
    walk(graph_, nodes_of(distribution), [&](NodeId id) {
      const bool is_part = staged[id] != 0 && (observes[id] == 0 || is_stage(graph_[id].op));
      if (is_part) parts.push_back(id);
      return !is_part;
    });
    return parts;
  }

  void plan_stages() {
    const auto stages = std::make_shared<Stages>();
    std::vector<std::set<std::size_t>> moved_by;
    for (const Distribution& distribution : result_.distributions) {
      std::vector<std::size_t>& received = stages->received.emplace_back();
      for (const NodeId part : parts_.emplace_back(staged_parts(distribution))) {
        moved_by.resize(std::max(moved_by.size(), received.size() + 1));
        for (const std::size_t i : variables_under(graph_, part))
          moved_by[received.size()].insert(i);
        received.push_back(stages->outputs.size());
        stages->outputs.push_back(part);
      }
    }
    if (stages->outputs.empty()) return;
    stages->graph = graph_;
    stages->variables = model_.variables.size();
    stages->columns = model_.predictors + model_.response_names.size();
    stages->axis = model_.axis;
    stages->records = record_columns(model_);
    if (result_.is_stacked()) stages->which_column = out()[function_->which].index();
    stages->row_column = static_cast<int>(next_column_++);
    for (const auto& variables : moved_by) {
      Stages::Slot& slot = stages->slots.emplace_back();
      slot.value = static_cast<int>(next_column_++);
      for (const std::size_t i : variables)
        slot.slopes.emplace_back(i, static_cast<int>(next_column_++));
    }
    function_->stages = stages;
    function_->noisy_step =
        kStageNoisyStep / (result_.loss == Loss::likelihood ? std::sqrt(kRaisedVariance) : 1);
  }

  /// The tangent at the trial: each product adds its slope, and nothing to the value.
  NodeId slot_node(std::size_t number) {
    const Stages::Slot& slot = function_->stages->slots[number];
    Expr sum = expr_of(out(), out().leaf(Op::column, slot.value));
    for (const auto& [i, column] : slot.slopes) {
      const Expr p = expr_of(out(), out().leaf(Op::variable, i));
      sum += operate(Op::strong_mul, expr_of(out(), out().leaf(Op::column, column)), p - held(p));
    }
    return node_of(sum, out());
  }

  Distribution lowered_distribution(std::size_t k) {
    const Distribution& source = result_.distributions[k];
    std::vector<NodeId> nodes = nodes_of(source);
    graph_.substitute(nodes, [&](NodeId id) {
      const auto found = std::ranges::find(parts_[k], id);
      return found == parts_[k].end()
                 ? kNoNode
                 : graph_.leaf(Op::problem_constant, found - parts_[k].begin());
    });
    for (NodeId& node : nodes) {
      node = out().import(graph_, node, [&](const Node& leaf) {
        if (leaf.op == Op::problem_constant) return slot_node(leaf.index());
        if (leaf.op == Op::variable) return out().leaf(leaf.op, leaf.index());
        if (is_own_response(source, leaf)) return out().leaf(Op::column, function_->predictors);
        return out().leaf(
            Op::column, std::ranges::find(result_.sources, leaf.index()) - result_.sources.begin());
      });
    }
    const NodeId applies =
        result_.is_stacked()
            ? out().apply(Op::equal, function_->which, out().constant(static_cast<double>(k)))
            : out().constant(1);
    return {
        source.family, nodes.back(), {nodes.begin(), nodes.end() - 1}, source.response, applies};
  }

  /// Under a likelihood these sides serve only the rss, and the guessing of starts.
  void join_sides(const std::vector<Distribution>& lowered) {
    std::optional<std::pair<Expr, Expr>> joined;
    for (const Distribution& own : lowered) {
      const Density density(out(), own);
      auto [predicted, observed] = own.response ? density.sides() : std::pair<Expr, Expr>(0, 0);
      const bool has_sd = own.family == Family::normal || own.family == Family::lognormal;
      if (has_sd && own.response && variables_under(out(), own.arguments[1]).empty())
        predicted /= density.a[1], observed /= density.a[1];
      const Expr applies = expr_of(out(), own.applies);
      joined = joined ? std::pair(operate(Op::select, applies, predicted, joined->first),
                                  operate(Op::select, applies, observed, joined->second))
                      : std::pair(predicted, observed);
    }
    function_->root = node_of(joined->first, out());
    function_->observed = node_of(joined->second, out());
  }

  /// Responses of one family share its density, which is then worked out once for each point.
  void merge_families(std::vector<Distribution>& lowered) {
    std::vector<Distribution>& merged = function_->distributions;
    for (Distribution& own : lowered) {
      if (own.family == Family::equation) {
        const Expr precision = expr_of(out(), out().leaf(Op::column, function_->predictors + 1));
        const std::size_t number = model_.effects
                                       ? model_.effects->residual_sds.at(own.response.value_or(0))
                                       : model_.variables.size();
        const Expr spread = function_->has_hidden_spread || model_.effects
                                ? expr_of(out(), out().leaf(Op::variable, number))
                                : 1;
        const Expr sigma = select(precision == 0, 1, 1 / precision);
        own.arguments.push_back(node_of(spread * sigma, out()));
        if (is_robust(noise_.loss))
          own.arguments.insert(
              own.arguments.end(),
              {node_of(sigma, out()), out().constant(static_cast<double>(noise_.loss)),
               out().constant(noise_.loss_scale)});
      }
      const auto same = std::ranges::find_if(merged, [&](const Distribution& other) {
        return own.response && other.response && other.family == own.family &&
               other.arguments.size() == own.arguments.size();
      });
      if (same == merged.end()) {
        merged.push_back(own);
        continue;
      }
      for (std::size_t k = 0; k < own.arguments.size(); ++k) {
        if (own.arguments[k] != same->arguments[k])
          same->arguments[k] =
              out().apply(Op::select, own.applies, own.arguments[k], same->arguments[k]);
      }
      same->observed = out().apply(Op::select, own.applies, own.observed, same->observed);
      same->applies = out().apply(Op::add, same->applies, own.applies);
    }
  }

  const Function& model_;
  const Noise& noise_;
  Graph graph_;
  std::shared_ptr<Function> function_ = std::make_shared<Function>();
  Lowering result_;
  /// By distribution, the nodes that its slots stand for.
  std::vector<std::vector<NodeId>> parts_;
  std::size_t next_column_ = 0;
};

}  // namespace

std::vector<Distribution> distributions_of(const Function& model) {
  if (!model.distributions.empty()) return model.distributions;
  return {{Family::equation, model.observed, {model.root}, 0}};
}

std::shared_ptr<const Lowering> lower(const Function& model, const Noise& noise) {
  const std::string key =
      fmt::format("lowered {} {} {} {} {}", static_cast<int>(noise.loss), noise.is_absolute,
                  noise.has_sigma, noise.has_sigma_x, noise.loss_scale);
  return model.programs.get<Lowering>(
      key, [&] { return std::make_shared<Lowering>(Lowerer(model, noise).run()); });
}

std::shared_ptr<const Function> in_logarithms(const Function& model, const std::vector<int>& signs,
                                              bool is_sloppy) {
  const std::string key = fmt::format("logarithms {} {}", fmt::join(signs, ""), is_sloppy);
  return model.programs.get<Function>(key, [&] {
    std::shared_ptr<Function> result = model.copy();
    if (is_sloppy) result->sloppy_signs = signs;
    Graph& graph = result->graph;
    for (NodeId* root : result->roots()) {
      graph.substitute({root, 1}, [&](NodeId id) {
        const int sign = graph[id].op == Op::variable ? signs[graph[id].index()] : 0;
        return sign == 0 ? kNoNode : node_of(sign * exp(sign * expr_of(graph, id)), graph);
      });
    }
    return result;
  });
}

}  // namespace superlin::detail
