// Digests of data and of traced functions, by which a checkpoint tells that they have changed.
#include <fmt/format.h>

#include "base/communicator.hpp"
#include "graph/function.hpp"
#include "model/number_table.hpp"
#include "superlin/checkpoint.hpp"

namespace superlin {
namespace detail {
namespace {

void pack_table(const NumberTable& table, Packer& packer) {
  for (const std::vector<double>& places : table.places) packer(places);
  packer(table.is_cubic), packer(table.extrapolates), packer(table.values);
  packer(table.matrix.offsets), packer(table.matrix.columns), packer(table.matrix.weights);
}

/// Tracing one function twice gives the same nodes in the same order, so their ids can stand.
std::string digest_of_function(const Function& function) {
  Packer packer;
  for (NodeId id = 0; id < static_cast<NodeId>(function.graph.size()); ++id) {
    const Node& node = function.graph[id];
    packer(node.op), packer(node.operands), packer(node.value);
  }
  for (const auto& table : function.graph.tables) pack_table(*table, packer);
  const std::shared_ptr<Function> copy = function.copy();
  for (const NodeId* root : copy->roots()) packer(*root);
  for (const Distribution& distribution : function.distributions) packer(distribution.family);
  for (const Constraint& constraint : function.constraints) packer(constraint.relation);
  for (const std::string& name : function.variables) packer(name);
  packer(function.axis);
  return digest(packer.bytes);
}

}  // namespace
}  // namespace detail

std::string digest(std::string_view bytes) {
  return fmt::format("{:016x}", std::hash<std::string_view>()(bytes));
}

std::string digest(const Model& model) {
  return detail::digest_of_function(detail::FunctionAccess::of(model));
}

std::string digest(const Objective& objective) {
  return detail::digest_of_function(detail::FunctionAccess::of(objective));
}

}  // namespace superlin
