#include "program/interior/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "graph/cheapen.hpp"
#include "program/interior/sparsity.hpp"
#include "program/kinks.hpp"
#include "program/readings.hpp"

namespace superlin::detail {
namespace {

using core::interior::FrameLayout;

/// A piece's Lagrangian. Its further variables are the rows' multipliers, and then f's weight. So
/// its mixed second derivatives are the Jacobian and the gradient, and share the Hessian's work.
class PieceLagrangian {
 public:
  PieceLagrangian(const Piece& piece, const FrameLayout& at)
      : group(piece.group), piece_(piece), own_(piece.group.variables_per_row) {
    Graph& graph = group.graph;
    const int count = rows();
    const auto weigh = [&](int k, NodeId node) {
      const NodeId term = graph.apply(Op::mul, graph.leaf(Op::variable, own_ + k), node);
      group.root = group.root == kNoNode ? term : graph.apply(Op::add, group.root, term);
    };
    group.root = kNoNode;
    for (int k = 0; k < count; ++k) weigh(k, piece.rows[k]);
    if (piece.objective != kNoNode) weigh(count, piece.objective);
    group.variables.clear();
    group.variables_per_row = own_ + count + 1;
    for (int repeat = 0; repeat < group.rows; ++repeat) {
      for (int i = 0; i < own_; ++i) group.variables.push_back(variable(repeat, i));
      for (int k = 0; k < count; ++k) group.variables.push_back(at.y + row(repeat, k));
      group.variables.push_back(at.objective_weight);
    }
  }

  [[nodiscard]] int own() const { return own_; }
  [[nodiscard]] int rows() const { return static_cast<int>(piece_.rows.size()); }
  [[nodiscard]] int variable(int repeat, int i) const {
    return piece_.group.variables[repeat * own_ + i];
  }
  [[nodiscard]] int row(int repeat, int k) const { return piece_.row_numbers[repeat * rows() + k]; }
  /// The node is added to `cell(repeat)`.
  void put(NodeId node, const auto& cell) {
    if (node == kNoNode || group.graph.is(node, 0)) return;
    std::vector<int>& cells = outputs.emplace_back(LoopOutput{node, {}}).cells;
    for (int repeat = 0; repeat < group.rows; ++repeat) cells.push_back(cell(repeat));
  }

  TermGroup group;
  std::vector<LoopOutput> outputs;
  std::vector<SecondDerivative> second;

