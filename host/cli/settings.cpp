#include "cli/settings.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/per_fit.hpp"
#include "engine/dispatch/module.hpp"
#include "io/table/values/number.hpp"

namespace superlin::cli {
namespace {

using namespace detail;
using Names = std::vector<std::string>;

constexpr std::size_t kDefaultStarts = 1000;

std::string example_path(const std::string& example) {
  const auto here = own_directory();
  Names known;
  for (const auto& directory : {here / "examples", here / SUPERLIN_EXAMPLES}) {
    std::error_code absent;
    for (const auto& entry : std::filesystem::directory_iterator(directory, absent)) {
      if (entry.path().extension() != ".formula") continue;
      if (entry.path().stem() == example) return entry.path();
      known.push_back(entry.path().stem());
    }
  }
  std::ranges::sort(known);
  refuse("--example {}: the examples are {}", printable(example),
         known.empty() ? "not installed" : list_names(known));
}

std::vector<double> by_rows(const std::vector<std::vector<double>>& columns) {
  std::vector<double> rows;
  for (std::size_t row = 0; row < columns[0].size(); ++row) {
    for (const auto& column : columns) rows.push_back(column[row]);
  }
  return rows;
}

/// A weight is 1 / sigma^2.
std::string sigma_for_weight(const std::string& weight) {
  if (!weight.starts_with("1/")) return fmt::format("1/sqrt({})", weight);
  const std::string variance = weight.substr(2), base = variance.substr(0, variance.find('^'));
  const bool is_name = base.find_first_of("+-*/() ") == std::string::npos;
  return !is_name                  ? fmt::format("1/sqrt({})", weight)
         : variance == base + "^2" ? fmt::format("abs({})", base)
                                   : fmt::format("sqrt({})", variance);
}

std::vector<double> read_weight(const Arguments& arguments, const std::string& text,
                                Session& session) {
  const Names items = split_list(text);
  if (arguments.command == "fit" && !items.empty() &&
      parse_number(items[0]).kind == ParsedNumber::unreadable && text != "-" &&
      !std::filesystem::exists(text))
    refuse(
        "--weight is the damping matrix of --exact, and '{}' is no number or file. To weight the "
        "points, give their standard deviations, as in --sigma \"{}\"",
        printable(text), printable(sigma_for_weight(text)));
  if (items.empty() || parse_number(items[0]).kind != ParsedNumber::unreadable) {
    std::vector<double> numbers;
    for (const std::string& item : items) numbers.push_back(parse_real(item, "--weight"));
    return numbers;
  }
  const Table table(session.read(text), {}, read_side_table_options(arguments));
  TableRequest request{.allow_missing = false};
  for (std::size_t column = 0; column < table.header().size(); ++column)
    request.columns.push_back(column);
  const TableData rows = table.read(request);
  session.note(rows.notes);
  return by_rows(rows.columns);
}

/// A variable that `start` gives may be absent from the table.
std::vector<double> read_start_table(const Table& table, const Names& variables,
                                     const std::vector<double>& start, Session& session) {
  // A start that an earlier run did not finish has empty cells.
  TableRequest request{.allow_missing = std::ranges::count(table.header(), "gradient_norm") > 0};
  std::vector<bool> present;
  for (std::size_t i = 0; i < variables.size(); ++i) {
    present.push_back(std::isnan(start[i]) || find_variable(table, variables[i]));
    if (!present.back()) continue;
    const auto found = find_variable(table, variables[i]);
    const std::size_t column = found ? *found : table.require(variables[i], "--starts-file");
    if (std::ranges::count(request.columns, column) > 0)
      refuse("{}: column {} matches two variables", table.name(), column + 1);
    request.columns.push_back(column);
  }
  if (request.columns.empty())
    refuse("{} has no column for any of {}", table.name(), list_names(variables));
  TableData data = table.read(request);
  session.note(data.notes);
  std::vector<std::vector<double>>& columns = data.columns;
  const std::size_t rows = columns[0].size();
  for (std::size_t i = 0; i < variables.size(); ++i) {
    if (!present[i]) columns.emplace(columns.begin() + static_cast<long>(i), rows, start[i]);
  }
  return by_rows(columns);
}

Starts read_starts(const Arguments& arguments, const Names& variables, const Limits& bounds,
                   Session& session) {
  Starts starts = read_sampling(arguments, variables);
  std::vector<double> start = read_start(arguments, variables, bounds);
  // The box sets the scale of hops, wherever they begin.
  const bool hops = arguments.text("--search") == "hop",
             has_points = arguments.has("--starts-file") ||
                          std::ranges::none_of(start, [](double x) { return std::isnan(x); });
  const bool samples =
      arguments.has("--starts") || (arguments.has("--box") && !(hops && has_points));
  if (const auto path = arguments.text("--starts-file")) {
    if (samples) refuse("--starts-file gives the starts, so --starts and --box cannot sample them");
    starts.points = read_start_table(
        Table(session.read(*path), {.names = variables}, read_table_options(arguments)), variables,
        start, session);
    return starts;
  }
  const auto missing = std::ranges::find_if(start, [](double x) { return std::isnan(x); });
  if (arguments.has("--start") && !samples) {
    if (missing != start.end())
      refuse("--start: the variable '{}' has no value",
             printable(variables[missing - start.begin()]));
    starts.points = std::move(start);
    return starts;
  }
  if (arguments.has("--start") && missing == start.end())
    refuse("--start gives every variable, which leaves --starts and --box nothing to sample");
  if (!samples && !arguments.has("--bounds")) {
    refuse("no start for {}: give --start {}=1,... or sample with --starts N --box LO:HI",
           list_names(variables), printable(variables[0]));
  }
  // Beside a box, --start gives the variables that are not sampled.
  auto [lower, upper] = read_ranges(arguments, "--box", variables);
  for (std::size_t i = 0; i < start.size(); ++i) {
    if (!std::isnan(start[i])) lower[i] = upper[i] = start[i];
  }
  starts.box = {std::move(lower), std::move(upper)};
  if (starts.count == 0 && !hops && !arguments.has("--budget") && !arguments.has("--time-limit"))
    starts.count = kDefaultStarts;
  return starts;
}

std::string take_bare_formula(Arguments& arguments, Session& session) {
  const auto example = arguments.text("--example"), file = arguments.text("--file");
  if (example && file) refuse("--example and --file both give the formula: choose one");
  if (example || file) {
    std::string formula = to_utf8(Input(session.read(example ? example_path(*example) : *file),
                                        read_side_table_options(arguments))
                                      .text());
    arguments.add_defaults(formula);
    return formula;
  }
  if (arguments.positional.empty())
    refuse("give a formula, or --file F; see superlin {} --help", arguments.command);
  std::string formula = arguments.positional.front();
  arguments.positional.erase(arguments.positional.begin());
  return formula;
}

Search read_search(const Arguments& arguments, Session& session) {
  if (arguments.count("--budget") == 0) refuse("--budget 0: it must be at least 1");
  return {static_cast<Strategy>(arguments.choice("--search", {"starts", "hop"}).value_or(0)),
          arguments.count("--budget").value_or(0), arguments.number("--target"),
          arguments.number("--time-limit"), [&session](double value) { session.show_best(value); }};
}

}  // namespace

std::string take_formula(Arguments& arguments, Session& session) {
  std::string formula = take_bare_formula(arguments, session);
  for (const std::string& constraint : arguments.each("--subject-to"))
    formula += "\nsubject to " + constraint;
  return formula;
}

Method parse_method(const std::string& text) {
  Names names;
  for (int i = 0; i <= static_cast<int>(Method::gradient); ++i)
    names.emplace_back(name(static_cast<Method>(i)));
  Arguments one;
  one.options["--method"] = text;
  return static_cast<Method>(one.choice("--method", names).value());
}

TableOptions read_side_table_options(const Arguments& arguments) {
  constexpr double kSeconds[] = {1, 60, 3600, 86400};
  const auto clock = arguments.choice("--clock", {"hm", "ms"});
  return {
      .decimal = static_cast<Decimal>(
          arguments.choice("--decimal", {"auto", "point", "comma"}).value_or(0)),
      .encoding = arguments.text("--encoding"),
      .prefers_utf8 = true,
      .time_unit = kSeconds[arguments.choice("--time-unit", {"s", "min", "h", "d"}).value_or(0)],
      .date_order = static_cast<DateOrder>(
          arguments.choice("--date-order", {"auto", "dmy", "mdy"}).value_or(0)),
      .clock = static_cast<Clock>(clock ? *clock + 1 : 0)};
}

TableOptions read_table_options(const Arguments& arguments) {
  TableOptions options = read_side_table_options(arguments);
  options.prefers_utf8 = false;
  options.sheet = arguments.text("--sheet");
  options.skip = arguments.count("--skip").value_or(0);
  options.columns = split_list(arguments.text("--columns").value_or(""));
  options.missing = split_list(arguments.text("--missing").value_or(""));
  for (std::string& word : options.missing) {
    if (word.size() > 2 && word.starts_with('"') && word.ends_with('"'))
      word = word.substr(1, word.size() - 2);
  }
  return options;
}

Solver read_solver(const Arguments& arguments, Session& session) {
  Solver solver;
  solver.exact = arguments.has("--exact");
  if (const auto weight = arguments.text("--weight"))
    solver.weight = read_weight(arguments, *weight, session);
  solver.horizon = arguments.count("--horizon").value_or(solver.horizon);
  solver.max_iterations = arguments.count("--max-iterations").value_or(solver.max_iterations);
  solver.tolerance = arguments.number("--tolerance");
  solver.gradient_tolerance = arguments.number("--gradient-tolerance");
  solver.device =
      static_cast<Device>(arguments.choice("--device", {"auto", "cpu", "cuda"}).value_or(0));
  solver.gpu_step = static_cast<GpuStep>(
      arguments.choice("--gpu-step", {"auto", "fused", "library"}).value_or(0));
  solver.precision =
      static_cast<Precision>(arguments.choice("--precision", {"double", "single"}).value_or(0));
  solver.threads = arguments.count("--threads").value_or(0);
  solver.progress = [&session](std::size_t done, std::size_t total) {
    return session.progress(done, total);
  };
  return solver;
}

Minimisation::Minimisation(std::string text, Arguments& arguments, Session& session)
    : formula(std::move(text)), objective(formula) {
  if (!arguments.positional.empty())
    refuse("unexpected argument '{}': give one formula, in quotes",
           printable(arguments.positional[0]));
  options.bounds = read_bounds(arguments, objective.variables());
  options.distinct =
      static_cast<Distinct>(arguments.choice("--distinct", {"point", "value"}).value_or(0));
  options.solver = read_solver(arguments, session);
  options.search = read_search(arguments, session);
  starts = read_starts(arguments, objective.variables(), options.bounds, session);
}

}  // namespace superlin::cli
