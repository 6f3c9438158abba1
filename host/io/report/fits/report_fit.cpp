#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "fit/rows/observations.hpp"
#include "inference/predictor.hpp"
#include "io/report/fits/curves.hpp"
#include "io/report/fits/global.hpp"
#include "io/report/fits/population.hpp"
#include "io/report/fits/summary.hpp"
#include "io/report/image.hpp"
#include "io/report/page.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {
namespace {

using Mark = Series::Mark;
constexpr std::size_t kListedFits = 8, kListedGroups = 100, kMostHistograms = 40, kMostMaps = 12,
                      kBins = 30, kLeastForHistograms = 10, kMostInACorner = 6, kShownDots = 1000;

/// The converged fits' values in order, without far outliers, which would leave all the others in
/// one bar or one colour.
std::vector<double> usual_values(const FitRun& run, std::size_t parameter) {
  std::vector<double> values;
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    if (run.result.status[fit] == Status::converged)
      values.push_back(run.result.parameters[fit * run.model().variables.size() + parameter]);
  }
  if (values.empty()) return values;
  std::ranges::sort(values);
  const double lower = values[values.size() / 20],
               upper = values[values.size() - 1 - values.size() / 20];
  std::erase_if(values, [&](double value) {
    return value < lower - 2 * (upper - lower) || value > upper + 2 * (upper - lower);
  });
  return values;
}

Chart histogram(const FitRun& run, std::size_t parameter) {
  const auto& names = run.table.model.parameters();
  const std::vector<double> values = usual_values(run, parameter);
  Chart chart{names[parameter], names[parameter], "converged fits", false, {{Mark::bars}}};
  if (values.empty()) return chart;
  const std::size_t outliers =
      std::ranges::count(run.result.status, Status::converged) - values.size();
  if (outliers > 0) chart.title += fmt::format(" ({} far outliers not shown)", outliers);
  const double width = (values.back() - values.front()) / kBins;
  auto& bars = chart.series[0].points;
  const bool spread = std::isnormal(width);
  for (std::size_t bin = 0; bin < (spread ? kBins : 1); ++bin)
    bars.emplace_back(values.front() + (static_cast<double>(bin) + 0.5) * width, 0);
  for (const double value : values)
    ++bars[spread ? std::min(static_cast<std::size_t>((value - values.front()) / width), kBins - 1)
                  : 0]
          .second;
  return chart;
}

/// The row and column in an id such as 3_4, r3c4, or a well's B7.
std::optional<std::array<double, 3>> place_in(std::string_view id) {
  const auto is_digit = [](char c) { return c >= '0' && c <= '9'; };
  std::vector<double> numbers;
  if (id.size() > 1 && id[0] >= 'A' && id[0] <= 'P' &&
      std::all_of(id.begin() + 1, id.end(), is_digit))
    numbers.push_back(id[0] - 'A' + 1);
  for (std::size_t at = 0; at < id.size(); ++at) {
    if (!is_digit(id[at])) continue;
    if (at == 0 || !is_digit(id[at - 1])) numbers.push_back(0);
    numbers.back() = 10 * numbers.back() + (id[at] - '0');
  }
  if (numbers.size() != 2 || id.find('.') != id.npos) return std::nullopt;
  return std::array{numbers[1], numbers[0], 0.0};
}

