// From a system's expressions in the model's graph to smooth ones: each choice becomes the mode of
// a switch, and each column or measured curve an input.
#pragma once

#include <map>

#include "program/ode/plan.hpp"

namespace superlin::detail {

class RightSideWriter {
 public:
  /// What an expression is for. An amount keeps its choices, and reads the states from before its
  /// instant. That of a row also takes all else from its row.
  enum Use { kSlope, kTrigger, kAmount, kAmountOfRow };
  /// The column of the runs is not among kColumns, nor the flag of the rest among kStates.
  enum Reads : char { kStates = 1, kTime = 2, kColumns = 4, kRun = 8, kResting = 16 };

  /// It adds the time to the user's states.
  RightSideWriter(Graph& model, const DynamicSystem& system, SystemParts& parts);

  /// The node of the system's graph that stands for one of the model's.
  NodeId write(NodeId root, Use use);
  /// The switch that turns true with the condition.
  int add_trigger(NodeId condition);
  int add_state(NodeId slope);
  int add_argument(NodeId node);
  NodeId state(std::size_t number) { return out_.leaf(Op::row_constant, number); }
  /// Which of Reads a node of the model has under it.
  int reads(NodeId id);

 private:
  /// Whether that operand of the node is moved off 0, by far less than any time can resolve.
  bool may_be_singular(const Node& node, int operand);
  /// What stands for the node whatever its operands become, or kNoNode.
  NodeId replace(NodeId id, Use use);
  NodeId replace_choice(NodeId id, Use use);
  /// A comparison of the time, as one during the rest and one after it.
  NodeId split_at_start(NodeId id, Use use);
  NodeId replace_state(std::size_t number, Use use);
  /// The slope by the time, and the value at time 0, of a line that reads no column.
  std::optional<std::pair<NodeId, NodeId>> as_line(NodeId root, bool may_read_columns = false);
  NodeId add_input(NodeId shift, core::InputSource input);
  NodeId add_curve(NodeId id, Use use);
  /// 1 where the comparison holds.
  NodeId add_comparison(Op op, NodeId a, NodeId b, Use use, bool is_abrupt);
  int add_switch(core::SwitchSource::Kind kind, NodeId level, Use use, bool is_abrupt);

  Graph &model_, &out_;
  SystemParts& parts_;
  NodeId clock_, runs_, resting_;
  /// By node of the model.
  std::vector<char> reads_, has_parameter_;
  /// The same: a root, a power or a logarithm is taken of it.
  std::vector<char> has_domain_;
  std::map<std::pair<Use, NodeId>, NodeId> written_;
  std::map<NodeId, NodeId> inputs_;
  std::map<std::pair<int, NodeId>, int> switches_;
  std::map<std::size_t, int> snapshots_;
  bool has_timed_choice_ = false;
};

}  // namespace superlin::detail
