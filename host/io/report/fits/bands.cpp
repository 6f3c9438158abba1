#include "io/report/fits/bands.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "fit/rows/observations.hpp"
#include "inference/predictor.hpp"
#include "inference/propagation.hpp"
#include "io/report/csv.hpp"
#include "model/ode/extra_rows.hpp"

namespace superlin::detail {

Bands bands_of(const FitRun& run, const Observations& points, std::size_t fit,
               const Places& places) {
  // A column of doses has gaps, and says nothing of what is near.
  const bool by_axis = depends_on_other_rows(run.model());
  std::vector<double> sigma;
  for (std::size_t k = 0;
       points.sigma.data != nullptr && k < (places.empty() ? 1 : places[0].size()); ++k) {
    std::pair nearest{HUGE_VAL, std::nan("")};
    for (std::size_t row = 0; row < points.size(fit); ++row) {
      const double own = points.values(points.sigma, fit)[row];
      double distance = 0 * own;
      for (std::size_t c = 0; c < places.size(); ++c)
        distance += by_axis && c != run.model().axis
                        ? 0
                        : std::abs(points.values(points.columns[c], fit)[row] - places[c][k]);
      if (distance < nearest.first) nearest = {distance, own};
    }
    sigma.push_back(nearest.second);
  }
  return bands_of(FunctionAccess::of(run.table.model), run.result, {places.begin(), places.end()},
                  run.options, sigma, fit, 1);
}

Places own_places(const Observations& points, std::size_t fit) {
  Places places(points.columns.size() - 1);
  for (std::size_t c = 0; c < places.size(); ++c) {
    for (std::size_t row = 0; row < points.size(fit); ++row)
      places[c].push_back(points.values(points.columns[c], fit)[row]);
  }
  return places;
}

Bands bands_between_rows(const FitRun& run, const Observations& points, std::size_t fit,
                         Places& places) {
  const Function& model = run.model();
  Places rows = own_places(points, fit);
  const std::vector<std::size_t> extra = add_extra_rows(model, places[model.axis], rows);
  Bands bands = bands_of(run, points, fit, rows);
  const auto of_extra_rows = [&](const std::vector<double>& all) {
    std::vector<double> kept;
    for (std::size_t first = 0; first < all.size(); first += rows[0].size()) {
      for (const std::size_t row : extra) kept.push_back(all[first + row]);
    }
    return kept;
  };
  for (auto* band : {&bands.fit, &bands.confidence_low, &bands.confidence_high,
                     &bands.prediction_low, &bands.prediction_high})
    *band = of_extra_rows(*band);
  std::ranges::transform(rows, places.begin(), of_extra_rows);
  return bands;
}

void write_bands(Output& out, const FitRun& run, const Places& places) {
  const std::vector<std::string>& responses = run.model().response_names;
  out.write("id");
  write_names(out, run.table.predictors);
  out.write(",fit,confidence_low,confidence_high,prediction_low,prediction_high");
  out.write(responses.size() > 1 ? ",response\n" : "\n");
  const Observations points =
      check_data(run.table.data, run.table.predictors.size(), Loss::squares).observations;
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    Places at = places.empty() ? own_places(points, fit) : places;
    for (std::size_t c = 0; c < places.size(); ++c) {
      if (std::isnan(places[c][0]))
        std::ranges::fill(
            at[c], core::range_of(points.values(points.columns[c], fit), points.size(fit)).low);
    }
    const Bands bands = !places.empty() && depends_on_other_rows(run.model())
                            ? bands_between_rows(run, points, fit, at)
                            : bands_of(run, points, fit, at);
    const std::size_t count = bands.fit.size() / responses.size();
    for (std::size_t k = 0; k < bands.fit.size(); ++k) {
      out.write(csv_cell(run.table.ids[fit]));
      for (const auto& column : at) write_numbers(out, {&column[k % count], 1});
      write_numbers(out, std::array{bands.fit[k], bands.confidence_low[k], bands.confidence_high[k],
                                    bands.prediction_low[k], bands.prediction_high[k]});
      if (responses.size() > 1) write_names(out, {responses[k / count]});
      out.write("\n");
    }
  }
}

}  // namespace superlin::detail

superlin::Bands superlin::bands_between_rows(const Model& model, const Data& data,
                                             const FitResult& result, const Numbers& times,
                                             const FitOptions& options) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  if (!depends_on_other_rows(function) || !takes_extra_rows(function, data))
    refuse("this model's bands need a value of each predictor");
  const CheckedData checked = check_data(data, function.predictors, Loss::squares);
  if (checked.fits != result.dof.size())
    refuse("the data are not those of these {} fits", result.dof.size());
  require_bands(function, result, options);
  const FitTable table{model, data, {}, {}, {}, {}};
  Bands all;
  for (std::size_t fit = 0; fit < checked.fits; ++fit) {
    Places places(function.predictors, {times.view().begin(), times.view().end()});
    const Bands own =
        detail::bands_between_rows({table, result, options}, checked.observations, fit, places);
    for (const auto band : {&Bands::fit, &Bands::confidence_low, &Bands::confidence_high,
                            &Bands::prediction_low, &Bands::prediction_high})
      std::ranges::copy(own.*band, std::back_inserter(all.*band));
  }
  return all;
}