/// A place for each fit, where they have two numeric keys or are named as pixels are.
std::optional<Image> blank_map(const FitTable& table) {
  const bool by_keys =
      table.keys.size() == 2 && std::ranges::all_of(table.keys, [](const FitKey& key) {
        return std::ranges::none_of(key.values.ids, [](const std::string& id) {
          return parse_number(id).kind == ParsedNumber::unreadable;
        });
      });
  const auto is_row = [&](std::size_t key) {
    return table.keys[key].name.starts_with("row") || table.keys[key].name.starts_with("Row");
  };
  const std::size_t up = by_keys && is_row(0) ? 0 : 1, across = 1 - up;
  Image map{
      {}, by_keys ? table.keys[across].name : "column", by_keys ? table.keys[up].name : "row"};
  map.rows_go_down = !by_keys || is_row(up);
  for (std::size_t fit = 0; fit < table.ids.size(); ++fit) {
    const auto place = by_keys ? std::array{parse_number(table.keys[across].of(fit)).value,
                                            parse_number(table.keys[up].of(fit)).value, 0.0}
                               : place_in(table.ids[fit]);
    if (!place) return std::nullopt;
    map.points.push_back(*place);
  }
  const auto varies = [&](int axis) {
    return std::ranges::any_of(
        map.points, [&](const auto& point) { return point[axis] != map.points[0][axis]; });
  };
  return varies(0) && varies(1) ? std::optional(map) : std::nullopt;
}

void write_status_map(Output& out, const FitResult& result, Image map) {
  std::string legend;
  std::map<Status, double> numbers;
  for (const auto& [status, count] : result.statuses) {
    legend += fmt::format("{}{} is {}", legend.empty() ? "" : ", ", numbers.size(), name(status));
    numbers.emplace(status, static_cast<double>(numbers.size()));
  }
  for (std::size_t fit = 0; fit < map.points.size(); ++fit)
    map.points[fit][2] = numbers[result.status[fit]];
  map.title = "status";
  map.range = {0, static_cast<double>(numbers.size() - 1)};
  out.print("{}<p>In the map of statuses, {}.</p>\n", map.svg(), legend);
}

/// A single fit's draws, for each two of its first parameters.
void write_corner(Output& out, const FitRun& run) {
  const auto& names = run.table.model.parameters();
  const std::vector<double>& draws = run.result.draws.kept;
  const std::size_t n = names.size();
  if (run.result.status.size() != 1 || draws.empty() || n < 2) return;
  write_section(out, "Draws");
  for (std::size_t j = 1; j < std::min(n, kMostInACorner); ++j) {
    out.write("<div>");
    for (std::size_t i = 0; i < j; ++i) {
      Chart chart{
          fmt::format("{} and {}", names[i], names[j]), names[i], names[j], false, {{Mark::dots}}};
      for (const std::size_t row : thin(draws.size() / n, kShownDots))
        chart.series[0].points.emplace_back(draws[row * n + i], draws[row * n + j]);
      out.write(chart.svg());
    }
    out.write("</div>\n");
  }
}

void write_parameters(Output& out, const FitRun& run) {
  const auto& names = run.table.model.parameters();
  std::optional<Image> map = blank_map(run.table);
  const std::vector<std::size_t> own = own_parameters(run);
  if (map) write_section(out, "Maps, with grey where no fit converged");
  for (std::size_t k = 0; map && k < std::min(own.size(), kMostMaps); ++k) {
    map->title = names[own[k]];
    for (std::size_t fit = 0; fit < map->points.size(); ++fit)
      map->points[fit][2] = run.result.status[fit] == Status::converged
                                ? run.result.parameters[fit * names.size() + own[k]]
                                : std::nan("");
    const std::vector<double> usual = usual_values(run, own[k]);
    map->range = usual.empty() ? std::pair(0.0, 0.0) : std::pair(usual.front(), usual.back());
    out.write(map->svg());
  }
  if (map && run.result.statuses.size() > 1) write_status_map(out, run.result, *map);
  if (run.result.status.size() < kLeastForHistograms || own.empty()) return;
  write_section(out, "Parameters");
  for (std::size_t k = 0; k < std::min(own.size(), kMostHistograms); ++k)
    out.write(histogram(run, own[k]).svg());
}

