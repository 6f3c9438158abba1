// A report on fits: which sections it has, and in which order.
#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "inference/predictor.hpp"
#include "io/report/fits/curves.hpp"
#include "io/report/fits/distributions.hpp"
#include "io/report/fits/findings.hpp"
#include "io/report/fits/overview.hpp"
#include "io/report/fits/panels.hpp"
#include "io/report/fits/together/global.hpp"
#include "io/report/fits/together/population.hpp"
#include "io/report/page.hpp"

namespace superlin {
namespace detail {
namespace {

/// An image of more pixels than a plate has wells gets maps in place of panels and rows.
constexpr std::size_t kMostWells = 384;
constexpr std::size_t kMostListedFits = 2000, kMostListedOutliers = 200, kMostListedGroups = 100;

void write_typical_and_worst(Output& out, const FitRun& run) {
  const FitResult& result = run.result;
  std::vector<std::pair<double, std::size_t>> ranked;
  const std::vector<double>& costs =
      result.statistics.cost.empty() ? result.rss : result.statistics.cost;
  for (std::size_t fit = 0; fit < result.status.size(); ++fit) {
    if (std::isfinite(costs[fit]))
      ranked.emplace_back(
          costs[fit] / static_cast<double>(std::max<std::int64_t>(result.dof[fit], 1)), fit);
  }
  write_section(out, "Typical and worst fits, by cost per degree of freedom");
  const auto write = [&](std::size_t rank, std::string_view role) {
    std::ranges::nth_element(ranked, ranked.begin() + static_cast<long>(rank));
    out.write(fit_figure(run, ranked[rank].second, role));
  };
  if (!ranked.empty()) write((ranked.size() - 1) / 2, "Median");
  if (ranked.size() > 1)
    out.write(fit_figure(run, std::ranges::max_element(ranked)->second, "Worst"));
  const auto failed = std::ranges::find_if(result.status, [](Status status) {
    return status != Status::converged && status != Status::skipped;
  });
  if (failed != result.status.end())
    out.write(fit_figure(run, failed - result.status.begin(), "First failure"));
}

/// A single fit's row is turned into a column.
void write_tables(Output& out, const Tables& tables) {
  for (const auto& [heading, grid] : tables)
    write_section(out, heading, grid.size() == 2 && grid[0].size() > 6 ? transposed(grid) : grid);
}

Tables tables_of_fits(const FitRun& run, std::size_t count) {
  Tables tables = further_grids(run, kMostListedFits, true);
  tables.emplace(tables.begin(),
                 count > kMostListedFits ? fmt::format("The first {} fits", kMostListedFits)
                 : count == 1            ? "The fit"
                                         : "Fits",
                 fits_grid(run, kMostListedFits));
  return tables;
}

void write_few_fits(Output& out, const FitRun& run, const std::vector<std::size_t>& fits) {
  for (std::size_t k = 0; k < fits.size() && run.has_curves(); ++k)
    out.write(fit_figure(run, fits[k]));
  write_tables(out, tables_of_fits(run, fits.size()));
  for (const std::size_t fit : fits) write_corner(out, run, fit);
}

void write_many_fits(Output& out, const FitRun& run, std::size_t count, bool is_image) {
  write_statuses(out, run.result.statuses);
  const std::optional<ImageLayout> layout = layout_of(run);
  if (run.has_curves() && !is_image) write_panels(out, run, layout);
  if (layout) write_maps(out, run, *layout);
  write_distributions(out, run);
  if (run.has_curves()) write_typical_and_worst(out, run);
  if (!is_image) write_tables(out, tables_of_fits(run, count));
}

/// A fit's number or, in an image, its indices.
std::string id_in(std::span<const std::size_t> shape, std::size_t fit) {
  if (shape.size() < 2) return std::to_string(fit);
  return fmt::format("{}/{}", id_in(shape.first(shape.size() - 1), fit / shape.back()),
                     fit % shape.back());
}

/// A caller's arguments, checked and with names for all that has none.
class LabelledRun {
 public:
  LabelledRun(const Labels& labels, const Model& model, const Data& data, const FitResult& result,
              const FitOptions& options)
      : table_{model, data, labels.ids, labels.predictors, {}, {}},
        run{table_, result, options, labels.derived} {
    const Function& function = FunctionAccess::of(model);
    const std::size_t fits = result.status.size(), n = model.parameters().size();
    if (fits == 0 || result.parameters.size() != fits * n ||
        result.standard_errors.size() != fits * n || result.covariance.size() != fits * n * n ||
        result.rss.size() != fits || result.dof.size() != fits)
      refuse("a report needs this model's results on the host, with their covariances");
    const auto require = [](std::size_t count, std::size_t wanted, std::string_view what) {
      if (count != wanted)
        refuse("the labels have {} {}, and the result needs {}", count, what, wanted);
    };
    if (!labels.ids.empty()) require(labels.ids.size(), fits, "ids");
    if (labels.ids.empty())
      run.read_id = [&shape = run.shape.extents](std::size_t fit) { return id_in(shape, fit); };
    run.axis = Numbers::borrow(labels.axis.raw());
    const std::size_t names = labels.axis.raw().size > 0 ? 1 : function.predictors;
    if (labels.predictors.empty())
      table_.predictors = column_names(function), table_.predictors.resize(names);
    require(table_.predictors.size(), names, "predictors");
    if (!labels.derived.empty()) {
      require(labels.derived.size() * fits, result.derived.size(), "derived values");
      require(labels.derived.size() * fits, result.derived_errors.size(), "derived errors");
    }
    std::size_t cells = 1;
    for (const std::size_t extent : run.shape.extents = labels.shape) cells *= extent;
    if (!labels.shape.empty()) require(cells, fits, "cells in their shape");
  }

