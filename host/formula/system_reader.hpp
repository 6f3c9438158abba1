// The statements of a dynamic system: derivatives, initial values, doses, runs and the start from
// rest.
#pragma once

#include "formula/expander.hpp"
#include "model/ode/system.hpp"

namespace superlin::detail {

class SystemStatements {
 public:
  SystemStatements(std::string_view text, Expander& expander, Formula& formula)
      : text_(text), expander_(expander), formula_(formula), graph_(formula.graph) {}

  /// Comes before all others are read, as they use the states and the names that rest changes.
  void declare(const Statement& statement);
  void read_derivative(const Syntax& left, const Syntax& right);
  void read_initial(const Syntax& left, const Syntax& time, const Syntax& right);
  void read_event(const Statement& statement);
  void read_restart(const Statement& statement);
  /// Comes after all others are read, as its values may use any definition.
  void read_start();
  /// In `roots`, each state becomes the system's solution.
  void solve(std::span<NodeId> roots);

 private:
  NodeId real(const Syntax& syntax) { return expander_.node(expander_.expand(syntax)); }
  void assign(std::vector<NodeId>& by_state, const Syntax& left, const Syntax& right,
              std::string_view what);
  /// Puts `is_resting` and the values at rest where the expander left their placeholders.
  void place_rest(std::span<NodeId> roots, NodeId is_resting);

  std::string_view text_;
  Expander& expander_;
  Formula& formula_;
  Graph& graph_;
  DynamicSystem system_;
  const Statement* start_ = nullptr;
  std::vector<NodeId> values_at_rest_;
};

}  // namespace superlin::detail
