#include "io/table/fits/roles.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/adoption.hpp"
#include "io/table/fits/misspelling.hpp"
#include "io/table/values/number.hpp"
#include "io/table/values/unicode.hpp"
#include "model/ode/records.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostKeyPieces = 32;

bool contains(const auto& range, const auto& item) {
  return std::ranges::find(range, item) != range.end();
}

bool has_distribution(const Formula& formula) {
  return !formula.claims.empty() && formula.claims[0].kind == Claim::Kind::distribution;
}

/// Where the last statement is no equation, this is only a guess until the header is known.
std::string response_name(const Formula& formula) {
  if (formula.right == kNoNode && formula.claims.empty()) refuse("the model has no equation");
  if (formula.right == kNoNode) {
    const auto no_prior = std::ranges::find_if(formula.claims, [&](const Claim& claim) {
      return claim.family == Family::logpdf || !contains(formula.names, claim.name);
    });
    return (no_prior != formula.claims.end() ? *no_prior : formula.claims[0]).name;
  }
  if (formula.left == kNoNode) return "y";
  for (const NodeId id : formula.graph.reachable({&formula.left, 1})) {
    if (formula.graph[id].op == Op::variable) return formula.names[formula.graph[id].index()];
  }
  refuse("the left of '=' must name the response");
}

/// Where each piece of a comma list ends.
std::vector<std::size_t> piece_ends(const std::string& list) {
  std::vector<std::size_t> ends;
  for (std::size_t at = 0; (at = list.find(',', at)) != list.npos;) ends.push_back(at++);
  if (ends.size() >= kMostKeyPieces)
    refuse("--by has columns past the limit of {}", kMostKeyPieces);
  ends.push_back(list.size());
  return ends;
}

/// As A and B are, or A1 and A2, or A1 and B1.
bool are_neighbours(std::string_view a, std::string_view b) {
  const auto stem = [](std::string_view name) {
    return name.substr(0, name.find_last_not_of("0123456789") + 1);
  };
  if (a == b || a.empty() || b.empty()) return false;
  if (stem(a) == stem(b)) return stem(a) != a && stem(b) != b;
  return stem(a).size() == 1 && a.substr(1) == b.substr(1) && std::abs(a[0] - b[0]) == 1;
}

class Matcher {
 public:
  Matcher(const Table& table, const ModelNames& model, const FitColumns& columns)
      : table_(table), header_(table.header()), model_(model), columns_(columns) {}

  Roles run() {
    if (columns_.by) roles_.keys = key_columns(table_, *columns_.by);
    if (columns_.sigma) find_sigma(*columns_.sigma);
    if (columns_.sigma_x) roles_.sigma_x = table_.require(*columns_.sigma_x, "--sigma-x");
    match(false);
    // "t (s)" serves for t only where nothing else does, as "tau (s)" may be no data.
    if (roles_.predictors.empty() || has_only_chance_match()) match(true);
    if (!roles_.response && model_.axis_column && !columns_.wide && roles_.copies.empty())
      roles_.response = column_of(model_.response, true);
    if (!roles_.response) release_curves();
    if (roles_.predictors.empty() && !has_distribution(model_.formula))
      require_no_predictor_meant();
    for (const std::string& name : model_.further_responses)
      roles_.further_response_columns.push_back(*column_of(name, !table_.find(name)));
    if (!roles_.response && (columns_.by || !model_.further_responses.empty() ||
                             (roles_.predictors.empty() && !columns_.wide))) {
      if (!columns_.wide) refuse_absent(model_.response, "the response");
      refuse("--wide and --by describe different tables: give one or the other");
    }
    find_sigma_columns();
    find_other_models_columns();
    if (roles_.response) refuse_unfitted_definitions();
    warn_of_unused_time();
    if (roles_.response) warn_of_slips();
    return std::move(roles_);
  }

 private:
  [[nodiscard]] bool is_assigned(const std::string& name) const {
    return contains(columns_.parameters, name);
  }

