#include "cli/analysis.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/variables.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

constexpr double kMostPlaces = 1e7;

std::vector<double> spaced(double low, double high, double count) {
  if (count < 1 || count > kMostPlaces || count != std::trunc(count))
    refuse("--at: the number of points must be whole, from 1 to the limit of {:g}", kMostPlaces);
  std::vector<double> values(static_cast<std::size_t>(count), low);
  for (std::size_t k = 1; k < values.size(); ++k)
    values[k] = low + (high - low) * static_cast<double>(k) / (count - 1);
  return values;
}

std::vector<double> read_values(std::string_view text) {
  std::string list(text);
  std::ranges::replace(list, ':', ',');
  std::vector<double> numbers;
  for (const std::string& item : split_list(list)) numbers.push_back(parse_real(item, "--at"));
  if (numbers.empty() || numbers.size() > 3)
    refuse("--at: '{}' must be a value, or LO:HI:COUNT", printable(text));
  return numbers.size() == 1
             ? numbers
             : spaced(numbers[0], numbers[1], numbers.size() == 3 ? numbers[2] : 101);
}

}  // namespace

std::vector<std::string> read_analysis(const Arguments& arguments, const Model& model,
                                       FitOptions& options) {
  options.shared = split_list(arguments.text("--shared").value_or(""));
  if (const auto kind = arguments.choice("--intervals", {"wald", "profile"}))
    options.intervals = static_cast<Intervals>(*kind + 1);
  options.confidence = arguments.number("--confidence").value_or(options.confidence);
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

Places read_places(const Arguments& arguments, const FitTable& fits) {
  if (arguments.has("--at") && !arguments.has("--bands"))
    refuse("--at places the bands: give --bands F.csv too");
  if (!arguments.has("--bands")) return {};
  const std::vector<std::string>& names = fits.predictors;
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
    const std::vector<double> values = read_values(is_bare ? item : item.substr(equals + 1));
    axes[found - names.begin()].insert(axes[found - names.begin()].end(), values.begin(),
                                       values.end());
  }
  double count = 1;
  for (std::size_t c = 0; c < axes.size(); ++c) {
    const auto [low, high] =
        core::range_of({fits.data.x[c].view().data()}, fits.data.x[c].view().size());
    if (axes[c].empty()) axes[c] = spaced(low, high, axes.size() == 1 ? 101 : 11);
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