 private:
  const Piece& piece_;
  int own_;
};

Program empty_program(const core::interior::Shape& shape, int end) {
  Program program;
  const FrameLayout at = lay_out_frame(shape);
  program.frame = {at.constants, shape.constants + 1, end - at.kinks};
  program.outputs = end - at.value;
  return program;
}

void add_nonzeros(const PieceLagrangian& piece, Sparsity& sparsity) {
  for (const auto& [a, b, node] : piece.second) {
    for (int repeat = 0; repeat < piece.group.rows && a != b && b < piece.own(); ++repeat) {
      const int column = piece.variable(repeat, b);
      if (a < piece.own()) {
        const int other = piece.variable(repeat, a);
        sparsity.couplings.emplace_back(std::max(other, column), std::min(other, column));
      } else if (a < piece.own() + piece.rows()) {
        sparsity.columns[piece.row(repeat, a - piece.own())].push_back(column);
      }
    }
  }
}

void put_values(const Piece& piece, PieceLagrangian& loop, const core::interior::Shape& shape) {
  const FrameLayout at = lay_out_frame(shape);
  std::vector<NodeId> roots = piece.rows, sizes;
  if (piece.objective != kNoNode) roots.push_back(piece.objective);
  add_term_sizes(loop.group.graph, roots, sizes);
  for (int k = 0; k < loop.rows(); ++k) {
    const auto from = [&](int first) {
      return [&, first](int r) { return first + loop.row(r, k); };
    };
    loop.put(piece.rows[k], from(at.rows));
    if (loop.row(0, k) < shape.dynamic) continue;
    loop.put(sizes[2 * k], from(at.sizes - shape.dynamic));
    loop.put(sizes[2 * k + 1], from(at.constant_sizes - shape.dynamic));
  }
  if (piece.objective == kNoNode) return;
  loop.put(piece.objective, [&](int) { return at.value; });
  loop.put(sizes[sizes.size() - 2], [&](int) { return at.magnitude; });
}

void put_derivatives(PieceLagrangian& loop, const core::interior::Shape& shape,
                     const Sparsity& sparsity) {
  const FrameLayout at = lay_out_frame(shape);
  Graph& graph = loop.group.graph;
  for (const SecondDerivative& entry : loop.second) {
    const int b = entry.column, k = entry.row - loop.own();
    if (b >= loop.own()) continue;
    if (k < 0) {
      loop.put(entry.node, [&](int r) {
        return at.hessian +
               sparsity.curvature(shape, loop.variable(r, entry.row), loop.variable(r, b));
      });
    } else if (k == loop.rows()) {
      loop.put(entry.node, [&](int r) { return at.gradient + loop.variable(r, b); });
    } else {
      loop.put(entry.node, [&](int r) {
        return at.jacobian + sparsity.entry(shape, loop.row(r, k), loop.variable(r, b));
      });
      if (loop.row(0, k) < shape.dynamic) continue;
      loop.put(graph.apply(Op::abs,
                           graph.apply(Op::strong_mul, graph.leaf(Op::variable, b), entry.node)),
               [&](int r) { return at.sizes - shape.dynamic + loop.row(r, k); });
    }
  }
}

bool has_linear_rows_only(const PieceLagrangian& loop) {
  std::vector<NodeId> slopes;
  for (const SecondDerivative& entry : loop.second) {
    if (entry.row >= loop.own() && entry.row < loop.own() + loop.rows())
      slopes.push_back(entry.node);
  }
  const Graph& graph = loop.group.graph;
  return std::ranges::none_of(graph.reachable(slopes),
                              [&](NodeId id) { return graph[id].op == Op::variable; });
}

/// The whole function as one graph, whose rows share all their common work.
Piece whole_piece(const Graph& graph, NodeId root, const std::vector<NodeId>& rows, int n) {
  Piece piece{single_term(graph, root, n), root, rows, std::vector<int>(rows.size())};
  std::iota(piece.row_numbers.begin(), piece.row_numbers.end(), 0);
  return piece;
}

Programme programme_of(const Function& function, bool bounded) {
  // A larger function is split into terms, so that its program is a few short loops.
  constexpr std::size_t kMostWholeVariables = 24, kMostWholeNodes = 2000;
  const int n = static_cast<int>(function.variables.size()),
            m = static_cast<int>(function.constraints.size());
  Programme programme;
  programme.shape = {.n = n,
                     .bounded = bounded ? n : 0,
                     .reported = n,
                     .groups = n,
                     .bounded_groups = bounded ? n : 0,
                     .row_groups = m,
                     .equalities = static_cast<int>(std::ranges::count(
                         function.constraints, Relation::equal, &Constraint::relation)),
                     .m = m,
                     .constants = static_cast<int>(function.constants),
                     .has_objective = function.graph.reaches(
                         function.root, [](const Node& node) { return node.op == Op::variable; }),
                     .envelope = {}};
  programme.group.resize(n), programme.row_group.resize(m);
  std::iota(programme.group.begin(), programme.group.end(), 0);
  std::iota(programme.row_group.begin(), programme.row_group.end(), 0);

  Graph written = function.graph;
  std::vector<NodeId> roots(m + 1, function.root);
  const std::vector<RowOfConstraint> places = rows_of_constraints(function.constraints);
  for (int k = 0; k < m; ++k) {
    const NodeId gap = function.constraints[k].gap;
    roots[places[k].row] = places[k].sign > 0 ? gap : written.apply(Op::neg, gap);
  }
  const Graph graph = cheapen(written, roots);
  const NodeId root = roots.back();
  roots.pop_back();
  const bool is_small =
      function.variables.size() <= kMostWholeVariables && graph.size() <= kMostWholeNodes;
  auto groups = is_small ? std::nullopt : group_terms_of(graph, roots);
  if (!groups) {
    programme.pieces.push_back(whole_piece(graph, root, roots, n));
    return programme;
  }
  for (const TermGroup& group : *groups)
    programme.pieces.push_back({group, kNoNode, {group.root}, group.owners});
  for (const TermGroup& group : group_terms(graph, root))
    programme.pieces.push_back({group, group.root});
  return programme;
}

}  // namespace

InteriorPlan::InteriorPlan(Programme programme)
    : shape_(programme.shape), pieces_(std::move(programme.pieces)) {
  Sparsity sparsity;
  sparsity.columns.resize(shape_.m);
  std::vector<PieceLagrangian> loops;
  for (const Piece& piece : pieces_) {
    PieceLagrangian& loop = loops.emplace_back(piece, lay_out_frame(shape_));
    TermGroup& group = loop.group;
    loop.second =
        differentiate(group.graph, group.root, group.variables_per_row, Curvature::full).hessian;
    add_nonzeros(loop, sparsity);
    has_linear_rows = has_linear_rows && has_linear_rows_only(loop);
  }
  tables_ = sparsity.arrange(shape_, programme.group, programme.row_group);

  Program program = empty_program(shape_, lay_out_frame(shape_).end);
  for (std::size_t k = 0; k < loops.size(); ++k) {
    PieceLagrangian& loop = loops[k];
    TermGroup& group = loop.group;
    put_values(pieces_[k], loop, shape_);
    put_derivatives(loop, shape_, sparsity);
    Kinks kinks(group.graph, group.root, false);
    kinks.count(lay_out_frame(shape_).kinks, loop.outputs);
    has_kinks = has_kinks || !kinks.empty();
    rewrite_outputs(group, loop.outputs, [&, value = group.root](std::span<NodeId> roots) {
      share_inverses(group.graph, roots, {&value, 1});
    });
    if (loop.outputs.empty()) continue;
    schedule(group, loop.outputs, program);
    round_operations_ += static_cast<double>(program.loops.back().body.size()) * group.rows;
  }
  const double cells = shape_.matrix_cells;
  const double band = cells / (shape_.intervals > 0 ? shape_.n : shape_.envelope.n);
  round_operations_ += cells * band + 50.0 * (shape_.n + shape_.m) + 5.0 * shape_.entries;
  program_ = std::make_shared<Prepared>(std::move(program));
}

core::interior::Shape InteriorPlan::shape_at(const int* tables) const {
  core::interior::Shape moved = shape_;
  for_each_table(moved, [&](const int*& table) { table = tables + (table - tables_.data()); });
  return moved;
}

std::shared_ptr<const Prepared> InteriorPlan::derivatives() const {
  return later_.get<Prepared>("derivatives", [&] {
    const double cells = (1.0 + shape_.n + shape_.m) * shape_.constants;
    if (cells > kMaxHessianEntries)
      refuse(
          "sensitivities: {} constants times {} variables and constraints exceed the limit of {}",
          shape_.constants, shape_.n + shape_.m, kMaxHessianEntries);
    Program program = empty_program(shape_, by_constant(shape_, shape_.constants));
    for (const Piece& piece : pieces_) {
      PieceLagrangian loop(piece, lay_out_frame(shape_));
      Graph& graph = loop.group.graph;
      // The gradient by a multiplier is its row, and the rows' cells follow the variables' as
      // the multipliers' do.
      std::vector<NodeId> roots =
          differentiate(graph, loop.group.root, loop.group.variables_per_row, Curvature::none)
              .gradient;
      roots.back() = loop.group.root;
      std::ranges::replace(roots, kNoNode, graph.constant(0));
      const NodeId none_at_tie = Kinks::of_constants(graph, loop.group.root).nan_at_tie();
      for (const NodeId id : graph.reachable(roots)) {
        if (graph[id].op != Op::problem_constant) continue;
        const int constant = graph[id].index(), first = by_constant(shape_, constant);
        std::vector<NodeId> slopes = push_forward(graph, roots, [&](const Node& leaf) {
          return leaf.op == Op::problem_constant && leaf.index() == constant ? graph.constant(1)
                                                                             : kNoNode;
        });
        for (NodeId& slope : slopes) {
          if (slope != kNoNode && none_at_tie != kNoNode)
            slope = graph.apply(Op::add, slope, none_at_tie);
        }
        loop.put(slopes.back(), [&](int) { return first; });
        for (std::size_t i = 0; i + 1 < roots.size(); ++i)
          loop.put(slopes[i],
                   [&](int r) { return first + 1 + loop.group.variables[r * roots.size() + i]; });
      }
      if (!loop.outputs.empty()) schedule(loop.group, loop.outputs, program);
    }
    return std::make_shared<Prepared>(std::move(program));
  });
}

std::vector<RowOfConstraint> rows_of_constraints(std::span<const Constraint> constraints) {
  int equality = 0,
      inequality =
          static_cast<int>(std::ranges::count(constraints, Relation::equal, &Constraint::relation));
  std::vector<RowOfConstraint> rows;
  for (const Constraint& constraint : constraints)
    rows.push_back({constraint.relation == Relation::equal ? equality++ : inequality++,
                    constraint.relation == Relation::at_least ? -1.0 : 1.0});
  return rows;
}

std::shared_ptr<const InteriorPlan> plan_interior(const Function& function, bool bounded) {
  return function.programs.get<InteriorPlan>(fmt::format("interior {}", bounded), [&] {
    return std::make_shared<InteriorPlan>(programme_of(function, bounded));
  });
}

}  // namespace superlin::detail
