#include "model/ode/records.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/text.hpp"
#include "graph/degrees.hpp"

namespace superlin::detail {
namespace {

double number_at(const Numbers::Raw& array, std::size_t k) {
  const auto read = [&]<class T>(T) -> double { return static_cast<const T*>(array.data)[k]; };
  switch (array.element) {
    case Element::float64:
      return read(0.0);
    case Element::float32:
      return read(0.0F);
    case Element::uint8:
      return read(std::uint8_t());
    case Element::int8:
      return read(std::int8_t());
    case Element::uint16:
      return read(std::uint16_t());
    default:
      return read(std::int16_t());
  }
}

}  // namespace

std::set<std::size_t> columns_at_row(const Graph& graph, std::span<const NodeId> roots) {
  std::set<std::size_t> columns;
  std::set<NodeId> seen;
  for (std::vector<NodeId> open(roots.begin(), roots.end()); !open.empty();) {
    const Node& node = graph[open.back()];
    const bool is_new = seen.insert(open.back()).second;
    open.pop_back();
    if (node.op == Op::column) columns.insert(node.index());
    if (is_new && !follows_axis(node.op))
      open.insert(open.end(), node.inputs().begin(), node.inputs().end());
  }
  return columns;
}

std::vector<NodeId> roots_of(const Function& model) {
  std::vector<NodeId> roots;
  for (const Distribution& own : model.distributions)
    roots.insert(roots.end(), own.arguments.begin(), own.arguments.end());
  for (const auto& state : model.states) roots.push_back(state.second);
  return roots;
}

bool is_record_flag(std::string_view name) {
  return lower_ascii(name) == "evid" || lower_ascii(name) == "mdv";
}

bool is_subject_name(std::string_view name) {
  return lower_ascii(name) == "id" || lower_ascii(name) == "subject";
}

RecordColumns record_columns(const Function& model) {
  const auto named = [&](std::initializer_list<std::string_view> names) {
    for (const std::string_view name : names) {
      for (std::size_t c = 0; c < model.predictor_names.size(); ++c) {
        if (lower_ascii(model.predictor_names[c]) == name) return static_cast<int>(c);
      }
    }
    return -1;
  };
  if (std::ranges::all_of(systems_under(model.graph, roots_of(model)),
                          [](const DynamicSystem& system) { return system.events.empty(); }))
    return {};
  return {named({"evid"}), named({"mdv"}), named({"amt", "amount", "dose"}),
          named({"id", "subject"})};
}

void drop_unobserved(const Function& model, Data& data) {
  const RecordColumns records = record_columns(model);
  // NONMEM's tables may mark a dose by its amount alone, and then fill its DV with 0.
  const bool marks_by_amount = records.event < 0 && records.missing < 0 &&
                               model.response_names.size() == 1 &&
                               lower_ascii(model.response_names[0]) == "dv";
  for (const int column : {records.event, records.missing, marks_by_amount ? records.amount : -1}) {
    if (column < 0 || std::cmp_greater_equal(column, data.x.size())) continue;
    const Numbers::Raw flags = data.x[column].raw();
    const auto drop = [&](Numbers& response) {
      // Data of the wrong size or on a device are refused later.
      const Numbers::Raw given = response.raw();
      if (flags.size == 0 || flags.is_on_device || given.is_on_device) return;
      std::vector<double> kept(given.size);
      for (std::size_t k = 0; k < given.size; ++k) {
        kept[k] = number_at(given, k);
        if (std::abs(number_at(flags, k % flags.size)) > 0 && (!marks_by_amount || kept[k] == 0))
          kept[k] = std::nan("");
      }
      response = std::move(kept);
    };
    drop(data.y);
    std::ranges::for_each(data.further_y, drop);
  }
}

bool has_doses_in_rows(const Function& model) {
  return std::ranges::any_of(
      systems_under(model.graph, roots_of(model)), [&](const DynamicSystem& system) {
        return std::ranges::any_of(system.events, [&](const SystemEvent& event) {
          const EventColumns columns(model.graph, event, model.axis, {});
          return columns.follows_rows && !columns.all.empty();
        });
      });
}

EventColumns::EventColumns(const Graph& graph, const SystemEvent& event, std::size_t clock,
                           const RecordColumns& records) {
  if (is_given(graph, event.parts[SystemEvent::kWhen])) return;
  const auto of_part = [&](SystemEvent::Part part) {
    return columns_at_row(graph, {&event.parts[part], 1});
  };
  const auto without_clock = [&](std::set<std::size_t> columns) {
    columns.erase(clock);
    return std::vector(columns.begin(), columns.end());
  };
  const std::set<std::size_t> read = columns_at_row(graph, event.parts);
  follows_rows = is_given(graph, event.parts[SystemEvent::kAt])
                     ? of_part(SystemEvent::kAt).contains(clock)
                     : !read.empty();
  all = without_clock(read);
  of_amount = without_clock(of_part(SystemEvent::kAmount));

  // In amt / weight, the rows with an amount are the doses, and each of them needs a weight.
  const NodeId amount = event.parts[SystemEvent::kAmount];
  const std::vector<NodeId> order = graph.reachable({&amount, 1});
  std::ranges::copy_if(of_amount, std::back_inserter(marks), [&](std::size_t column) {
    return degrees(graph, order, [&](const Node& leaf) {
             return leaf.op == Op::column && std::cmp_equal(leaf.index(), column);
           })[amount] == 1;
  });
  if (records.amount >= 0 && std::ranges::count(marks, records.amount) > 0)
    marks = {static_cast<std::size_t>(records.amount)};
  if (marks.empty()) marks = of_amount;
  if (marks.empty()) marks = without_clock(of_part(SystemEvent::kAt));
  if (marks.empty() && !follows_rows) marks = all;
}

}  // namespace superlin::detail
