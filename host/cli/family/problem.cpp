#include "cli/family/problem.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/per_fit.hpp"
#include "cli/settings.hpp"
#include "control/solve.hpp"
#include "minimize/family.hpp"

namespace superlin::cli {
namespace {

using namespace detail;
using Names = std::vector<std::string>;

/// A state is no variable, so its bounds become constraints along the path. Takes them out of the
/// arguments, and returns those statements.
std::string take_state_bounds(Arguments& arguments, const Names& states) {
  std::string kept, statements;
  for (const std::string& item : split_list(arguments.text("--bounds").value_or(""))) {
    const std::string name(trim(std::string_view(item).substr(0, item.rfind('='))));
    if (std::ranges::none_of(states, [&](const std::string& state) {
          return state == name || state.starts_with(name + '[');
        })) {
      kept += item + ',';
      continue;
    }
    Arguments own;
    own.options["--bounds"] = item;
    const auto [lower, upper] = read_ranges(own, "--bounds", states);
    for (std::size_t i = 0; i < states.size(); ++i) {
      if (std::isfinite(lower[i]))
        statements += fmt::format("\nsubject to {} >= {}", states[i], lower[i]);
      if (std::isfinite(upper[i]))
        statements += fmt::format("\nsubject to {} <= {}", states[i], upper[i]);
    }
  }
  if (arguments.has("--bounds")) arguments.options["--bounds"] = kept;
  return statements;
}

/// A column may have a unit after its name, or be in another case, unless the name is known to be
/// a variable or another name is exactly that column's.
std::optional<std::size_t> column_for(const Table& table, const std::string& name,
                                      const Names& all_names, const Names& assigned) {
  if (const auto exact = table.find(name, false)) return exact;
  if (std::ranges::count(assigned, name) > 0) return std::nullopt;
  const Names& header = table.header();
  const auto has_unit = [&](const std::string& own) { return without_unit(own) == name; };
  if (std::ranges::count_if(header, has_unit) == 1)
    return std::ranges::find_if(header, has_unit) - header.begin();
  const auto found = table.find(name);
  return found && std::ranges::count(all_names, header[*found]) == 0 ? found : std::nullopt;
}

}  // namespace

FamilyProblem::FamilyProblem(Arguments& arguments, Session& session, const std::string& written) {
  if (arguments.positional.size() > 1)
    refuse("unexpected argument '{}': give one formula, in quotes, and one table",
           printable(arguments.positional[1]));
  std::string formula = written;
  state(formula);
  if (control_) formula += take_state_bounds(arguments, control_->states());
  if (!arguments.positional.empty()) read_table(arguments, session);
  if (!constants_.empty() || formula != written) state(formula);
  options_.solver = read_solver(arguments, session);
  options_.solver.method = parse_method(arguments.text("--method").value_or("ocp1"));
  options_.sensitivities = arguments.has("--sensitivities");
  options_.depth = arguments.count("--depth").value_or(0);
  read_starts_and_bounds(arguments, session);
}

void FamilyProblem::state(const std::string& formula) {
  if (ControlProblem::is_stated_by(formula)) {
    control_.emplace(formula, constants_);
  } else {
    objective_.emplace(formula, constants_);
  }
}

const Names& FamilyProblem::variables() const {
  return control_ ? control_->variables() : objective_->variables();
}

void FamilyProblem::read_table(const Arguments& arguments, Session& session) {
  const Names names(
      variables().begin() + static_cast<std::ptrdiff_t>(control_ ? control_->controls() : 0),
      variables().end());
  const Names by = split_list(arguments.text("--by").value_or("")),
              assigned = assigned_names(arguments);
  const Table table(session.read(arguments.positional[0]), {.names = names, .ids = by},
                    read_table_options(arguments));
  TableRequest request;
  for (const std::string& name : names) {
    const auto column = column_for(table, name, names, assigned);
    if (!column) continue;
    if (std::ranges::count(assigned, name) > 0)
      refuse("'{}' is a column of {}, and so a constant: it takes no start, box or bounds",
             printable(name), table.name());
    constants_.push_back(name), request.columns.push_back(*column);
  }
  if (constants_.empty())
    refuse("{} has no column for any of the formula's free names{}; its columns are {}",
           table.name(), names.empty() ? "" : ", " + list_names(names), list_names(table.header()));
  for (const std::string& name : by) request.ids.push_back(table.require(name, "--by"));
  TableData data = table.read(request);
  session.note(data.notes);
  columns_ = std::move(data.columns), date_origin_ = data.date_origin;
  for (std::size_t k = 0; k < by.size(); ++k) keys_.push_back({by[k], std::move(data.keys[k])});
  // A misspelt column would otherwise pass for a free parameter, which needs no start.
  Names free;
  std::ranges::copy_if(names, std::back_inserter(free), [&](const std::string& name) {
    return std::ranges::count(constants_, name) + std::ranges::count(assigned, name) == 0;
  });
  if (control_ && !free.empty() && !arguments.has("--starts-file"))
    session.note(fmt::format("warning: {} has no column for {}, which the solver is free to choose",
                             table.name(), list_names(free)));
}

void FamilyProblem::read_starts_and_bounds(const Arguments& arguments, Session& session) {
  const Names& names = variables();
  options_.bounds = read_bounds(arguments, names);
  starts_ = read_sampling(arguments, names);
  std::vector<double> points = read_start(arguments, names, options_.bounds);
  Names ids;
  if (arguments.has("--bounds-file") || arguments.has("--starts-file")) {
    for (std::size_t row = 0; row < rows(); ++row) ids.push_back(id(row));
  }
  const RowIds owners{ids, keys_, date_origin_};
  if (const auto path = arguments.text("--bounds-file"))
    read_bounds_file(arguments, session, session.read(*path), owners, names, options_.bounds);
  if (const auto path = arguments.text("--starts-file")) {
    points = read_per_fit(arguments, session, session.read(*path), owners, names, points);
    if (points.empty())
      refuse("{} has no column for any of the variables {}", printable(*path), list_names(names));
  }
  starts_.points = std::move(points);
  // A bad row is refused now, and by its number in the whole table.
  FamilyInputs(names, 0, {}, starts_, options_, {}, !control_);
}

std::string FamilyProblem::id(std::size_t row) const {
  std::string joined = keys_.empty() ? std::to_string(row + 1) : "";
  for (const FitKey& key : keys_)
    joined.append(&key == keys_.data() ? "" : "/").append(key.of(row));
  return joined;
}

std::size_t FamilyProblem::numbers_in_a_row() const {
  const std::size_t nodes = control_ ? control_->intervals() + 1 : 1;
  const std::size_t others =
      control_ ? control_->states().size() + ControlAccess::of(*control_).constraints.size()
               : FunctionAccess::of(*objective_).constraints.size();
  const std::size_t each = 1 + (options_.sensitivities ? constants_.size() : 0);
  return 4 + constants_.size() + nodes * (others + variables().size() * each);
}

Solutions FamilyProblem::solve(std::size_t first, std::size_t count, const Context& context) const {
  const std::size_t n = variables().size();
  std::vector<double> constants;
  constants.reserve(count * columns_.size());
  for (std::size_t row = first; row < first + count; ++row) {
    for (const std::vector<double>& column : columns_) constants.push_back(column[row]);
  }
  const auto part_of = [&](const Numbers& all) {
    return Numbers(all.view().size() > n ? all.view().subspan(first * n, count * n) : all.view());
  };
  const Starts starts{part_of(starts_.points), starts_.count, starts_.box,
                      starts_.sampler,         starts_.seed,  starts_.log_scale};
  SolveOptions options{{part_of(options_.bounds.lower), part_of(options_.bounds.upper)},
                       options_.sensitivities,
                       options_.solver,
                       false,
                       options_.depth};
  options.solver.progress = [&](std::size_t done, std::size_t of) {
    return options_.solver.progress(first + count * done / std::max<std::size_t>(of, 1), rows());
  };
  return control_
             ? run_control(ControlAccess::of(*control_), constants, starts, options, {}, context)
             : run_family(FunctionAccess::of(*objective_), constants, starts, options, context);
}

FamilyRun FamilyProblem::describe() const {
  FamilyRun run;
  run.variables = variables(), run.constants = constants_;
  run.has_table = !columns_.empty(), run.has_sensitivities = options_.sensitivities;
  run.id = [this](std::size_t row) { return id(row); };
  run.constant = [this](std::size_t row, std::size_t k) { return columns_[k][row]; };
  if (!control_) return run;
  run.states = control_->states();
  run.controls = control_->controls(), run.intervals = control_->intervals();
  return run;
}

}  // namespace superlin::cli
