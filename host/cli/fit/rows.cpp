#include "cli/fit/rows.hpp"

#include <cmath>

#include "fit/rows/observations.hpp"
#include "io/report/json.hpp"

namespace superlin::cli {

void write_rows(detail::Output& out, const detail::FitTable& fits) {
  using namespace detail;
  const Function& model = FunctionAccess::of(fits.model);
  const CheckedData checked = check_data(fits.data, fits.predictors.size(), Loss::squares);
  const Observations& all = checked.observations;
  Json json(out);
  const auto write_column = [&](std::string_view name, const Numbers& numbers) {
    const std::span<const double> values = numbers.view();
    json.key(name).open('[');
    for (std::size_t at = 0; at < all.begin(checked.fits) && !values.empty(); ++at) {
      const double value = values[at % values.size()];
      std::isinf(value) ? json.value(fmt::to_string(value)) : json.value(value);
    }
    json.close();
  };
  const auto write_each_fit = [&](std::string_view name, const auto& entry) {
    json.key(name).open('[');
    for (std::size_t fit = 0; fit < checked.fits; ++fit) json.value(entry(fit));
    json.close();
  };
  json.open('{').field("schema", 1);
  write_each_fit("ids", [&](std::size_t fit) { return fits.ids[fit]; });
  write_each_fit("rows", [&](std::size_t fit) { return all.size(fit); });
  for (const auto* keys : {&fits.keys, &fits.attributes}) {
    json.key(keys == &fits.keys ? "keys" : "covariates").open('{');
    for (const FitKey& key : *keys)
      write_each_fit(key.name, [&](std::size_t fit) { return key.of(fit); });
    json.close();
  }
  json.key("predictors").open('{');
  for (std::size_t c = 0; c < fits.predictors.size(); ++c)
    write_column(fits.predictors[c], fits.data.x[c]);
  json.close().key("responses").open('{');
  for (std::size_t k = 0; k < model.response_names.size(); ++k)
    write_column(model.response_names[k], k == 0 ? fits.data.y : fits.data.further_y[k - 1]);
  json.close();
  write_column("sigma", fits.data.sigma);
  json.field("axis", fits.predictors.empty() ? "" : fits.predictors[model.axis]).close();
}

}  // namespace superlin::cli
