#include "io/report/fits/summary.hpp"

#include <algorithm>
#include <cmath>

#include "io/report/fits/numbers.hpp"
#include "io/report/fits/together/global.hpp"

namespace superlin::detail {
namespace {

constexpr double kCloseCorrelation = 0.99;

std::string_view advice(Status status) {
  switch (status) {
    case Status::singular:
      return "the data do not determine every parameter. Those without an error are the ones to "
             "--fix, or to take out of the model";
    case Status::too_few_points:
      return "they have fewer usable points than parameters. Check --by, and the missing values";
    case Status::non_finite:
      return "the model or the data are not finite at the start. Look for a logarithm or root of a "
             "negative number, or an overflow, and give another --start";
    case Status::infeasible:
      return "the constraints cannot be met from there. Check that they agree with each other and "
             "with the bounds";
    case Status::cancelled:
      return "the run ended first";
    default:
      return "the solver found no minimum, often because a parameter runs off. Try a closer "
             "--start, none at all, or --bounds";
  }
}

/// "the fit" or "3 fits".
std::string how_many(const FitRun& run, std::size_t count) {
  return run.result.status.size() == 1 ? "the fit" : counted(count, "fit", "fits");
}

void remark_on_parameters(const FitRun& run, std::vector<std::string>& all) {
  const auto& names = run.table.model.parameters();
  const Statistics& statistics = run.result.statistics;
  const std::size_t n = names.size(), fits = statistics.cost.size();
  std::vector<std::string> pairs;
  for (std::size_t i = 0; i < n; ++i) {
    std::size_t count = 0;
    for (std::size_t k = 0; k < fits; ++k) count += statistics.at_bound[k * n + i];
    // One with no error has had its own remark.
    if (count > 0 && !(run.model().effects && std::isnan(run.result.standard_errors[i])))
      all.push_back(fmt::format("{} ended on a bound in {}, so its error is only a guide.",
                                printable(names[i]), how_many(run, count)));
    for (std::size_t j = 0; j < i; ++j) {
      std::size_t close = 0;
      for (std::size_t k = 0; k < fits; ++k)
        close += std::abs(statistics.correlation[(k * n + i) * n + j]) > kCloseCorrelation ? 1 : 0;
      if (close > 0)
        pairs.push_back(
            fmt::format("{} and {} ({})", names[j], names[i],
                        fits == 1 ? "correlation " + show(statistics.correlation[i * n + j], 4)
                                  : how_many(run, close)));
    }
  }
  // Equalities tie parameters on purpose.
  if (!pairs.empty() && run.result.violation.empty())
    all.push_back(fmt::format("The data hardly separate {}.", list_names(pairs)));
}

}  // namespace

Grid by_fit(const FitRun& run, std::size_t most_rows, std::vector<std::string> header,
            const std::function<std::string(std::size_t, std::size_t)>& cell) {
  Grid grid{std::move(header)};
  for (const std::size_t k : listed_fits(run, most_rows)) {
    std::vector<std::string> row{run.id(k).substr(0, 60)};
    for (std::size_t column = 0; column < grid[0].size(); ++column) row.push_back(cell(k, column));
    grid.push_back(std::move(row));
  }
  grid[0].insert(grid[0].begin(), "id");
  return grid;
}

Tables further_grids(const FitRun& run, std::size_t most_rows, bool in_report) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  Tables grids;
  const std::vector<std::size_t> own = own_parameters(run);
  std::vector<std::string> header;
  for (const std::size_t i : own) header.push_back(names[i]);
  if (!result.derived_intervals.empty())
    header.insert(header.end(), run.derived.begin(), run.derived.end());
  if (!result.intervals.empty() && !header.empty()) {
    grids.emplace_back(
        intervals_heading(run.options),
        by_fit(run, most_rows, header, [&](std::size_t k, std::size_t column) {
          return column < own.size()
                     ? show_interval(result, k * names.size() + own[column])
                     : show_ends(&result.derived_intervals[2 * (k * run.derived.size() + column -
                                                                own.size())]);
        }));
  }
  if (const Draws& draws = result.draws; !draws.ok.empty() && draws.failed.empty()) {
    grids.emplace_back("Posterior medians, with the effective draws and R-hat",
                       by_fit(run, most_rows, names, [&](std::size_t k, std::size_t i) {
                         const std::size_t at = k * (names.size() + run.derived.size()) + i;
                         return fmt::format("{} ({:.0f}, {:.3f})",
                                            rounded_to(draws.median[at], draws.sd[at]),
                                            draws.ess[at], draws.rhat[at]);
                       }));
  }
  if (!run.derived.empty()) {
    grids.emplace_back("Derived quantities",
                       by_fit(run, most_rows, run.derived, [&](std::size_t k, std::size_t d) {
                         const std::size_t at = k * run.derived.size() + d;
                         return rounded(result.derived[at], result.derived_errors[at]);
                       }));
  }
  if (const Statistics& found = result.statistics;
      !found.cost.empty() && !result.population &&
      (run.writes_statistics ||
       ((in_report || found.cost.size() == 1) && !std::isnan(found.cost[0])))) {
    const std::vector<double>* columns[] = {&found.cost,      &found.reduced_chi2,
                                            &found.r_squared, &found.aic,
                                            &found.bic,       &found.log_likelihood};
    // A likelihood has no use for the measures of least squares.
    const bool has_density = run.model().states_likelihood;
    using Names = std::vector<std::string>;
    grids.emplace_back("Goodness of fit",
                       by_fit(run, most_rows,
                              has_density ? Names{"AIC", "BIC", "log L"}
                                          : Names{"cost", "reduced χ²", "R²", "AIC", "BIC"},
                              [&](std::size_t k, std::size_t column) {
                                column += has_density ? 3 : 0;
                                const double value = (*columns[column])[k];
                                // Only differences of the last three mean anything.
                                return column > 2 ? rounded_to(value, 1)
                                                  : show(value, column == 2 ? 5 : 4);
                              }));
  }
  return grids;
}

std::vector<std::string> remarks(const FitRun& run) {
  const FitResult& result = run.result;
  std::vector<std::string> all = result.global ? global_remarks(run) : std::vector<std::string>();
  if (const std::size_t kinks = std::ranges::count(result.kink, 1))
    all.push_back(fmt::format("{} ended at a kink, where errors are only a guide.",
                              counted(kinks, "fit", "fits")));
  std::optional<std::uint32_t> hits = result.global ? result.global->hits : std::nullopt;
  if (result.hits.size() == 1) hits = result.hits[0];
  if (hits)
    all.push_back(fmt::format("{} reached the best fit.", counted(*hits, "start", "starts")));
  result.population ? remark_on_parameters(PopulationRun(run).run, all)
                    : remark_on_parameters(run, all);
  std::map<Status, std::size_t> failures = result.statuses;
  failures.erase(Status::skipped);
  const std::size_t tried = total(failures);
  failures.erase(Status::converged);
  if (2 * total(failures) > tried) {
    const auto [status, count] =
        *std::ranges::max_element(failures, {}, [](const auto& entry) { return entry.second; });
    all.push_back(
        fmt::format("Why {} ended as {}: {}.", how_many(run, count), name(status), advice(status)));
  }
  return all;
}

}  // namespace superlin::detail
