#include "cli/fit/sigma.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/formula.hpp"
#include "model/structure.hpp"

namespace superlin::cli {

using namespace detail;

std::optional<std::vector<std::string>> names_in_sigma(const std::string& text) {
  try {
    return read_formula(text, FormulaKind::objective).names;
  } catch (const InputError&) {
    return std::nullopt;
  }
}

Numbers sigma_values(const std::string& text, const FitTable& fits, const Data& data) {
  const Formula formula = read_formula(text, FormulaKind::objective);
  const std::vector<std::string>& responses = FunctionAccess::of(fits.model).response_names;
  std::vector<std::span<const double>> columns;
  for (const std::string& name : formula.names) {
    const std::size_t predictor =
        std::ranges::find(fits.predictors, name) - fits.predictors.begin();
    if (responses.size() > 1 && std::ranges::count(responses, name) > 0)
      refuse(
          "--sigma serves all responses alike, so it cannot use {0}: write {0} ~ normal(..., sd)",
          printable(name));
    if (name != fits.response && predictor == fits.predictors.size() &&
        !fits.further_columns.contains(name))
      refuse("--sigma: '{}' is none of the data, which are {} and {}", printable(name),
             list_names(fits.predictors), printable(fits.response));
    columns.push_back(name == fits.response                ? data.y.view()
                      : predictor < fits.predictors.size() ? data.x[predictor].view()
                                                           : fits.further_columns.at(name).view());
  }
  const Part value(formula.graph, formula.right);
  std::vector<double> point(columns.size()), scratch;
  if (columns.empty()) return value(nullptr, nullptr, scratch);
  const std::span<const double> y = data.y.view();
  std::vector<double> sigma(y.size());
  for (std::size_t k = 0; k < y.size(); ++k) {
    for (std::size_t c = 0; c < columns.size(); ++c) point[c] = columns[c][k % columns[c].size()];
    const bool is_missing = (responses.size() == 1 && std::isnan(y[k])) ||
                            std::ranges::any_of(point, [](double own) { return std::isnan(own); });
    // A NaN would drop the point, so a value that is undefined becomes one that is refused.
    sigma[k] = is_missing ? NAN : std::fmax(value(point.data(), nullptr, scratch), 0);
  }
  return sigma;
}

}  // namespace superlin::cli
