#include "cli/fit/analysis.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/per_fit.hpp"
#include "cli/fit/sigma.hpp"
#include "cli/settings.hpp"
#include "cli/variables.hpp"
#include "fit/rows/observations.hpp"
#include "inference/draws/draws.hpp"
#include "inference/predictor.hpp"
#include "io/report/fits/together/attributes.hpp"
#include "model/ode/extra_rows.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

constexpr double kMostPlaces = 1e7;

std::vector<double> spaced(double low, double high, double count,
                           std::string_view option = "--at") {
  if (count < 1 || count > kMostPlaces || count != std::trunc(count))
    refuse("{}: the number of points must be whole, from 1 to the limit of {:g}", option,
           kMostPlaces);
  std::vector<double> values(static_cast<std::size_t>(count), low);
  for (std::size_t k = 1; k < values.size(); ++k)
    values[k] = low + (high - low) * static_cast<double>(k) / (count - 1);
  return values;
}

bool is_constant_in_each_fit(const CheckedData& data, std::size_t column) {
  const Observations& all = data.observations;
  for (std::size_t fit = 0; fit < data.fits; ++fit) {
    const auto [low, high] = core::range_of(all.values(all.columns[column], fit), all.size(fit));
    if (low < high) return false;
  }
  return true;
}

}  // namespace

std::pair<std::string, std::string> named_value(const std::string& item, std::string_view option,
                                                std::string_view example) {
  const std::size_t equals = item.find('=');
  if (equals == std::string::npos || equals == 0)
    refuse("{0} {1}: write it as in {0} {2}", option, printable(item), example);
  return {std::string(trim(item.substr(0, equals))), item.substr(equals + 1)};
}

std::vector<double> read_spaced_values(std::string_view text, std::string_view option) {
  std::string list(text);
  std::ranges::replace(list, ':', ',');
  std::vector<double> numbers;
  for (const std::string& item : split_list(list)) numbers.push_back(parse_real(item, option));
  if (numbers.empty() || numbers.size() > 3)
    refuse("{}: '{}' must be a value, or LO:HI:COUNT", option, printable(text));
  return numbers.size() == 1
             ? numbers
             : spaced(numbers[0], numbers[1], numbers.size() == 3 ? numbers[2] : 101, option);
}

std::vector<std::string> read_analysis(const Arguments& arguments, const FitTable& fits,
                                       FitOptions& options) {
  const Model& model = fits.model;
  if (arguments.has("--predictions") && !arguments.has("--random"))
    refuse("--predictions is for a population, with --random; other fits have --bands");
  for (const FitKey& attribute : fits.attributes)
    options.covariates[attribute.name] =
        numbers_of(attribute, !arguments.has("--random") || has_words(attribute));
  options.shared = split_list(arguments.text("--shared").value_or(""));
  if (const auto kind =
          arguments.choice("--intervals", {"wald", "profile", "posterior", "bootstrap"}))
    options.intervals = static_cast<Intervals>(*kind + 1);
  options.confidence = arguments.number("--confidence").value_or(options.confidence);
  options.draws = arguments.count("--draws").value_or(options.draws);
  options.keep_draws = arguments.has("--draws-out");
  if ((options.keep_draws || arguments.has("--draws")) && !is_drawn(options.intervals))
    refuse("--draws and --draws-out need --intervals posterior or --intervals bootstrap");
  std::vector<std::string> names;
  std::string earlier;
  for (const std::string& definition : arguments.each("--derive")) {
    const std::size_t equals = definition.find('=');
    std::string name(trim(definition.substr(0, equals)));
    if (equals == std::string::npos || name.empty())
      refuse("--derive {}: name it, as in \"half = tau*log(2)\"", printable(definition));
    options.derive.emplace_back(fmt::format("{}{}\n{}", earlier, definition, name));
    earlier += definition + '\n';
    std::erase(name, '"');
    if (std::ranges::count(model.parameters(), name) > 0)
      refuse("--derive: '{}' is already a parameter", printable(name));
    names.push_back(name);
  }
  return names;
}

