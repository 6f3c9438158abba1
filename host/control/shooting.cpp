#include "control/shooting.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "base/refuse.hpp"
#include "control/interval.hpp"
#include "graph/cheapen.hpp"
#include "graph/epigraph.hpp"

namespace superlin::detail {
namespace {

/// The nodes of one interval's step, and the cells of all stages' matrices.
constexpr std::size_t kMostIntervalNodes = 50'000;
constexpr double kMostStageCells = 5e7;

bool reads_column(const Graph& graph, NodeId root, int column) {
  return graph.reaches(
      root, [&](const Node& node) { return node.op == Op::column && node.index() == column; });
}

/// Whether the root is a constant times that column, plus something that does not read it.
bool is_linear_in(const Graph& graph, NodeId root, int column) {
  std::vector<char> reads(graph.size()), moves(graph.size());
  for (const NodeId id : graph.reachable({&root, 1})) {
    const Node& node = graph[id];
    const auto any_input = [&](const std::vector<char>& flags) {
      return std::ranges::any_of(node.inputs(), [&](NodeId k) { return flags[k] != 0; });
    };
    moves[id] =
        static_cast<char>(node.op == Op::variable || node.op == Op::column || any_input(moves));
    reads[id] =
        static_cast<char>((node.op == Op::column && node.index() == column) || any_input(reads));
    if (reads[id] == 0 || is_leaf(node.op)) continue;
    const auto [a, b, c] = node.operands;
    const bool is_scaled = (node.op == Op::mul && moves[a] == 0) ||
                           ((node.op == Op::mul || node.op == Op::div) && moves[b] == 0);
    if (!is_scaled && node.op != Op::add && node.op != Op::sub && node.op != Op::neg) return false;
  }
  return true;
}

/// A piece whose variables and rows have no numbers yet, as its kinks may add to both.
struct DraftPiece {
  enum class Kind { start, interval, node, end };
  struct Row {
    NodeId node;
    /// The state whose dynamics it is, or else which of all the other rows' families it is.
    int state, family;
  };

  DraftPiece(const ControlModel& model, Kind own, int carried) : kind(own), point{model, graph} {
    if (kind == Kind::interval) point.u = point.leaves(model.controls, variables);
    if (kind != Kind::start) states = point.leaves(model.states.size() + carried, variables);
    point.x = {states.begin(), states.end() - (kind == Kind::start ? 0 : carried)};
    point.p = point.leaves(model.parameters(), variables);
    if (kind <= Kind::interval) next = point.leaves(model.states.size() + carried, variables);
    point.sums.assign(model.summands.size(), graph.constant(0));
    const NodeId number = graph.leaf(Op::row_constant, 0);
    if (!model.is_map())
      length = graph.apply(Op::div, point.at(model.duration),
                           graph.constant(static_cast<double>(model.intervals)));
    point.time = model.is_map() ? number : graph.apply(Op::mul, number, length);
  }

  Kind kind;
  Graph graph;
  HorizonPoint point;
  std::vector<NodeId> states, next;
  NodeId length = kNoNode, objective = kNoNode;
  std::vector<Row> rows;
  /// The last `lifted` of the variables stand for kinks.
  int variables = 0, lifted = 0;
};

class ShootingBuilder {
 public:
  explicit ShootingBuilder(const ControlModel& model) : model_(model) {
    for (std::size_t k = 0; k < model.summands.size(); ++k) {
      const int column = static_cast<int>(1 + model.states.size() + k);
      if (!is_linear_in(model.graph, model.objective, column) ||
          std::ranges::any_of(model.constraints, [&](const Constraint& constraint) {
            return reads_column(model.graph, constraint.gap, column);
          }))
        shooting_.carried_sums.push_back(k);
    }
  }

