// Results as --out and --trace write them.
#include <fmt/format.h>

#include "io/image/formats.hpp"
#include "io/report/csv.hpp"
#include "io/report/fits/columns.hpp"

namespace superlin::detail {

void write_csv(Output& out, const MinimizeRun& run) {
  out.write("start,status,value,gradient_norm,iterations");
  write_names(out, run.variables);
  const StartResults& starts = run.result.starts;
  if (!starts.violation.empty()) out.write(",violation");
  const std::size_t n = run.variables.size();
  for (std::size_t i = 0; i < starts.status.size(); ++i) {
    out.print("\n{},{}", i, name(starts.status[i]));
    write_numbers(out, std::array{starts.value[i], starts.gradient_norm[i]});
    out.print(",{}", starts.iterations[i]);
    write_numbers(out, std::span(starts.x).subspan(i * n, n));
    if (!starts.violation.empty()) write_numbers(out, {&starts.violation[i], 1});
  }
  out.write("\n");
}

void write_ends(Output& out, const FitRun& run) {
  const auto& names = run.table.model.parameters();
  const StartEnds& ends = run.result.ends;
  out.write("start,status,cost,iterations");
  write_names(out, names);
  for (std::size_t k = 0; k < ends.status.size(); ++k) {
    out.print("\n{},{}", k, name(ends.status[k]));
    write_numbers(out, {&ends.cost[k], 1});
    out.print(",{}", ends.iterations[k]);
    write_numbers(out, {&ends.parameters[k * names.size()], names.size()});
  }
  out.write("\n");
}

void write_draws(Output& out, const FitRun& run, bool as_npy) {
  const auto& names = run.table.model.parameters();
  const std::vector<double>& kept = run.result.draws.kept;
  const std::size_t n = names.size(), count = run.options.draws;
  if (as_npy) {
    out.write(npy_header("<f8", {run.result.status.size(), count, n}));
    out.write({reinterpret_cast<const char*>(kept.data()), kept.size() * sizeof(double)});
    return;
  }
  out.write("id,draw");
  write_names(out, names);
  for (std::size_t row = 0; row < kept.size() / n; ++row) {
    if (std::isnan(kept[row * n])) continue;
    out.print("\n{},{}", csv_cell(run.id(row / count)), row % count);
    write_numbers(out, {&kept[row * n], n});
  }
  out.write("\n");
}

void write_trace(Output& out, const MinimizeRun& run) {
  out.write("start,iteration,value,gradient_norm,step_norm,depth");
  write_names(out, run.variables);
  for (const Iterate& iterate : run.result.traces) {
    out.print("\n{},{}", iterate.start, iterate.iteration);
    write_numbers(
        out, std::array{iterate.value, iterate.gradient_norm, iterate.step_norm, iterate.depth});
    write_numbers(out, iterate.x);
  }
  out.write("\n");
}

void write_csv(Output& out, const FitRun& run, bool has_header) {
  std::vector<ResultColumn> columns = result_columns(run);
  std::erase_if(columns, [](const ResultColumn& column) { return !column.is_in_table; });
  if (has_header) {
    out.write("id");
    for (const ResultColumn& column : columns) write_names(out, {column.name});
    out.write("\n");
  }
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    out.write(csv_cell(run.id(fit)));
    for (const ResultColumn& column : columns) {
      if (column.text) {
        out.print(",{}", csv_cell(column.text(fit)));
      } else {
        write_numbers(out, std::array{column.number(fit)});
      }
    }
    out.write("\n");
  }
}

}  // namespace superlin::detail