 private:
  FitTable table_;

 public:
  FitRun run;
};

}  // namespace

void write_report(Output& out, std::string_view title, const FitRun& run) {
  begin_page(out, "fit", title, headline(run));
  for (const auto& all : {remarks(run), choice_remarks(run)}) {
    for (const std::string& remark : all) out.print("<p>{}</p>\n", escape(remark));
  }
  const std::vector<std::size_t> fits = listed_fits(run, kMostListedFits + 1);
  const bool is_image = fits.size() > kMostWells && run.shape.extents.size() > 1;
  const Tables choices = choice_grids(run, is_image ? 0 : kMostListedFits);
  if (!choices.empty()) write_section(out, choices[0].first, choices[0].second);
  if (run.result.global)
    write_section(out, run.result.population ? "The population" : "Shared values",
                  global_grid(run, kMostListedGroups));
  if (run.result.population) write_population(out, run);
  if (fits.size() <= kMostFullFigures) {
    write_few_fits(out, run, fits);
  } else {
    write_many_fits(out, run, fits.size(), is_image);
  }
  if (choices.size() > 1 && !is_image) write_section(out, choices[1].first, choices[1].second);
  for (const auto& [heading, grid] : outlier_grids(run, kMostListedOutliers))
    write_section(out, heading, grid);
  write_start_costs(out, run.result.start_costs);
}

}  // namespace detail

void write_report(const std::string& path, const Labels& labels, const Model& model,
                  const Data& data, const FitResult& result, const FitOptions& options) {
  using namespace detail;
  LabelledRun labelled(labels, model, data, result, options);
  std::vector<Outlier> found;
  if (labelled.run.has_curves() && data.y.raw().size <= kMostPointsScreenedUnasked) {
    found = outliers(model, data, result, options);
    labelled.run.outliers = &found;
  }
  Output out(path);
  detail::write_report(
      out, labels.title.empty() ? "parameters: " + list_names(model.parameters()) : labels.title,
      labelled.run);
  out.commit();
}

void write_report(const std::string& path, const Model& model, const Data& data,
                  const FitResult& result, const FitOptions& options,
                  std::vector<std::string> ids) {
  write_report(path, Labels{.ids = std::move(ids)}, model, data, result, options);
}

std::string figure(const Model& model, const Data& data, const FitResult& result, std::size_t fit,
                   const FitOptions& options, const Labels& labels) {
  const detail::LabelledRun labelled(labels, model, data, result, options);
  if (fit >= result.status.size())
    detail::refuse("there is no fit {} among {}", fit, result.status.size());
  if (!labelled.run.has_curves())
    detail::refuse("a figure needs the data, and a model that is no callback");
  return detail::fit_figure(labelled.run, fit);
}

}  // namespace superlin