  Shooting run() {
    const int carried = static_cast<int>(shooting_.carried_sums.size());
    DraftPiece start(model_, Kind::start, carried), interval(model_, Kind::interval, carried),
        node(model_, Kind::node, carried), end(model_, Kind::end, carried);
    for (int k = 0; k < carried; ++k)
      end.point.sums[shooting_.carried_sums[k]] = end.states[model_.states.size() + k];
    for (const auto& [gap, relation] : model_.constraints) {
      const ControlModel::Reads reads = model_.reads(gap);
      DraftPiece& piece = reads.control ? interval : reads.path ? node : end;
      add_row(piece, piece.point.at(gap), relation);
    }
    keep_duration_positive(end);
    join(start, interval);
    end.objective = end.point.at(model_.objective);
    lift(interval), lift(end);

    const auto& stages = shooting_.stages = {
        static_cast<int>(model_.intervals), static_cast<int>(model_.controls) + interval.lifted,
        static_cast<int>(start.next.size()), static_cast<int>(model_.parameters()) + end.lifted};
    if (1.0 * stages.count() * stages.triangle(stages.width()) > kMostStageCells)
      refuse(
          "{} intervals of {} controls, states and parameters exceed the limit of {:.0f} for the "
          "intervals times half the square of those",
          stages.intervals, stages.width(), kMostStageCells);
    Programme programme = number_rows();
    for (const DraftPiece* draft : {&start, &interval, &node, &end}) {
      if (!draft->rows.empty() || draft->objective != kNoNode)
        programme.pieces.push_back(finish(*draft, programme.shape));
    }
    shooting_.plan = std::make_shared<InteriorPlan>(std::move(programme));
    return std::move(shooting_);
  }

 private:
  using Kind = DraftPiece::Kind;
  /// The rows that one constraint makes.
  struct Family {
    bool is_equality;
    double sign;
    int count, first = 0;
  };

  [[nodiscard]] int repeats(Kind kind) const {
    return kind == Kind::interval || kind == Kind::node ? static_cast<int>(model_.intervals) : 1;
  }

  void add_row(DraftPiece& piece, NodeId gap, Relation relation) {
    const bool is_turned = relation == Relation::at_least;
    piece.rows.push_back({is_turned ? piece.graph.apply(Op::neg, gap) : gap, -1,
                          static_cast<int>(families_.size())});
    families_.push_back({relation == Relation::equal, is_turned ? -1.0 : 1.0, repeats(piece.kind)});
  }

  void keep_duration_positive(DraftPiece& end) {
    if (model_.is_map() || !model_.reads(model_.duration).parameter) return;
    const NodeId duration = end.point.at(model_.duration);
    const auto own = std::ranges::find(end.point.p, duration);
    if (own == end.point.p.end()) return add_row(end, duration, Relation::at_least);
    shooting_.duration = own - end.point.p.begin();
  }

  /// Writes the dynamics, and each interval's share of the sums that are plain parts of the cost.
  void join(DraftPiece& start, DraftPiece& interval) const {
    Graph& graph = interval.graph;
    HorizonPoint& point = interval.point;
    const std::size_t states = model_.states.size();
    const NodeId step = model_.is_map()
                            ? kNoNode
                            : graph.apply(Op::div, interval.length,
                                          graph.constant(static_cast<double>(model_.steps)));
    for (std::size_t k = 0; k < model_.steps; ++k) {
      point.advance(step);
      if (graph.size() > kMostIntervalNodes)
        refuse(
            "one interval's steps exceed the limit of {} operations: take fewer steps, and more "
            "intervals",
            kMostIntervalNodes);
    }
    for (std::size_t r = 0; r < start.next.size(); ++r) {
      const NodeId first = r < states ? start.point.at(model_.initial[r]) : start.graph.constant(0);
      const NodeId later = r < states ? point.x[r]
                                      : graph.apply(Op::add, interval.states[r],
                                                    point.sums[shooting_.carried_sums[r - states]]);
      start.rows.push_back(
          {start.graph.apply(Op::sub, first, start.next[r]), static_cast<int>(r), -1});
      interval.rows.push_back(
          {graph.apply(Op::sub, later, interval.next[r]), static_cast<int>(r), -1});
    }
    Graph own = model_.graph;
    for (std::size_t k = 0; k < model_.summands.size(); ++k) {
      if (std::ranges::count(shooting_.carried_sums, k) > 0) continue;
      const NodeId weight = push_forward(own, {&model_.objective, 1}, [&](const Node& leaf) {
        return leaf.op == Op::column && std::cmp_equal(leaf.index(), 1 + states + k)
                   ? own.constant(1)
                   : kNoNode;
      })[0];
      if (weight == kNoNode) continue;
      const NodeId term = graph.apply(
          Op::mul,
          graph.import(own, weight,
                       [&](const Node& leaf) { return graph.leaf(leaf.op, leaf.index()); }),
          point.sums[k]);
      interval.objective =
          interval.objective == kNoNode ? term : graph.apply(Op::add, interval.objective, term);
    }
  }