  /// A column that one name matches exactly is not also another name's, in another case.
  [[nodiscard]] std::optional<std::size_t> column_of(const std::string& name,
                                                     bool without_units) const {
    if (model_.axis_column && name == model_.axis) return model_.axis_column;
    const auto exact = std::ranges::find(header_, name);
    if (exact != header_.end()) return exact - header_.begin();
    if (name != model_.response && is_assigned(name)) return std::nullopt;
    const std::string folded = fold_case(name);
    std::optional<std::size_t> found;
    for (std::size_t column = 0; column < header_.size(); ++column) {
      const std::string_view own = without_units ? without_unit(header_[column]) : header_[column];
      if (fold_case(own) != folded || contains(model_.names, std::string(own)) != (own == name))
        continue;
      if (found && header_[*found] != header_[column])
        refuse(
            "{}, line {}: '{}' is ambiguous, as it matches both column {} and column {}; --columns "
            "renames them",
            table_.name(), table_.header_line(), printable(name), *found + 1, column + 1);
      if (!found) found = column;
    }
    for (const std::string& other : model_.names) {
      if (found && other != name && fold_case(other) == folded &&
          without_unit(header_[*found]) != name)
        refuse("{}: column '{}' could be '{}' or '{}'", table_.name(), printable(header_[*found]),
               printable(name), printable(other));
    }
    return found;
  }

  void match(bool without_units) {
    roles_.predictors.clear(), roles_.predictor_columns.clear();
    if (!columns_.wide) roles_.response = column_of(model_.response, without_units);
    for (const std::string& name : model_.names) {
      const auto column = name == model_.response || contains(model_.further_responses, name)
                              ? std::nullopt
                              : column_of(name, without_units);
      // The column of standard deviations is no predictor, even where a width is called sigma too.
      if (!column || column == roles_.sigma) continue;
      roles_.predictors.push_back(name);
      roles_.predictor_columns.push_back(*column);
    }
    if (roles_.predictors.empty() && !without_units) return;
    find_copies();
  }

  /// As where a wide table's curve H matches h, and so hides the predictor "dose (nM)".
  [[nodiscard]] bool has_only_chance_match() const {
    const std::size_t column = roles_.predictor_columns[0];
    return !roles_.response && roles_.predictors.size() == 1 && roles_.copies.empty() &&
           column > 0 && header_[column] != roles_.predictors[0] && !is_axis_name(header_[column]);
  }

  /// A number names a column only where there is no header, and columns go by their numbers.
  void find_sigma(const std::string& text) {
    if (!columns_.sigma_names) roles_.sigma = table_.require(text, "--sigma");
    if (text != model_.response &&
        (parse_number(text).kind == ParsedNumber::unreadable || table_.header_line() == 0))
      roles_.sigma = table_.find(text);
  }

  void find_sigma_columns() {
    if (roles_.sigma || !columns_.sigma_names) return;
    for (const std::string& name : *columns_.sigma_names) {
      if (name != model_.response && !contains(roles_.predictors, name))
        roles_.further_columns[name] = table_.require(name, "--sigma");
    }
  }

  void find_other_models_columns() {
    if (!columns_.other_names.empty() && !roles_.response && roles_.predictors.empty())
      refuse(
          "in a wide table, the main model must be one that has the predictor, and not --versus");
    for (const std::string& name : columns_.other_names) {
      if (!roles_.response || contains(model_.names, name)) continue;
      auto column = column_of(name, false);
      if (!column && roles_.predictors.empty()) column = column_of(name, true);
      if (column && is_free(*column)) roles_.further_columns[name] = *column;
    }
  }

  void refuse_unfitted_definitions() const {
    for (std::size_t column = 0; column < header_.size(); ++column) {
      const std::string name(without_unit(header_[column]));
      if (is_free(column) && column != roles_.sigma_x && column != model_.axis_column &&
          (contains(model_.intermediates, name) ||
           contains(model_.intermediates, header_[column])) &&
          !roles_.further_columns.contains(name) && !contains(columns_.constants, name))
        refuse(
            "'{0}' is a definition that is used later, so the column {0} of {1} would not be "
            "fitted: rename the definition, or add '{0} ~ normal({0})' to fit the column too",
            printable(name), table_.name());
    }
  }

  /// A predictor that comes again has curves of its own. Any other name that does is ambiguous.
  void find_copies() {
    for (std::size_t column = 0; column < header_.size() && roles_.predictors.size() == 1;
         ++column) {
      const std::size_t first = roles_.predictor_columns[0];
      if (column > first + 1 && column + 1 < header_.size() && !columns_.by &&
          is_copy_of(header_[column], header_[first]))
        roles_.copies.push_back(column);
    }
    if (!roles_.copies.empty()) return roles_.response.reset();
    for (const std::size_t column : roles_.predictor_columns)
      (void)table_.find(header_[column], false);
    if (roles_.response) (void)table_.find(header_[*roles_.response], false);
  }