void write_chosen_fits(Output& out, const FitRun& run) {
  const FitResult& result = run.result;
  std::vector<std::pair<double, std::size_t>> ranked;
  for (std::size_t fit = 0; fit < result.status.size(); ++fit) {
    if (std::isfinite(result.rss[fit]))
      ranked.emplace_back(
          (result.statistics.cost.empty() ? result.rss : result.statistics.cost)[fit] /
              static_cast<double>(std::max<std::int64_t>(result.dof[fit], 1)),
          fit);
  }
  std::ranges::sort(ranked);
  const Observations points =
      check_data(run.table.data, run.table.predictors.size(), Loss::squares).observations;
  write_section(out, result.status.size() == 1
                         ? "The fit"
                         : "Typical and worst fits, by cost per degree of freedom");
  if (!ranked.empty())
    write_fit(out, run, points, ranked[(ranked.size() - 1) / 2].second,
              result.status.size() == 1 ? "Fit" : "Median");
  if (ranked.size() > 1) write_fit(out, run, points, ranked.back().second, "Worst");
  if (ranked.size() > 3)
    write_fit(out, run, points, ranked[ranked.size() - 2].second, "Second worst");
  const auto failed = std::ranges::find_if(result.status, [](Status status) {
    return status != Status::converged && status != Status::skipped;
  });
  if (failed != result.status.end() && ranked.size() != 1)
    write_fit(out, run, points, failed - result.status.begin(), "First failure");
}

/// Each plateau is a minimum, and its length shows how easily it is found.
void write_start_costs(Output& out, const std::vector<double>& costs) {
  if (costs.empty()) return;
  Chart chart{"Sorted costs", "start", "cost", costs[0] > 0, {{Mark::dots}}};
  const double most = costs[costs.size() / 2] + 100 * std::abs(costs[0]);
  for (const std::size_t k : thin(costs.size(), kShownDots)) {
    if (chart.log_y || costs[k] <= most)
      chart.series[0].points.emplace_back(static_cast<double>(k + 1), costs[k]);
  }
  write_section(out, "Starts");
  out.write(chart.svg());
}

}  // namespace

void write_report(Output& out, std::string_view title, const FitRun& run) {
  const FitResult& result = run.result;
  begin_page(out, "fit", title, headline(run));
  if (result.global)
    write_section(out, result.population ? "The population" : "Shared values",
                  global_grid(run, kListedGroups));
  write_section(out, result.status.size() > kListedFits ? "The first fits" : "Fits",
                fits_grid(run, kListedFits));
  for (const std::string& remark : remarks(run)) out.print("<p>{}</p>\n", escape(remark));
  for (const auto& [heading, grid] : further_grids(run, kListedFits, true))
    write_section(out, heading, grid);
  if (result.status.size() > 1) write_statuses(out, result.statuses);

  if (result.population) write_population(out, run);
  if (run.table.data.y.raw().size > 0 && !run.model().model_callback) write_chosen_fits(out, run);
  write_start_costs(out, result.start_costs);
  write_corner(out, run);
  write_parameters(out, run);
}

}  // namespace superlin::detail

void superlin::write_report(const std::string& path, const Model& model, const Data& data,
                            const FitResult& result, const FitOptions& options,
                            std::vector<std::string> ids) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  const std::size_t fits = result.status.size(), n = model.parameters().size();
  if (fits == 0 || result.parameters.size() != fits * n ||
      result.standard_errors.size() != fits * n || result.covariance.size() != fits * n * n ||
      result.rss.size() != fits || result.dof.size() != fits)
    refuse("a report needs this model's results on the host, with their covariances");
  if (!ids.empty() && ids.size() != fits) refuse("there are {} ids for {} fits", ids.size(), fits);
  while (ids.size() < fits) ids.push_back(std::to_string(ids.size()));
  FitTable table{model, data, std::move(ids), column_names(function), {}, {}};
  table.predictors.resize(function.predictors);
  if (data.y.raw().size > 0 && !function.model_callback &&
      check_data(data, function.predictors, Loss::squares).fits != fits)
    refuse("the data are not those of these {} fits", fits);
  Output out(path);
  detail::write_report(out, "parameters: " + list_names(model.parameters()),
                       FitRun{table, result, options});
  out.commit();
}
