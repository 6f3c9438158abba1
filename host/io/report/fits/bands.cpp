#include "io/report/fits/bands.hpp"

#include <cmath>

#include "engine/batch.hpp"
#include "inference/diagnostics/bands.hpp"
#include "inference/predictor.hpp"
#include "io/report/csv.hpp"

namespace superlin::detail {

void write_bands(Output& out, const FitRun& run, const Places& places) {
  const std::vector<std::string>& responses = run.model().response_names;
  out.write("id");
  write_names(out, run.table.predictors);
  out.write(",fit,confidence_low,confidence_high,prediction_low,prediction_high");
  out.write(responses.size() > 1 ? ",response\n" : "\n");
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    const FitRows rows = run.rows(fit);
    Places at = places.empty() ? rows.x : places;
    for (std::size_t c = 0; c < places.size(); ++c) {
      if (std::isnan(places[c][0]))
        std::ranges::fill(at[c], core::range_of({rows.x[c].data()}, rows.size()).low);
    }
    const CurvePlaces wanted = !places.empty() && depends_on_other_rows(run.model())
                                   ? CurvePlaces(run.model(), rows.x, at[run.model().axis])
                                   : CurvePlaces(at);
    const Bands bands = bands_at(run.model(), run.result, run.options, fit, rows, wanted);
    for (std::size_t c = 0; c < at.size(); ++c) at[c] = wanted.wanted(wanted.rows[c]);
    const std::size_t count = bands.fit.size() / responses.size();
    for (std::size_t k = 0; k < bands.fit.size(); ++k) {
      out.write(csv_cell(run.id(fit)));
      for (const auto& column : at) write_numbers(out, {&column[k % count], 1});
      write_numbers(out, std::array{bands.fit[k], bands.confidence_low[k], bands.confidence_high[k],
                                    bands.prediction_low[k], bands.prediction_high[k]});
      if (responses.size() > 1) write_names(out, {responses[k / count]});
      out.write("\n");
    }
  }
}

}  // namespace superlin::detail