  [[nodiscard]] bool is_free(std::size_t column) const {
    return !contains(roles_.predictor_columns, column) && column != roles_.sigma &&
           column != roles_.response && !contains(roles_.keys, column) &&
           table_.has_numbers(column) && !header_[column].empty();
  }

  /// Whether the column that a name matches is one of a row of curves such as A, B and C.
  [[nodiscard]] bool is_curve(std::size_t k, std::size_t leader) const {
    const std::size_t own = roles_.predictor_columns[k];
    const bool is_exact = header_[own] == roles_.predictors[k];
    if (is_exact && is_assigned(roles_.predictors[k])) return true;
    bool has_other_curve = false;
    for (std::size_t column = 0; column < header_.size(); ++column) {
      has_other_curve = has_other_curve || is_free(column);
      if (!is_exact && is_free(column) && header_[own].size() + header_[column].size() == 2)
        return true;
      if (column == leader || !are_neighbours(header_[own], header_[column])) continue;
      const bool from_a =
          header_[own][0] <= 'C' || (header_[own][0] >= 'a' && header_[own][0] <= 'c');
      if (from_a || (!is_exact && is_free(column))) return true;
    }
    return !has_other_curve;
  }

  /// In a wide table, a curve's name may by chance be a parameter's.
  void release_curves() {
    if (roles_.predictors.size() < 2) return;
    const auto rank = [&](std::size_t k) {
      return std::pair(!is_axis_name(roles_.predictors[k]), roles_.predictor_columns[k]);
    };
    std::size_t leader = 0;
    for (std::size_t k = 1; k < roles_.predictors.size(); ++k)
      leader = rank(k) < rank(leader) ? k : leader;
    std::vector<std::string> names;
    std::vector<std::size_t> kept;
    for (std::size_t k = 0; k < roles_.predictors.size(); ++k) {
      if (k != leader && is_curve(k, roles_.predictor_columns[leader])) continue;
      const std::string& name = names.emplace_back(roles_.predictors[k]);
      const std::string& column = header_[kept.emplace_back(roles_.predictor_columns[k])];
      if (k != leader && name != without_unit(column) && name != column &&
          !model_.formula.called.contains(name))
        refuse(
            "{0}: column {1} could be a curve, or the data of '{2}': --start {2}=... makes it a "
            "curve, and writing {1} in the formula makes it data",
            table_.name(), printable(column), printable(name));
    }
    roles_.predictors = names;
    roles_.predictor_columns = kept;
    if (kept.size() == 1 && roles_.copies.empty()) find_copies();
  }

  /// The first that have no role.
  [[nodiscard]] std::vector<std::string> free_columns() const {
    constexpr std::size_t kMostCompared = 100;
    std::vector<std::string> names;
    for (std::size_t column = 0; column < std::min(header_.size(), kMostCompared); ++column) {
      if (is_free(column)) names.push_back(header_[column]);
    }
    return names;
  }

  [[noreturn]] void refuse_absent(const std::string& name, std::string_view what) const {
    const std::optional<LikelySlip> slip = likely_slip({name}, free_columns());
    std::vector<std::string> renamed = header_;
    for (std::size_t column = 0; column < header_.size(); ++column) {
      if (!is_free(column) || contains(renamed, name) || (slip && slip->column != header_[column]))
        continue;
      renamed[column] = name;
      renamed.resize(column + 1);
    }
    std::string example;
    for (const std::string& own : renamed)
      example += (example.empty() ? "" : ",") + (own.empty() ? "_" : printable(own));
    refuse(
        "{}, line {}: there is no column '{}' for {}{} The columns are {}. Write a column's name "
        "in the formula, or rename them in order, as in --columns \"{:.60}\"",
        table_.name(), table_.header_line(), printable(name), what,
        slip ? fmt::format(": did you mean '{}'?", printable(slip->column)) : ".",
        list_names(header_), example);
  }

  /// Those that are neither data nor given a value by an option.
  [[nodiscard]] std::vector<std::string> open_names() const {
    std::vector<std::string> open;
    for (const std::string& name : model_.names) {
      if (name != model_.response && !is_assigned(name) && !contains(roles_.predictors, name) &&
          !contains(model_.further_responses, name))
        open.push_back(name);
    }
    return open;
  }

