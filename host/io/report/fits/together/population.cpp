#include "io/report/fits/together/population.hpp"

#include <algorithm>
#include <cmath>

#include "fit/population/checks/predictive_check.hpp"
#include "inference/predictor.hpp"
#include "io/report/csv.hpp"
#include "io/report/fits/together/attributes.hpp"
#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kShownRowsOfAll = 2000, kMostCovariatePanels = 60;

/// A predictor's value at each row of all fits.
std::vector<double> at_each_row(const CheckedData& data, std::size_t column) {
  const Observations& all = data.observations;
  std::vector<double> values;
  for (std::size_t fit = 0; fit < data.fits; ++fit) {
    for (std::size_t row = 0; row < all.size(fit); ++row)
      values.push_back(all.values(all.columns[column], fit)[row]);
  }
  return values;
}

class PopulationPage {
 public:
  PopulationPage(Output& out, const FitRun& run)
      : out_(out), run_(run), model_(run.model()), covariates_(run.options.covariates) {}

  void write_checks() {
    const CheckedData data = check_data(run_.table.data, model_.predictors, Loss::squares);
    sort_predictors(data);
    if (axis_) write_predictive_check();
    const Predictions found =
        predictions(run_.table.model, run_.table.data, run_.result, run_.options);
    const std::vector<double> along = axis_ ? at_each_row(data, *axis_) : std::vector<double>();
    const std::size_t rows = run_.table.data.y.raw().size;
    write_section(out_, "Predictions and residuals");
    for (std::size_t r = 0; r < model_.response_names.size(); ++r) {
      const auto of = [&](const std::vector<double>& all) {
        return std::span(all).subspan(r * rows, rows);
      };
      const std::string& name = model_.response_names[r];
      out_.write("<div>");
      scatter("Observed against the population's prediction", "population prediction", name,
              of(found.population), of(found.observed), true);
      scatter("Observed against the subject's prediction", "individual prediction", name,
              of(found.individual), of(found.observed), true);
      scatter("Population residuals",
              axis_ ? run_.table.predictors[*axis_] : "population prediction", "weighted residual",
              axis_ ? std::span(along) : of(found.population), of(found.population_residual),
              false);
      scatter("Individual residuals", "individual prediction", "weighted residual",
              of(found.individual), of(found.individual_residual), false);
      out_.write("</div>\n");
    }
  }

  void write_effects() {
    const std::size_t n = model_.variables.size();
    std::size_t panels = 0;
    for (const auto& [covariate, values] : covariates_) {
      const auto [low, high] = core::range_of({values.data()}, values.size());
      if (!(low < high) || values.size() != run_.result.status.size() ||
          panels >= kMostCovariatePanels)
        continue;
      if (panels == 0) write_section(out_, "Effects against covariates");
      out_.write("<div>");
      for (const std::size_t i : model_.effects->means) {
        std::vector<double> effects;
        for (std::size_t k = 0; k < values.size(); ++k)
          effects.push_back(run_.result.parameters[k * n + i] -
                            run_.result.population->values.parameters[i]);
        scatter(fmt::format("{} against {}", model_.variables[i], covariate), covariate,
                "subject − population", values, effects, false);
        ++panels;
      }
      out_.write("</div>\n");
      write_levels(covariate);
    }
  }

 private:
  /// One that is constant within each subject is a covariate, and the first other is the axis.
  void sort_predictors(const CheckedData& data) {
    const Observations& all = data.observations;
    if (depends_on_other_rows(model_)) axis_ = model_.axis;
    for (std::size_t c = 0; c < model_.predictors; ++c) {
      std::vector<double> values;
      bool varies = false;
      for (std::size_t fit = 0; fit < data.fits; ++fit) {
        const auto [low, high] = core::range_of(all.values(all.columns[c], fit), all.size(fit));
        varies = varies || low < high;
        values.push_back(low == high ? low : std::nan(""));
      }
      const std::string name = lower_ascii(run_.table.predictors[c]);
      if (!varies) covariates_.try_emplace(run_.table.predictors[c], std::move(values));
      if (varies && (!axis_ || (!depends_on_other_rows(model_) && (name == "t" || name == "time"))))
        axis_ = c;
    }
  }

