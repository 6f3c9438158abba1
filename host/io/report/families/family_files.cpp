// A family's results for programs: JSON and CSV.
#include <cmath>

#include "io/report/csv.hpp"
#include "io/report/families/family.hpp"
#include "io/report/json.hpp"

namespace superlin::detail {
namespace {

void write_by_name(Json& json, std::span<const std::string> names, std::span<const double> values) {
  json.open('{');
  for (std::size_t i = 0; i < names.size(); ++i) json.field(names[i], values[i]);
  json.close();
}

void write_sensitivities(Json& json, const FamilyRow& row) {
  const FamilyRun& run = row.run;
  const std::span<const double> of_value = row.of(row.part.dvalue);
  json.key("sensitivities");
  if (of_value.empty() || std::isnan(of_value[0])) {
    json.null();
    return;
  }
  write_by_name(json.open('{').key("value"), run.constants, of_value);
  json.key("x").open('{');
  for (std::size_t i = 0; i < run.variables.size(); ++i)
    write_by_name(json.key(run.variables[i]), run.constants, row.slopes(i));
  json.close().close();
}

void write_control(Json& json, const FamilyRow& row) {
  const FamilyRun& run = row.run;
  json.key("controls").open('{');
  for (std::size_t i = 0; i < run.controls; ++i) {
    json.key(run.variables[i]).open('[');
    for (std::size_t k = 0; k < run.intervals; ++k) json.value(row.control(k, i));
    json.close();
  }
  json.close().key("states").open('{');
  for (std::size_t i = 0; i < run.states.size(); ++i) {
    json.key(run.states[i]).open('[');
    for (std::size_t k = 0; k <= run.intervals; ++k) json.value(row.state(k, i));
    json.close();
  }
  json.close().field("integration_error", row.part.integration_error[row.k]);
}

void write_problem(Json& json, const FamilyRow& row) {
  const Solutions& part = row.part;
  json.open('{');
  if (row.run.has_table) json.field("id", row.run.id(row.number));
  json.field("status", name(part.status[row.k])).field("value", part.value[row.k]);
  write_by_name(json.key("x"), row.run.plain_variables(), row.plain_x());
  json.key("multipliers").open('[');
  for (const double multiplier : row.of(part.multipliers)) json.value(multiplier);
  json.close().field("violation", part.violation[row.k]);
  json.field("iterations", part.iterations[row.k]).field("hits", part.hits[row.k]);
  if (row.run.has_sensitivities) write_sensitivities(json, row);
  if (row.run.is_control()) write_control(json, row);
  json.close();
}

void write_header(Output& out, const FamilyRow& first) {
  const FamilyRun& run = first.run;
  out.write("id,status,value");
  write_names(out, run.variables);
  for (std::size_t j = 1; j <= first.of(first.part.multipliers).size(); ++j)
    out.print(",multiplier_{}", j);
  out.write(",violation,iterations,hits");
  for (std::size_t i = 0; i <= run.variables.size() && run.has_sensitivities; ++i) {
    for (const std::string& constant : run.constants)
      write_names(out, {fmt::format("d{}/d{}", i == 0 ? "value" : run.variables[i - 1], constant)});
  }
  out.write(run.is_control() ? ",integration_error\n" : "\n");
}

}  // namespace

void for_each_row(const FamilyRun& run, const std::function<void(const FamilyRow&)>& visit,
                  std::size_t most) {
  run.for_each_part([&](std::size_t first, const Solutions& part) {
    for (std::size_t k = 0; k < part.status.size() && first + k < most; ++k)
      visit({run, part, k, first + k});
    return first + part.status.size() < most;
  });
}

void write_json(Output& out, const FamilyRun& run) {
  Json json(out);
  json.open('{').field("schema", 1).field("device", name(run.totals.device));
  json.field("seconds", run.totals.seconds).key("statuses").open('{');
  for (const auto& [status, count] : run.totals.statuses) json.field(name(status), count);
  json.close();
  run.has_table ? json.key("problems").open('[') : json.key("best");
  for_each_row(run, [&](const FamilyRow& row) { write_problem(json, row); });
  if (run.has_table) json.close();
  json.field("precision", name(Precision::double_precision));
  json.field("device_share", run.totals.device_share).close();
}

void write_csv(Output& out, const FamilyRun& run) {
  for_each_row(run, [&](const FamilyRow& row) {
    const Solutions& part = row.part;
    if (row.number == 0) write_header(out, row);
    out.print("{},{}", csv_cell(run.id(row.number)), name(part.status[row.k]));
    for (const std::span<const double> numbers :
         {row.of(part.value), row.of(part.x).first(run.controls), row.plain_x(),
          row.of(part.multipliers), row.of(part.violation)})
      write_numbers(out, numbers);
    out.print(",{},{}", part.iterations[row.k], part.hits[row.k]);
    write_numbers(out, row.of(part.dvalue));
    for (std::size_t i = 0; i < run.variables.size() && run.has_sensitivities; ++i)
      write_numbers(out, row.slopes(i));
    write_numbers(out, row.of(part.integration_error));
    out.write("\n");
  });
}

void write_histories(Output& out, const FamilyRun& run) {
  out.write("id,t");
  write_names(out, {run.variables.begin(),
                    run.variables.begin() + static_cast<std::ptrdiff_t>(run.controls)});
  write_names(out, run.states);
  for_each_row(run, [&](const FamilyRow& row) {
    const std::string id = csv_cell(run.id(row.number));
    for (std::size_t node = 0; node <= run.intervals; ++node) {
      out.print("\n{}", id);
      write_numbers(out, std::array{row.time(node)});
      for (std::size_t i = 0; i < run.controls; ++i)
        write_numbers(out, std::array{node < run.intervals ? row.control(node, i) : std::nan("")});
      write_numbers(out,
                    row.of(row.part.states).subspan(node * run.states.size(), run.states.size()));
    }
  });
  out.write("\n");
}

}  // namespace superlin::detail