  /// A model of no column is the same for every row, which only one parameter can describe.
  void require_no_predictor_meant() const {
    const std::vector<std::string> open = open_names(), free = free_columns();
    const std::size_t parameters = model_.names.size() - 1;
    if (open.empty() || (parameters == 1 && model_.axis.empty())) return;
    if (!model_.axis.empty()) refuse_absent(model_.axis, "the predictor");
    if (const auto slip = likely_slip(open, free)) refuse_absent(slip->name, "the predictor");
    if (open.size() == 1) refuse_absent(open[0], "the predictor");
    refuse(
        "{}, line {}: none of the names {} is a column, so the model has no predictor. One of them "
        "is probably misspelt{}; the columns are {}. Write a column's name in the formula, or "
        "rename them with --columns",
        table_.name(), table_.header_line(), list_names(open),
        free.empty() ? "" : fmt::format(", and meant for '{}'", printable(free[0])),
        list_names(header_));
  }

  /// Beside another predictor, a misspelt column would silently become a parameter.
  void warn_of_slips() {
    const std::vector<std::string> free = free_columns();
    for (const std::string& name : open_names()) {
      for (const std::string& column : free) {
        if (are_spelt_alike(name, column) && !roles_.further_columns.contains(column))
          roles_.notes.push_back(fmt::format(
              "warning: {} is a parameter, as no column has that name: did you mean {}?",
              printable(name), printable(column)));
      }
    }
  }

  void warn_of_unused_time() {
    if (model_.axis.empty() || contains(roles_.predictors, model_.axis)) return;
    for (std::size_t column = 0; column < header_.size(); ++column) {
      if (!is_free(column) || !is_axis_name(without_unit(header_[column]))) continue;
      if (lower_ascii(model_.axis) != "t" || !contains(roles_.predictors, "x"))
        refuse_absent(
            model_.axis,
            fmt::format("what looks like a predictor (--start {}=... makes it a parameter)",
                        model_.axis));
      roles_.notes.push_back(fmt::format("warning: {} is a parameter, and not the column {}",
                                         model_.axis, printable(header_[column])));
    }
  }

  const Table& table_;
  const std::vector<std::string>& header_;
  const ModelNames& model_;
  const FitColumns& columns_;
  Roles roles_;
};

}  // namespace

ModelNames::ModelNames(std::string_view formula_text, const FitColumns& columns)
    : text(formula_text), formula(read_formula(text, FormulaKind::model, columns.curves)) {
  response = response_name(formula);
  names = formula.names;
  if (!contains(names, response)) names.push_back(response);
  std::vector<std::string> open, axes;
  for (const std::string& name : names) {
    if (name == response || contains(columns.parameters, name)) continue;
    open.push_back(name);
    if (is_axis_name(name)) axes.push_back(name);
  }
  if (axes.size() > 1) std::erase_if(axes, [](const std::string& name) { return name != "t"; });
  if (axes.size() == 1) axis = axes[0];
  if (axes.empty() && formula.needs_axis) axis = "t";
  if (axes.empty() && open.size() == 1 && names.size() > 2 && !columns.parameters.empty() &&
      columns.transposed)
    axis = open[0];

  wanted = {.names = names, .response = response, .is_transposed = columns.transposed};
  for (const Claim& claim : formula.claims) {
    if (claim.kind != Claim::Kind::used_definition && !contains(wanted.names, claim.name))
      wanted.names.push_back(claim.name);
  }
  if (formula.needs_axis && !contains(names, axis))
    wanted.names.insert(wanted.names.end(), {"t", "time"});
  for (const auto& column : {columns.sigma, columns.sigma_x, columns.axis}) {
    if (column && parse_number(*column).kind == ParsedNumber::unreadable &&
        !contains(wanted.names, *column))
      wanted.names.push_back(*column);
  }
  for (const std::string& name : columns.other_names) {
    if (!contains(wanted.names, name)) wanted.names.push_back(name);
  }
  if (columns.sigma_names)
    std::ranges::copy(*columns.sigma_names, std::back_inserter(wanted.names));
  if (!axis.empty() && !columns.by) wanted.default_columns = {axis, response};
  if (!columns.by) return;
  const std::vector<std::size_t> ends = piece_ends(*columns.by);
  for (std::size_t first = 0, begin = 0; first < ends.size(); begin = ends[first++] + 1) {
    for (std::size_t last = first; last < ends.size(); ++last)
      wanted.ids.push_back(columns.by->substr(begin, ends[last] - begin));
  }
}

