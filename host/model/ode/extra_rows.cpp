#include "model/ode/extra_rows.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace superlin::detail {
namespace {

bool is_reset(double event) { return event == 3 || event == 4; }

/// How an extra row gets its value of a column.
enum class Fill { interpolated, only_if_constant, blank };

std::vector<Fill> fills_of(const Function& model, const RecordColumns& records) {
  std::vector<Fill> fills(model.predictors + model.response_names.size());
  const auto limit = [&](std::size_t column, Fill fill) {
    fills[column] = std::max(fills[column], fill);
  };
  for (const NodeId id : model.graph.reachable(roots_of(model))) {
    if (model.graph[id].op != Op::held) continue;
    for (const std::size_t column : columns_at_row(model.graph, model.graph[id].inputs()))
      limit(column, Fill::only_if_constant);
  }
  for (const DynamicSystem& system : systems_under(model.graph, roots_of(model))) {
    for (const SystemEvent& event : system.events) {
      const EventColumns columns(model.graph, event, model.axis, records);
      for (const std::size_t column : columns.marks)
        limit(column, columns.follows_rows ? Fill::blank : Fill::only_if_constant);
    }
  }
  if (records.event >= 0) limit(records.event, Fill::blank);
  return fills;
}

double interpolated(const std::multimap<double, double>& known, double time) {
  if (known.empty()) return std::nan("");
  const auto after = known.upper_bound(time);
  if (after == known.begin()) return after->second;
  const auto& [place, value] = *std::prev(after);
  return after == known.end()
             ? value
             : value + (after->second - value) * (time - place) / (after->first - place);
}

/// Appends the rows from `first` to before `end`, and then the extra ones.
void append_occasion(const std::vector<double>& column, const std::vector<double>& axis,
                     std::size_t first, std::size_t end, const std::vector<double>& times,
                     Fill fill, std::vector<double>& to) {
  std::multimap<double, double> known;
  for (std::size_t row = first; row < end; ++row) {
    to.push_back(column[row]);
    if (!std::isnan(axis[row]) && !std::isnan(column[row])) known.emplace(axis[row], column[row]);
  }
  const bool is_constant = std::ranges::all_of(
      known, [&](const auto& entry) { return entry.second == known.begin()->second; });
  const bool is_blank = fill == Fill::blank || (fill == Fill::only_if_constant && !is_constant);
  for (const double time : times)
    to.push_back(&column == &axis ? time : is_blank ? std::nan("") : interpolated(known, time));
}

}  // namespace

bool takes_extra_rows(const Function& model, const Data& data) {
  const RecordColumns records = record_columns(model);
  for (const NodeId id : model.graph.reachable(roots_of(model))) {
    const Op op = model.graph[id].op;
    if (follows_axis(op) && op != Op::solution && op != Op::held) return false;
  }
  for (const DynamicSystem& system : systems_under(model.graph, roots_of(model))) {
    if (system.runs != kNoNode) return false;
    if (system.clock != kNoNode &&
        std::cmp_not_equal(model.graph[system.clock].index(), model.axis))
      return false;
    for (const SystemEvent& event : system.events) {
      const EventColumns columns(model.graph, event, model.axis, records);
      if (columns.follows_rows && columns.marks.empty()) return false;
    }
  }
  if (records.event < 0) return true;
  const std::span<const double> events = data.x[records.event].view(),
                                times = data.x[model.axis].view();
  for (std::size_t row = 1; row < std::min(events.size(), times.size()); ++row) {
    if (is_reset(events[row]) && times[row] < times[row - 1] &&
        !std::ranges::binary_search(data.offsets, row))
      return false;
  }
  return true;
}

std::vector<std::size_t> add_extra_rows(const Function& model, const std::vector<double>& times,
                                        std::vector<std::vector<double>>& columns) {
  const RecordColumns records = record_columns(model);
  const std::vector<Fill> fills = fills_of(model, records);
  const std::vector<double>& axis = columns[model.axis];
  std::vector<std::vector<double>> merged(columns.size());
  std::vector<std::size_t> numbers(times.size());
  for (std::size_t first = 0, end = 1; first < axis.size(); first = end++) {
    while (end < axis.size() && (records.event < 0 || !is_reset(columns[records.event][end])))
      ++end;
    std::vector<double> own;
    for (std::size_t k = 0; k < times.size(); ++k) {
      if ((first > 0 && times[k] < axis[first]) || (end < axis.size() && times[k] >= axis[end]))
        continue;
      numbers[k] = merged[0].size() + end - first + own.size();
      own.push_back(times[k]);
    }
    for (std::size_t c = 0; c < columns.size(); ++c)
      append_occasion(columns[c], axis, first, end, own, fills[c], merged[c]);
  }
  columns = std::move(merged);
  return numbers;
}

}  // namespace superlin::detail