FitColumns read_fit_columns(const Arguments& arguments) {
  FitColumns columns{arguments.text("--by"),        arguments.text("--sigma"),
                     arguments.has("--wide"),       assigned_names(arguments),
                     read_table_options(arguments), arguments.has("--transpose"),
                     arguments.text("--axis"),      arguments.text("--sigma-x")};
  if (columns.sigma) columns.sigma_names = names_in_sigma(*columns.sigma);
  for (const std::string& item : arguments.each("--constant"))
    columns.constants.push_back(named_value(item, "--constant", "B1=map.nii").first);
  columns.random = split_list(arguments.text("--random").value_or(""));
  columns.correlated = split_list(arguments.text("--correlated").value_or(""));
  for (const std::string& item : split_list(arguments.text("--shared").value_or(""))) {
    const std::size_t colon = item.find(':');
    const std::string column(colon == std::string::npos ? "" : trim(item.substr(colon + 1)));
    if (!column.empty() && std::ranges::count(columns.groups, column) == 0)
      columns.groups.push_back(column);
  }
  columns.reads_covariates =
      !columns.random.empty() && (arguments.has("--report") || arguments.has("--print-rows"));
  return columns;
}

Places read_places(const Arguments& arguments, const FitTable& fits) {
  if (arguments.has("--at") && !arguments.has("--bands"))
    refuse("--at places the bands: give --bands F.csv too");
  if (!arguments.has("--bands")) return {};
  const std::vector<std::string>& names = fits.predictors;
  const Function& model = FunctionAccess::of(fits.model);
  if (arguments.has("--at") && depends_on_other_rows(model) && !takes_extra_rows(model, fits.data))
    refuse(
        "--at: further rows would change this model's curve, so its bands are at the table's rows; "
        "add rows with no response");
  if (!arguments.has("--at") &&
      (depends_on_other_rows(model) || (!model.distributions.empty() && names.size() > 1)))
    return {};
  Places axes(names.size());
  for (const std::string& item : split_list(arguments.text("--at").value_or(""))) {
    const std::size_t equals = item.rfind('=');
    const bool is_bare = equals == std::string::npos;
    const auto found = is_bare && names.size() == 1
                           ? names.begin()
                           : std::ranges::find(names, trim(item.substr(0, equals)));
    if (found == names.end())
      refuse("--at {}: the predictors are {}, as in NAME=0:10:101", printable(item),
             list_names(names));
    const std::vector<double> values =
        read_spaced_values(is_bare ? item : item.substr(equals + 1), "--at");
    axes[found - names.begin()].insert(axes[found - names.begin()].end(), values.begin(),
                                       values.end());
  }
  const CheckedData data = check_data(fits.data, names.size(), Loss::squares);
  std::size_t varying = axes.size();
  for (std::size_t c = 0; c < axes.size() && axes.size() > 1; ++c) {
    const bool is_from_rows = depends_on_other_rows(model) && c != model.axis;
    if (is_from_rows && !axes[c].empty())
      refuse("--at: the model reads {} from the table's rows, so give only {}", printable(names[c]),
             printable(names[model.axis]));
    if (!is_from_rows && !is_constant_in_each_fit(data, c)) continue;
    --varying;
    if (axes[c].empty()) axes[c] = {std::nan("")};
  }
  double count = 1;
  for (std::size_t c = 0; c < axes.size(); ++c) {
    const auto [low, high] =
        core::range_of({fits.data.x[c].view().data()}, fits.data.x[c].view().size());
    if (axes[c].empty()) axes[c] = spaced(low, high, varying == 1 ? 101 : 11);
    count *= static_cast<double>(axes[c].size());
  }
  if (count > kMostPlaces)
    refuse("--at: {:g} points are past the limit of {:g}", count, kMostPlaces);
  Places places(axes.size());
  for (std::size_t k = 0; k < static_cast<std::size_t>(count); ++k) {
    for (std::size_t c = axes.size(), rest = k; c-- > 0; rest /= axes[c].size())
      places[c].push_back(axes[c][rest % axes[c].size()]);
  }
  return places;
}

}  // namespace superlin::cli
