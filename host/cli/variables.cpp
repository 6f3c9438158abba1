#include "cli/variables.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::cli {
namespace {

using namespace detail;
using Names = std::vector<std::string>;

/// "x" names x, or every x[i].
std::vector<std::size_t> find_variables(std::string_view name, const Names& variables,
                                        std::string_view option) {
  std::vector<std::size_t> found;
  const std::string family = std::string(name) + '[';
  for (std::size_t i = 0; i < variables.size(); ++i) {
    if (variables[i] == name) return {i};
    if (name.empty() || variables[i].starts_with(family)) found.push_back(i);
  }
  if (found.empty())
    refuse("{}: '{}' is not a variable; the variables are {}", option, printable(name),
           list_names(variables));
  return found;
}

std::pair<std::string_view, std::string_view> split_assignment(std::string_view item) {
  const std::size_t equals = item.rfind('=');
  if (equals == std::string_view::npos) return {{}, item};
  return {trim(item.substr(0, equals)), item.substr(equals + 1)};
}

/// Calls `assign(variable, text)` for each "name=text". An item without a name is for all.
template <class Assign>
void for_assignments(const Arguments& arguments, std::string_view option, const Names& variables,
                     Assign assign) {
  const Names items = split_list(arguments.text(option).value_or(""));
  for (std::size_t k = 0; k < items.size(); ++k) {
    const auto [name, value] = split_assignment(items[k]);
    if (name.empty() && k > 0)
      refuse("{} {}: '{}' needs a name, as in {}={}", option, printable(*arguments.text(option)),
             printable(value), printable(variables[0]), printable(value));
    for (const std::size_t i : find_variables(name, variables, option)) assign(i, value);
  }
}

double finite_real(std::string_view text, std::string_view option) {
  const double value = parse_real(text, option);
  if (!std::isfinite(value)) refuse("{}: '{}' must be finite", option, printable(text));
  return value;
}

}  // namespace

Names split_list(std::string_view text) {
  Names items(1);
  int depth = 0;
  for (const char c : text) {
    depth += (c == '[') - (c == ']');
    if (c == ',' && depth <= 0) {
      items.emplace_back();
    } else {
      items.back() += c;
    }
  }
  for (std::string& item : items) item = std::string(trim(item));
  std::erase(items, "");
  return items;
}

Names assigned_names(const Arguments& arguments) {
  Names names;
  for (const char* option : {"--start", "--box", "--bounds", "--fix", "--set"}) {
    for (const std::string& item : split_list(arguments.text(option).value_or("")))
      names.emplace_back(split_assignment(item).first);
  }
  for (const char* option : {"--shared", "--random"}) {
    for (const std::string& name : split_list(arguments.text(option).value_or("")))
      names.emplace_back(trim(name.substr(0, name.find(':'))));
  }
  return names;
}

std::pair<std::vector<double>, std::vector<double>> read_ranges(const Arguments& arguments,
                                                                std::string_view option,
                                                                const Names& variables) {
  std::vector<double> lower(variables.size(), -HUGE_VAL), upper(variables.size(), HUGE_VAL);
  for_assignments(arguments, option, variables, [&](std::size_t i, std::string_view range) {
    const std::size_t colon = range.find(':');
    if (colon == std::string_view::npos) refuse("{}: '{}' must be LO:HI", option, printable(range));
    const auto side = [&](std::string_view text, double open) {
      return trim(text).empty() ? open : parse_real(text, option);
    };
    lower[i] = side(range.substr(0, colon), -HUGE_VAL);
    upper[i] = side(range.substr(colon + 1), HUGE_VAL);
    if (lower[i] > upper[i])
      refuse("{} {}={}: the lower side must not be above the upper", option,
             printable(variables[i]), range);
  });
  return {lower, upper};
}

Limits read_bounds(const Arguments& arguments, const Names& variables) {
  auto ranges = read_ranges(arguments, "--bounds", variables);
  for_assignments(arguments, "--fix", variables, [&](std::size_t i, std::string_view value) {
    ranges.first[i] = ranges.second[i] = finite_real(value, "--fix");
  });
  return {std::move(ranges.first), std::move(ranges.second)};
}

std::vector<double> read_start(const Arguments& arguments, const Names& variables,
                               const Limits& bounds) {
  std::vector<double> start(variables.size(), std::nan(""));
  for_assignments(arguments, "--start", variables, [&](std::size_t i, std::string_view value) {
    start[i] = finite_real(value, "--start");
  });
  for (std::size_t i = 0; i < start.size(); ++i) {
    if (bounds.lower.view()[i] == bounds.upper.view()[i]) start[i] = bounds.lower.view()[i];
  }
  return start;
}

std::vector<double> read_set_values(const Arguments& arguments, const Names& variables) {
  std::vector<double> values(variables.size(), std::nan(""));
  // A formula file's own start serves where nothing is set.
  for (const char* option : {"--start", "--fix", "--set"})
    for_assignments(arguments, option, variables, [&](std::size_t i, std::string_view value) {
      values[i] = finite_real(value, option);
    });
  Names open;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (std::isnan(values[i])) open.push_back(variables[i]);
  }
  if (!open.empty())
    refuse("give a value to {}, as in --set {}=1", list_names(open), printable(open[0]));
  return values;
}

Starts read_sampling(const Arguments& arguments, const Names& variables) {
  Starts starts;
  if (arguments.count("--starts") == 0U) refuse("--starts 0: there must be at least 1 start");
  starts.count = arguments.count("--starts").value_or(0);
  if (arguments.has("--box")) {
    auto [lower, upper] = read_ranges(arguments, "--box", variables);
    starts.box = {std::move(lower), std::move(upper)};
  }
  starts.sampler = static_cast<Sampler>(
      arguments.choice("--sampler", {"auto", "sobol", "lhs", "uniform"}).value_or(0));
  starts.seed = arguments.count("--seed").value_or(0);
  for (const std::string& name : split_list(arguments.text("--log-scale").value_or(""))) {
    for (const std::size_t i : find_variables(name, variables, "--log-scale"))
      starts.log_scale.push_back(i);
  }
  return starts;
}

bool fixes_all(const Limits& bounds, std::size_t n) {
  const auto lower = bounds.lower.view(), upper = bounds.upper.view();
  if (lower.empty() || upper.empty()) return false;
  for (std::size_t row = 0; row < std::max(lower.size(), upper.size()); row += n) {
    bool fixed = true;
    for (std::size_t at = row; at < row + n && fixed; ++at)
      fixed = lower[at % lower.size()] == upper[at % upper.size()];
    if (fixed) return true;
  }
  return false;
}

}  // namespace superlin::cli
