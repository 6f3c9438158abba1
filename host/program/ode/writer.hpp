// What a step's program and the probe's share: they read and write a system's columns, evaluate its
// expressions at given states, and are differentiated in each direction.
#pragma once

#include "program/ode/plan.hpp"
#include "program/ode/sparse_factors.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {

class SystemWriter {
 public:
  using Vector = std::vector<Expr>;

  /// A function of the states at one point.
  struct Reading {
    Expr value;
    std::map<std::size_t, Expr> gradient;
    /// The size of a term that may cancel in it.
    Expr term;

    /// Where the states change at these rates.
    [[nodiscard]] Expr rate(const Vector& rates) const;
  };

  /// As in OdePlan::programs().
  SystemWriter(const OdePlan& plan, bool loops);

  /// These have no slope, and give b where a is NaN.
  static Expr larger(const Expr& a, const Expr& b) { return operate(Op::at_least, a, b); }
  static Expr smaller(const Expr& a, const Expr& b) { return operate(Op::at_most, a, b); }

  Expr read(int column);
  void write(int column, const Expr& value);
  /// With its slopes. A state's must be written in the order of the states.
  void write(const Dual& dual, const Expr& value);

  /// Nodes of the system's graph, at these states.
  Vector evaluate(std::span<const NodeId> roots, const Vector& y);
  std::vector<Reading> readings(std::span<const NodeId> roots, const Vector& y);
  SparseMatrix jacobian(const Vector& y);
  /// Writes a switch's level, its rate and its two allowances, and returns the last two.
  std::pair<Expr, Expr> write_level(std::size_t number, const Reading& level, const Vector& y,
                                    const Vector& rates, bool with_slopes);

  /// The x of `matrix` x = `right`. Its slopes come from the same factors, which are not
  /// differentiated themselves.
  Vector solve(const SparseMatrix& matrix, const SparseFactors& factors, const Vector& right);

  /// `values` are those whose edges must be computed as written.
  Programs programs(const Vector& values);

  const OdePlan& plan;
  /// The states, as the columns have them.
  Vector states;

 private:
  /// While it is differentiated, each entry of a solve's x is a leaf `row_constant`.
  struct Solve {
    const SparseFactors* factors;
    std::vector<NodeId> leaves, values, residuals;
  };
  /// The slope of each leaf that has one.
  using Seeds = std::map<NodeId, NodeId>;

  NodeId leaf_of(int column);
  std::vector<NodeId> slopes_from(Seeds seeds);
  void add_direction(std::size_t direction, std::vector<LoopOutput>& outputs);
  void add_loop(std::vector<LoopOutput>& outputs);
  std::unique_ptr<Prepared> finish(std::vector<LoopOutput> outputs, NodeId root);

  bool loops_;
  Graph graph_, system_;
  std::vector<LoopOutput> outputs_;
  std::vector<const Dual*> duals_;
  std::vector<NodeId> dual_nodes_;
  std::vector<Solve> solves_;
};

}  // namespace superlin::detail
