// One step of an integrator as a graph. Differentiating the graph gives the exact sensitivities of
// the steps that were taken, and only the entries that are not zero are ever written out.
#include <map>
#include <numeric>

#include "graph/cheapen.hpp"
#include "program/schedule.hpp"
#include "program/stages/ode_plan.hpp"

namespace superlin::detail {
namespace {

// Dormand and Prince (1980). The last row is the solution, and kDopriError is its distance from the
// fourth-order one.
constexpr double kDopri[6][6] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
constexpr double kDopriError[7] = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                   -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

// Rodas4, from Hairer and Wanner, Solving Ordinary Differential Equations II. The last row of
// kRodasPlace is the solution, and the last stage is the error.
constexpr double kRodasGamma = 0.25;
constexpr double kRodasPlace[6][6] = {
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1}};
constexpr double kRodasCoupling[5][6] = {
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054}};

/// A state's error is relative, down to these shares of its own largest size and of all states'.
constexpr double kShareOfPeak = 1e-6, kShareOfAll = 1e-12, kLeastSize = 1e-290;
constexpr double kSafety = 0.9, kLeastFactor = 0.1, kMostFactor = 6;
/// The last step to a target may be this much longer than the error suggests.
constexpr double kStretch = 1.1;
/// Events whose times differ only by rounding are crossed in one step.
constexpr double kLeastShareOfTime = 1e-14;
/// The explicit pair is stable up to (h lambda)^2 of 11. A step near that is held back by
/// stability.
constexpr double kStiffProduct = 6;
/// A program takes no more parameters once its graph has grown by so many nodes.
constexpr std::size_t kNodesInAProgram = 100'000;

using Vector = std::vector<Expr>;

// These have no slope, and give b where a is NaN.
Expr larger(const Expr& a, const Expr& b) { return operate(Op::at_least, a, b); }
Expr smaller(const Expr& a, const Expr& b) { return operate(Op::at_most, a, b); }

/// The graph keeps 0 * x, and the states that only jump have slopes of 0.
Expr sparse_product(const Expr& a, const Expr& b) { return is_zero(a) || is_zero(b) ? 0 : a * b; }

Vector combined(const std::vector<Vector>& stages, const double* weights) {
  Vector sum(stages[0].size());
  for (std::size_t k = 0; k < stages.size(); ++k) {
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += sparse_product(weights[k], stages[k][i]);
  }
  return sum;
}

/// L and U of I - gamma h J, without pivots: a poor one shows as an error, and shortens the step.
class SparseFactors {
 public:
  explicit SparseFactors(std::vector<Vector> matrix) : rows_(std::move(matrix)) {
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      rows_[k][k] = 1 / rows_[k][k];
      for (std::size_t i = k + 1; i < rows_.size(); ++i) {
        if (is_zero(rows_[i][k])) continue;
        rows_[i][k] *= rows_[k][k];
        for (std::size_t j = k + 1; j < rows_.size(); ++j)
          rows_[i][j] += sparse_product(-rows_[i][k], rows_[k][j]);
      }
    }
  }

  [[nodiscard]] Vector solve(Vector x) const {
    for (std::size_t i = 0; i < x.size(); ++i) {
      for (std::size_t j = 0; j < i; ++j) x[i] += sparse_product(-rows_[i][j], x[j]);
    }
    for (std::size_t i = x.size(); i-- > 0;) {
      for (std::size_t j = i + 1; j < x.size(); ++j) x[i] += sparse_product(-rows_[i][j], x[j]);
      x[i] = sparse_product(x[i], rows_[i][i]);
    }
    return x;
  }

 private:
  std::vector<Vector> rows_;
};

class StepWriter {
 public:
  StepWriter(const OdePlan& plan, bool is_stiff) : plan_(plan) {
    for (const Dual& state : plan.states) before_.push_back(read(state.value));
    propose();
    is_stiff ? take_rosenbrock_step() : take_explicit_step();
    proposal_ = node_of(std::accumulate(after_.begin(), after_.end(), Expr(0)), graph_);
    conclude(is_stiff);
  }

  std::vector<std::unique_ptr<Prepared>> programs() const {
    std::vector<std::unique_ptr<Prepared>> all;
    for (std::size_t i = 0; i < plan_.variables;) {
      TermGroup group;
      group.graph = graph_;
      group.root = proposal_;
      std::vector<LoopOutput> outputs = all.empty() ? outputs_ : std::vector<LoopOutput>();
      while (i < plan_.variables && group.graph.size() < graph_.size() + kNodesInAProgram)
        add_slopes(i++, group.graph, outputs);
      rewrite_outputs(group, outputs, [&](std::span<NodeId> roots) {
        share_inverses(group.graph, roots, {&proposal_, 1});
      });
      Program program;
      program.frame.variables = static_cast<int>(plan_.variables);
      schedule(group, outputs, program);
      program.columns = plan_.width;
      all.push_back(std::make_unique<Prepared>(std::move(program)));
    }
    return all;
  }

