#include "control/interval.hpp"

#include "graph/symbol.hpp"

namespace superlin::detail {

std::vector<NodeId> HorizonPoint::leaves(std::size_t count, int& next) const {
  std::vector<NodeId> made(count);
  for (NodeId& leaf : made) leaf = graph.leaf(Op::variable, next++);
  return made;
}

NodeId HorizonPoint::at(NodeId node) const {
  const std::size_t states = model.states.size();
  return graph.import(model.graph, node, [&](const Node& leaf) {
    const auto i = static_cast<std::size_t>(leaf.index());
    if (leaf.op == Op::column) return i == 0 ? time : i <= states ? x[i - 1] : sums[i - 1 - states];
    if (leaf.op != Op::variable) return graph.leaf(leaf.op, i);
    if (i < model.controls) return u[i];
    return i < model.controls + states ? x[i - model.controls] : p[i - model.controls - states];
  });
}

void HorizonPoint::advance(NodeId length) {
  const std::size_t states = x.size();
  const auto slopes_at = [&](const HorizonPoint& point) {
    std::vector<Symbol> slopes;
    for (const auto* nodes : {&model.dynamics, &model.summands}) {
      for (const NodeId node : *nodes) slopes.push_back({graph, point.at(node)});
    }
    return slopes;
  };
  const std::vector<Symbol> first = slopes_at(*this);
  const auto own = [&](std::size_t i) -> NodeId& { return i < states ? x[i] : sums[i - states]; };
  if (model.is_map()) {
    for (std::size_t i = 0; i < first.size(); ++i)
      own(i) = i < states ? first[i].id : (Symbol{graph, own(i)} + first[i]).id;
    time = graph.apply(Op::add, time, graph.constant(1));
    return;
  }
  const Symbol whole{graph, length}, half = whole.of(0.5) * whole, sixth = whole / whole.of(6);
  const auto slopes_after = [&](Symbol span, const std::vector<Symbol>& along) {
    HorizonPoint moved = *this;
    moved.time = (Symbol{graph, time} + span).id;
    for (std::size_t i = 0; i < states; ++i)
      moved.x[i] = (Symbol{graph, x[i]} + span * along[i]).id;
    return slopes_at(moved);
  };
  const std::vector<Symbol> second = slopes_after(half, first), third = slopes_after(half, second),
                            fourth = slopes_after(whole, third);
  for (std::size_t i = 0; i < first.size(); ++i) {
    const Symbol gain = first[i].id == second[i].id && first[i].id == fourth[i].id
                            ? whole * first[i]
                            : sixth * (first[i] + fourth[i] + whole.of(2) * (second[i] + third[i]));
    own(i) = (Symbol{graph, own(i)} + gain).id;
  }
  time = (Symbol{graph, time} + whole).id;
}

}  // namespace superlin::detail
