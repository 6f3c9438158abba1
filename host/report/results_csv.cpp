// Results as --out and --trace write them.
#include <cmath>

#include "report/results.hpp"
#include "table/values/number.hpp"

namespace superlin::detail {
namespace {

/// A leading apostrophe keeps a spreadsheet from running the cell as a formula.
std::string cell(std::string_view text) {
  const bool formula =
      text.find_first_of("=+-@\t\r") == 0 && parse_number(text).kind == ParsedNumber::unreadable;
  if (!formula && text.find_first_of(",;\"\t\r\n#") == std::string_view::npos &&
      text.find_first_of("%/") != 0)
    return std::string(text);
  std::string quoted = formula ? "\"'" : "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

void write_names(Output& out, const std::vector<std::string>& names, std::string_view suffix = {}) {
  for (const std::string& name : names) out.print(",{}", cell(name + std::string(suffix)));
}

/// NaN is an empty cell.
void write_numbers(Output& out, std::span<const double> numbers) {
  for (const double number : numbers) {
    if (std::isnan(number)) {
      out.write(",");
    } else {
      out.print(",{}", number);
    }
  }
}

}  // namespace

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

void write_csv(Output& out, const FitRun& run) {
  const auto& names = run.table.model.parameters();
  const FitResult& result = run.result;
  out.write("id,status");
  write_names(out, names);
  write_names(out, names, "_error");
  out.write(",rss,dof,iterations");
  // One key is the id itself.
  const std::span keys(run.table.keys.data(),
                       run.table.keys.size() > 1 ? run.table.keys.size() : 0);
  for (const FitKey& key : keys) out.print(",{}", cell(key.name));
  out.write("\n");
  for (std::size_t i = 0; i < result.status.size(); ++i) {
    out.print("{},{}", cell(run.table.ids[i]), name(result.status[i]));
    write_numbers(out, std::span(result.parameters).subspan(i * names.size(), names.size()));
    write_numbers(out, std::span(result.standard_errors).subspan(i * names.size(), names.size()));
    write_numbers(out, {&result.rss[i], 1});
    out.print(",{},{}", result.dof[i], result.iterations[i]);
    for (const FitKey& key : keys) out.print(",{}", cell(key.of(i)));
    out.write("\n");
  }
}

}  // namespace superlin::detail