  void write_predictive_check() {
    const auto all =
        predictive_check(model_, run_.table.data, run_.result, run_.options, axis_.value());
    write_section(out_, "Visual predictive check");
    out_.print(
        "<p>The lines are the 5th, 50th and 95th percentile of the data. Each band has that "
        "percentile in {:g}% of "
        "trials that were simulated from the fit, so a line that keeps to its band agrees with the "
        "model.{}</p>\n",
        100 * run_.options.confidence,
        std::ranges::any_of(all, &std::vector<CheckBin>::empty)
            ? " A logpdf cannot be simulated, and has none."
            : "");
    for (std::size_t r = 0; r < all.size(); ++r) {
      Chart chart{model_.response_names[r], run_.table.predictors[axis_.value()],
                  model_.response_names[r]};
      for (std::size_t s = 0; s < std::size(kCheckedShares); ++s) {
        const int colour = s == 1 ? 3 : 0;
        Series band{Series::Mark::area, colour}, line{Series::Mark::line, colour,
                                                      s == 0   ? "5% and 95%"
                                                      : s == 1 ? "median"
                                                               : ""};
        for (const CheckBin& bin : all[r]) {
          band.points.emplace_back(bin.place, bin.low[s]);
          band.points.emplace(band.points.begin(), bin.place, bin.high[s]);
          line.points.emplace_back(bin.place, bin.observed[s]);
        }
        chart.series.insert(chart.series.begin(), band);
        chart.series.push_back(line);
      }
      if (!all[r].empty()) out_.write(chart.svg());
    }
  }

  /// With the diagonal for reference, or else with the line at 0.
  void scatter(std::string title, std::string x_label, std::string y_label,
               std::span<const double> x, std::span<const double> y, bool has_diagonal) {
    std::vector<std::pair<double, double>> all;
    for (std::size_t k = 0; k < x.size(); ++k) {
      if (std::isfinite(x[k] + y[k])) all.emplace_back(x[k], y[k]);
    }
    if (all.empty()) return;
    const auto [low, high] = std::ranges::minmax(all);
    Series line{
        Series::Mark::line,
        -1,
        {},
        {{low.first, has_diagonal ? low.first : 0}, {high.first, has_diagonal ? high.first : 0}}},
        dots{Series::Mark::dots};
    for (const std::size_t k : thin(all.size(), kShownRowsOfAll)) dots.points.push_back(all[k]);
    out_.write(
        Chart{std::move(title), std::move(x_label), std::move(y_label), false, {line, dots}}.svg());
  }

  /// Says which number stands for each word, of a covariate that has words.
  void write_levels(const std::string& covariate) {
    const auto named = std::ranges::find(run_.table.attributes, covariate, &FitKey::name);
    if (named == run_.table.attributes.end() || !has_words(*named)) return;
    std::vector<std::string> levels;
    for (const std::string& word : named->values.ids)
      levels.push_back(fmt::format("{} is {}", levels.size() + 1, word));
    out_.print("<p>{}</p>\n", escape(fmt::format("For {}, {}.", covariate, list_names(levels))));
  }

  Output& out_;
  const FitRun& run_;
  const Function& model_;
  std::map<std::string, std::vector<double>> covariates_;
  std::optional<std::size_t> axis_;
};

}  // namespace

void write_population(Output& out, const FitRun& run) {
  if (run.result.population->subjects == 0) return;
  PopulationPage page(out, run);
  if (run.table.data.y.raw().size > 0) page.write_checks();
  page.write_effects();
}

void write_predictions(Output& out, const FitRun& run) {
  const std::vector<std::string>& responses = run.model().response_names;
  const Predictions found = predictions(run.table.model, run.table.data, run.result, run.options);
  const CheckedData data = check_data(run.table.data, run.table.predictors.size(), Loss::squares);
  const Observations& all = data.observations;
  out.write("id");
  write_names(out, run.table.predictors);
  out.write(",observed,population,individual,population_residual,individual_residual");
  out.write(responses.size() > 1 ? ",response\n" : "\n");
  std::size_t at = 0;
  for (std::size_t k = 0; k < responses.size() * data.fits; ++k) {
    const std::size_t fit = k % data.fits;
    for (std::size_t row = 0; row < all.size(fit); ++row, ++at) {
      out.write(csv_cell(run.id(fit)));
      for (std::size_t c = 0; c < run.table.predictors.size(); ++c)
        write_numbers(out, std::array{all.values(all.columns[c], fit)[row]});
      write_numbers(out, std::array{found.observed[at], found.population[at], found.individual[at],
                                    found.population_residual[at], found.individual_residual[at]});
      if (responses.size() > 1) write_names(out, {responses[k / data.fits]});
      out.write("\n");
    }
  }
}

}  // namespace superlin::detail