  void lift(DraftPiece& piece) {
    if (piece.objective == kNoNode) return;
    const auto is_factor = [&](const Node& leaf) {
      return leaf.op != Op::variable ||
             (piece.kind == Kind::interval &&
              std::ranges::count(piece.point.p, piece.graph.leaf(leaf.op, leaf.index())) > 0);
    };
    const auto new_variable = [&] {
      return ++piece.lifted, piece.graph.leaf(Op::variable, piece.variables++);
    };
    std::vector<NodeId> rows;
    piece.objective = lift_kinks(piece.graph, piece.objective, is_factor, new_variable, rows);
    for (const NodeId row : rows) add_row(piece, row, Relation::at_most);
  }

  Programme number_rows() {
    const core::interior::Stages& stages = shooting_.stages;
    Programme programme;
    core::interior::Shape& shape = programme.shape;
    shape.intervals = stages.intervals, shape.controls = stages.controls;
    shape.states = stages.states, shape.parameters = stages.parameters;
    shape.constants = static_cast<int>(model_.constants);
    shape.n = stages.state(stages.intervals + 1, 0);
    shape.bounded = shape.reported = stages.state(0, 0);
    shape.groups = stages.width(), shape.bounded_groups = stages.controls + stages.parameters;
    for (int i = 0; i < shape.n; ++i)
      programme.group.push_back(i < stages.parameter(0) ? i % stages.controls
                                : i < shape.bounded
                                    ? stages.controls + i - stages.parameter(0)
                                    : shape.bounded_groups + (i - shape.bounded) % stages.states);
    shape.m = shape.dynamic = (stages.intervals + 1) * stages.states;
    for (int j = 0; j < shape.dynamic; ++j) programme.row_group.push_back(j % stages.states);
    shape.row_groups = stages.states;
    for (const bool equalities : {true, false}) {
      for (Family& family : families_) {
        if (family.is_equality != equalities) continue;
        family.first = std::exchange(shape.m, shape.m + family.count);
        programme.row_group.resize(shape.m, shape.row_groups++);
      }
      if (equalities) shape.equalities = shape.m;
    }
    for (const Family& family : std::span(families_).first(model_.constraints.size())) {
      for (int k = 0; k < family.count; ++k)
        shooting_.multipliers.push_back({family.first + k, family.sign});
    }
    return programme;
  }

  [[nodiscard]] Piece finish(const DraftPiece& draft, core::interior::Shape& shape) const {
    const core::interior::Stages& stages = shooting_.stages;
    std::vector<NodeId> roots;
    for (const DraftPiece::Row& row : draft.rows) roots.push_back(row.node);
    if (draft.objective != kNoNode) roots.push_back(draft.objective);
    Piece piece{
        {cheapen(draft.graph, roots), kNoNode, repeats(draft.kind), draft.variables, 1, {}, {}}};
    if (draft.objective != kNoNode) piece.objective = roots.back(), roots.pop_back();
    piece.rows = roots;
    if (draft.kind == Kind::end)
      shape.has_objective =
          model_.reads(model_.objective).end || model_.reads(model_.objective).parameter;

    const int controls = static_cast<int>(model_.controls),
              parameters = static_cast<int>(model_.parameters());
    for (int repeat = 0; repeat < piece.group.rows; ++repeat) {
      const int node = draft.kind == Kind::end    ? stages.intervals
                       : draft.kind == Kind::node ? repeat + 1
                                                  : repeat;
      const int next = draft.kind == Kind::start ? 0 : node + 1;
      const auto add = [&](int first, std::size_t count) {
        for (std::size_t i = 0; i < count; ++i) piece.group.variables.push_back(first++);
      };
      add(stages.control(node, 0), draft.point.u.size());
      add(stages.state(node, 0), draft.states.size());
      add(stages.parameter(0), parameters);
      add(stages.state(next, 0), draft.next.size());
      add(draft.kind == Kind::end ? stages.parameter(parameters) : stages.control(node, controls),
          draft.lifted);
      piece.group.constants.push_back(node);
      for (const DraftPiece::Row& row : draft.rows)
        piece.row_numbers.push_back(row.state >= 0 ? next * stages.states + row.state
                                                   : families_[row.family].first + repeat);
    }
    return piece;
  }

  const ControlModel& model_;
  Shooting shooting_;
  std::vector<Family> families_;
};

}  // namespace

std::shared_ptr<const Shooting> shooting_of(const ControlModel& model) {
  return model.programs.get<Shooting>(
      "shooting", [&] { return std::make_shared<Shooting>(ShootingBuilder(model).run()); });
}

}  // namespace superlin::detail