 private:
  Expr read(int column) { return expr_of(graph_, graph_.leaf(Op::column, column)); }
  void write(int column, const Expr& value) {
    outputs_.push_back({node_of(value, graph_), {}, plan_.width + column});
  }

  /// Only the step that lands on the target has a length that moves with the parameters.
  void propose() {
    const Expr target = read(core::kStepTarget), distance = target - before_[plan_.time_state];
    const Expr allowed = smaller(read(core::kStepLength), read(core::kLongestStep));
    lands_ = select(distance <= larger(kStretch * allowed, kLeastShareOfTime * abs(target)), 1, 0);
    length_ = operate(Op::select, lands_, distance, smaller(allowed, distance * 0.5));
  }

  Vector slopes_at(const Vector& y) {
    const NodeId all = graph_.import(system_, packed_slopes_, [&](const Node& leaf) {
      return leaf.op == Op::row_constant ? node_of(y[leaf.index()], graph_)
                                         : graph_.leaf(leaf.op, leaf.index());
    });
    Vector slopes;
    for (const NodeId slope : items_of(graph_, all)) slopes.push_back(expr_of(graph_, slope));
    return slopes;
  }

  Vector moved(const std::vector<Vector>& stages, const double* weights) const {
    Vector y = combined(stages, weights);
    for (std::size_t i = 0; i < y.size(); ++i) y[i] = before_[i] + sparse_product(length_, y[i]);
    return y;
  }

  void take_explicit_step() {
    std::vector<Vector> stages{slopes_at(before_)};
    for (const auto& weights : kDopri) {
      last_gap_ = std::exchange(after_, moved(stages, weights));
      stages.push_back(slopes_at(after_));
    }
    error_rate_ = combined(stages, kDopriError);
    for (std::size_t i = 0; i < after_.size(); ++i) {
      last_gap_[i] -= after_[i];
      slope_gap_.push_back(stages[5][i] - stages[6][i]);
    }
  }

  // The stages are slopes, and not increments, so that a step of length 0 has a derivative too.
  void take_rosenbrock_step() {
    const std::size_t count = before_.size();
    Vector right = slopes_at(before_);
    std::vector<NodeId> slopes;
    for (const Expr& slope : right) slopes.push_back(node_of(slope, graph_));
    std::vector<Vector> matrix(count, Vector(count));
    for (std::size_t j = 0; j < count; ++j) {
      matrix[j][j] = 1;
      if (is_zero(right[j])) continue;
      const std::vector<NodeId> column = push_forward(graph_, slopes, [&](const Node& leaf) {
        return leaf.op == Op::column && leaf.index() == plan_.states[j].value ? graph_.constant(1)
                                                                              : kNoNode;
      });
      for (std::size_t i = 0; i < count; ++i) {
        if (column[i] != kNoNode)
          matrix[i][j] -= kRodasGamma * length_ * expr_of(graph_, column[i]);
      }
    }
    const SparseFactors factors(std::move(matrix));
    std::vector<Vector> stages;
    for (std::size_t k = 0;; ++k) {
      for (Expr& entry : right) entry = sparse_product(kRodasGamma, entry);
      stages.push_back(factors.solve(right));
      after_ = moved(stages, kRodasPlace[k]);
      if (k == std::size(kRodasCoupling)) break;
      right = slopes_at(after_);
      const Vector coupling = combined(stages, kRodasCoupling[k]);
      for (std::size_t i = 0; i < count; ++i) right[i] += coupling[i];
    }
    error_rate_ = stages.back();
  }

