// Tables of dosing records, as NONMEM has them: which columns mean what, and which rows are doses.
#pragma once

#include <set>

#include "model/ode/system.hpp"
#include "model/stages.hpp"

namespace superlin::detail {

/// The columns that the roots read at one row, and not through an operator such as held().
std::set<std::size_t> columns_at_row(const Graph& graph, std::span<const NodeId> roots);

/// The arguments of its distributions, and its states.
std::vector<NodeId> roots_of(const Function& model);

/// EVID or MDV, and ID or subject, in any case.
bool is_record_flag(std::string_view name);
bool is_subject_name(std::string_view name);

/// All -1 unless the model has a dose.
RecordColumns record_columns(const Function& model);

/// Makes NaN the responses of each row whose EVID or MDV is not 0 or, without those, a DV of 0
/// beside a dose.
void drop_unobserved(const Function& model, Data& data);

/// Whether the rows, and not the formula alone, say when doses are given.
bool has_doses_in_rows(const Function& model);

/// How an event reads the table.
struct EventColumns {
  EventColumns(const Graph& graph, const SystemEvent& event, std::size_t clock,
               const RecordColumns& records);

  /// Those that it reads at a row, but for the time; and those of them that its amount reads.
  std::vector<std::size_t> all, of_amount;
  /// A row has the event where each of these has a value.
  std::vector<std::size_t> marks;
  /// It comes at each such row's time, or at a time that is worked out from that.
  bool follows_rows = false;
};

}  // namespace superlin::detail
