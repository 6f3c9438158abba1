#include "model/likeness.hpp"

#include <cmath>
#include <utility>

#include "model/number_table.hpp"
#include "model/ode/system.hpp"

namespace superlin::detail {
namespace {

class LikenessWriter {
 public:
  LikenessWriter(const Function& lowered, std::span<const double> sizes)
      : stages_(*lowered.stages),
        from_(stages_.graph),
        sizes_(sizes),
        copies_(from_.size(), kNoNode) {
    likeness->variables = lowered.variables;
    likeness->predictors = 1;
    first_state_ = lowered.variables.size();
    likeness->observed = out_.leaf(Op::column, 1);
    for (const NodeId id : from_.reachable(stages_.outputs)) copies_[id] = copy(id);
    NodeId root = out_.constant(0);
    for (const NodeId output : stages_.outputs) root = out_.apply(Op::add, root, copies_[output]);
    likeness->root = out_.apply(Op::mul, root, ties_);
  }

  std::shared_ptr<Function> likeness = std::make_shared<Function>();

 private:
  /// A pure number that says that the two have one unit.
  NodeId tie(NodeId a, NodeId b) { return out_.apply(Op::exp, out_.apply(Op::div, a, b)); }
  void require_alike(NodeId a, NodeId b) {
    if (std::isnormal(out_.constant_value(a).value_or(1)))
      ties_ = out_.apply(Op::mul, ties_, tie(a, b));
  }

  // Systems share their states' variables, since a model seldom has two.
  NodeId state(std::size_t number) {
    const std::size_t variable = first_state_ + number;
    likeness->variables.resize(std::max(likeness->variables.size(), variable + 1));
    return out_.leaf(Op::variable, variable);
  }

  void describe(const DynamicSystem& system) {
    for (std::size_t k = 0; k < system.slopes.size(); ++k)
      require_alike(copies_[system.slopes[k]], out_.apply(Op::div, state(k), axis_));
    for (std::size_t k = 0; k < system.slopes.size(); ++k)
      require_alike(copies_[system.initial[k]], state(k));
    for (const SystemEvent& event : system.events) {
      require_alike(copies_[event.parts[SystemEvent::kAmount]], state(event.state));
      for (const auto time : {SystemEvent::kAt, SystemEvent::kOver, SystemEvent::kEvery})
        require_alike(copies_[event.parts[time]], axis_);
    }
  }

  NodeId copy(NodeId id) {
    const Node node = from_[id];
    const auto of = [&](int k) {
      return node.operands[k] == kNoNode ? kNoNode : copies_[node.operands[k]];
    };
    const auto is_data = [&](int k) { return variables_under(from_, node.operands[k]).empty(); };
    switch (node.op) {
      case Op::constant:
        return out_.constant(node.value);
      case Op::variable:
        return out_.leaf(node.op, node.index());
      case Op::column:
        return std::cmp_equal(node.index(), stages_.axis) ? axis_
                                                          : out_.constant(sizes_[node.index()]);
      case Op::row_constant:
        return state(node.index());
      case Op::row_fact:
        return from_[node.operands[0]].index() == kPosition ? out_.constant(1) : axis_;
      case Op::pair:
      case Op::held:
        return of(0);
      case Op::previous:
      case Op::running_max:
      case Op::last:
        // Not the operand itself, from which it is often subtracted.
        return out_.apply(Op::mul, of(0), out_.constant(0.5));
      case Op::select:
        // A test against a constant shows no unit, and one of its branches may be a series.
        if (std::ranges::none_of(from_[node.operands[0]].inputs(), [&](NodeId side) {
              return from_.constant_value(side).has_value();
            }))
          return out_.apply(node.op, of(0), of(1), of(2));
        return of(out_.constant_value(of(2)) ? 1 : 2);
      case Op::transform:
        return of(1);
      case Op::convolve:
        if (is_data(0) || is_data(1)) return of(is_data(0) ? 1 : 0);
        [[fallthrough]];
      case Op::scan:
        return out_.apply(Op::mul, of(0), of(1));
      case Op::along_axis:
        return out_.apply(Op::mul, of(0), tie(of(1), axis_));
      case Op::lookup: {
        const NumberTable& table = *from_.tables[from_[node.operands[0]].index()];
        NodeId product = out_.constant(
            std::abs(std::ranges::max(table.values, {}, [](double v) { return std::abs(v); })));
        const std::vector<NodeId> places = items_of(from_, node.operands[1]);
        for (std::size_t d = 0; d < places.size(); ++d)
          product = out_.apply(
              Op::mul, product,
              tie(copies_[places[d]], out_.constant(table.places[d].back() - table.places[d][0])));
        return product;
      }
      case Op::solution:
        describe(unpack_system(from_, node.operands[1]));
        return state(from_[node.operands[0]].index());
      default:
        return out_.apply(node.op, of(0), of(1), of(2));
    }
  }

  const Stages& stages_;
  const Graph& from_;
  std::span<const double> sizes_;
  std::vector<NodeId> copies_;
  Graph& out_ = likeness->graph;
  NodeId axis_ = out_.leaf(Op::column, 0), ties_ = out_.constant(1);
  std::size_t first_state_ = 0;
};

}  // namespace

std::shared_ptr<Function> likeness_of(const Function& lowered, std::span<const double> sizes) {
  return LikenessWriter(lowered, sizes).likeness;
}

}  // namespace superlin::detail