void ModelNames::find_axis(const Table& table, const FitColumns& columns) {
  if (columns.axis && !formula.needs_axis)
    refuse("--axis is for a model with a measured curve, an operator or an ODE");
  if (!formula.needs_axis || columns.transposed) return;
  const std::vector<std::string>& header = table.header();
  for (const std::string& name : header) {
    const auto is_it = [&](const std::string& own) { return fold_case(own) == fold_case(name); };
    if (formula.has_doses && is_record_flag(name) && std::ranges::none_of(names, is_it))
      names.push_back(name);
  }
  if (columns.axis) axis_column = table.require(*columns.axis, "--axis");
  // An exact t comes first, as T may be a temperature.
  for (const bool any_case : {false, true}) {
    for (std::size_t column = 0; column < header.size() && !axis_column; ++column) {
      const std::string name(any_case ? lower_ascii(without_unit(header[column]))
                                      : without_unit(header[column]));
      if ((name == "t" && (!any_case || !table.find("time"))) || name == "time")
        axis_column = column;
    }
  }
  if (!axis_column) return;
  const std::string own(without_unit(header[*axis_column]));
  const auto in_formula = std::ranges::find_if(
      names, [&](const std::string& name) { return name == header[*axis_column] || name == own; });
  const auto like_time = std::ranges::find_if(names, [&](const std::string& name) {
    return !contains(columns.parameters, name) && !table.find(name, false) &&
           (name == "t" || fold_case(name) == fold_case(own));
  });
  axis = in_formula != names.end() ? *in_formula : like_time != names.end() ? *like_time : own;
  std::erase(names, axis);
  names.insert(names.begin(), axis);
}

void ModelNames::settle(const Table& table, const FitColumns& columns) {
  find_axis(table, columns);
  std::vector<std::string> found;
  for (const Claim& claim : formula.claims) {
    const bool is_column = std::ranges::any_of(table.header(), [&](const std::string& column) {
      const bool is_loose =
          claim.kind == Claim::Kind::distribution && !contains(formula.names, claim.name);
      return column != columns.sigma && column != columns.by &&
             (without_unit(column) == claim.name || column == claim.name ||
              (is_loose && fold_case(column) == fold_case(claim.name)));
    });
    if (!is_column || contains(found, claim.name) ||
        (formula.right != kNoNode && claim.name == response) || columns.wide)
      continue;
    (claim.kind == Claim::Kind::used_definition ? intermediates : found).push_back(claim.name);
  }
  if (formula.right == kNoNode && !found.empty()) {
    if (!contains(formula.names, response)) std::erase(names, response);
    response = found[0];
    found.erase(found.begin());
    if (!contains(names, response)) names.push_back(response);
  } else if (formula.right == kNoNode && response != "y" && !columns.wide && !columns.transposed) {
    if (has_distribution(formula)) refuse_idle_prior(response);
    refuse("no state or equation of the model is named after a column; the columns are {}",
           list_names(table.header()));
  }
  further_responses = std::move(found);
  for (const std::string& name : further_responses) {
    if (!contains(names, name)) names.push_back(name);
  }
}

Model ModelNames::model(const std::vector<std::string>& predictors,
                        const FitColumns& columns) const {
  if (further_responses.empty() && !formula.has_stages && columns.random.empty() &&
      columns.correlated.empty())
    return {text, predictors, response};
  ModelInputs inputs{predictors,     {response},     axis_column ? axis : "",
                     columns.curves, columns.random, columns.correlated};
  inputs.responses.insert(inputs.responses.end(), further_responses.begin(),
                          further_responses.end());
  return Model::of(text, inputs);
}

Roles assign_roles(const Table& table, const ModelNames& model, const FitColumns& columns) {
  return Matcher(table, model, columns).run();
}

std::vector<std::size_t> key_columns(const Table& table, const std::string& by) {
  const std::vector<std::size_t> ends = piece_ends(by);
  std::vector<std::size_t> keys;
  // The longest run of pieces that is a column's name is not split.
  for (std::size_t first = 0, begin = 0; first < ends.size(); begin = ends[first++] + 1) {
    std::size_t last = ends.size() - 1;
    while (last > first && !table.find(by.substr(begin, ends[last] - begin))) --last;
    const std::size_t column = table.require(by.substr(begin, ends[last] - begin), "--by");
    if (!contains(keys, column)) keys.push_back(column);
    first = last;
  }
  return keys;
}

bool is_copy_of(std::string_view name, std::string_view original) {
  // R numbers the first of them too.
  original = original.substr(0, original.find("..."));
  if (!name.starts_with(original)) return false;
  name.remove_prefix(original.size());
  return name.empty() ||
         (name.size() > 1 && name[0] == '.' && name.find_first_not_of(".0123456789") == name.npos);
}

}  // namespace superlin::detail