  void conclude(bool is_stiff) {
    Vector sizes, peaks;
    Expr largest = 0, error = 0, slope_change = 0, change = 0;
    for (std::size_t i = 0; i < plan_.time_state; ++i) {
      sizes.push_back(larger(abs(before_[i]), abs(after_[i])));
      peaks.push_back(larger(read(plan_.first_peak + static_cast<int>(i)), sizes[i]));
      largest = larger(largest, peaks[i]);
    }
    for (std::size_t i = 0; i < plan_.time_state; ++i) {
      const Expr weight =
          1 / (sizes[i] + kShareOfPeak * peaks[i] + (kShareOfAll * largest + kLeastSize));
      error += pow(error_rate_[i] * length_ * weight, 2) + 0 * after_[i];
      if (slope_gap_.empty()) continue;
      slope_change += pow(slope_gap_[i] * length_ * weight, 2);
      change += pow(last_gap_[i] * weight, 2);
    }
    error = sqrt(error) / read(core::kStepTolerance);
    const Condition steps =
        read(core::kStepMethod) == (is_stiff ? +core::kStiffMethod : +core::kExplicitMethod);
    const Condition accepted = steps && error <= 1;
    control(steps, accepted, error,
            is_stiff ? 0 : select(accepted && slope_change > kStiffProduct * change, 1, 0));
    Expr& time = after_[plan_.time_state];
    time = operate(Op::select, lands_, read(core::kStepTarget), time);
    for (std::size_t i = 0; i < before_.size(); ++i) {
      write(plan_.states[i].value, select(accepted, after_[i], before_[i]));
      carried_.push_back(outputs_.back().node);
      const int peak = plan_.first_peak + static_cast<int>(i);
      if (i < plan_.time_state) write(peak, select(accepted, peaks[i], read(peak)));
    }
  }

  /// Chooses the next step's length, and says whether the fit needs attention.
  void control(const Condition& steps, const Condition& accepted, const Expr& error,
               const Expr& was_held_back) {
    const Expr factor = smaller(larger(kSafety / sqrt(sqrt(error)), kLeastFactor), kMostFactor);
    const Expr before = read(core::kStepLength), allowed = length_ * factor,
               now = before_[plan_.time_state];
    // A step that a target cut short says little of how long one may be.
    const Expr length = select(accepted && factor > 1, larger(allowed, before), allowed);
    const Expr left = read(core::kStepsLeft) - select(steps, 1, 0),
               stiff_steps = read(core::kStiffSteps) + was_held_back;
    write(core::kStepLength, select(steps, length, before));
    write(core::kStepsLeft, left);
    write(core::kStiffSteps, stiff_steps);
    const Expr turns_stiff =
        is_zero(was_held_back) ? 0 : select(stiff_steps >= core::kStepsToStiffness, 1, 0);
    const Expr outcome =
        select(left > 0 && (accepted || now + length > now),
               select(accepted, larger(lands_, turns_stiff), +core::kGoesOn), +core::kHasFailed);
    write(core::kStepOutcome, select(steps, outcome, +core::kGoesOn));
  }

  void add_slopes(std::size_t variable, Graph& graph, std::vector<LoopOutput>& outputs) const {
    std::map<int, int> slope_of{{core::kStepTarget, plan_.target.slopes[variable]}};
    for (const Dual& state : plan_.states) slope_of[state.value] = state.slopes[variable];
    const std::vector<NodeId> slopes = push_forward(graph, carried_, [&](const Node& leaf) {
      if (leaf.op == Op::variable)
        return leaf.index() == static_cast<int>(variable) ? graph.constant(1) : kNoNode;
      const auto found = slope_of.find(leaf.index());
      return found == slope_of.end() || found->second < 0 ? kNoNode
                                                          : graph.leaf(Op::column, found->second);
    });
    for (std::size_t i = 0; i < slopes.size(); ++i) {
      const int column = plan_.states[i].slopes[variable];
      if (column >= 0) outputs.push_back({slopes[i], {}, plan_.width + column});
    }
  }

  const OdePlan& plan_;
  Graph graph_, system_ = plan_.graph;
  NodeId packed_slopes_ = list_of(system_, plan_.slopes);
  /// `lands_` is 1 where this step would reach the target.
  Expr length_, lands_;
  /// The error is `error_rate_` times the length. The gaps between the last two stages, which are
  /// at the same time, show the stiffness.
  Vector before_, after_, error_rate_, last_gap_, slope_gap_;
  /// Stands for the new states, whose edges must be computed as written. The control has none.
  NodeId proposal_ = kNoNode;
  std::vector<NodeId> carried_;
  std::vector<LoopOutput> outputs_;
};

}  // namespace

std::shared_ptr<const std::vector<std::unique_ptr<Prepared>>> OdePlan::step(bool is_stiff) const {
  using Programs = std::vector<std::unique_ptr<Prepared>>;
  return steps_.get<Programs>(is_stiff ? "stiff" : "explicit", [&] {
    return std::make_shared<Programs>(StepWriter(*this, is_stiff).programs());
  });
}

}  // namespace superlin::detail
