#include "io/report/grid.hpp"

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "io/report/fits/numbers.hpp"
#include "io/report/fits/together/global.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kShownVariables = 6;

std::string outcome(const auto& result) {
  std::vector<std::string> counts;
  for (const auto& [status, count] : result.statuses)
    counts.push_back(fmt::format("{} {}", count, name(status)));
  return fmt::format("on {} in {:.3g} s: {}", name(result.device), result.seconds,
                     list_names(counts));
}

void add_point(Grid& grid, std::vector<std::string> row, const std::vector<double>& x) {
  for (std::size_t i = 0; i < std::min(x.size(), kShownVariables); ++i)
    row.push_back(show(x[i], 8));
  grid.push_back(std::move(row));
}

Grid with_variables(std::vector<std::string> header, const std::vector<std::string>& variables) {
  for (std::size_t i = 0; i < std::min(variables.size(), kShownVariables); ++i)
    header.push_back(variables[i]);
  if (variables.size() > kShownVariables)
    header.push_back(fmt::format("+{} more", variables.size() - kShownVariables));
  return {header};
}

}  // namespace

std::string show(double number, int digits) {
  constexpr double kLeastWithExponent = 1e7;
  if (std::abs(number) >= std::pow(10, digits) && std::abs(number) < kLeastWithExponent)
    return fmt::format("{:.0f}", number);
  return std::isnan(number) ? "-" : fmt::format("{:.{}g}", number, digits);
}

std::string show_ends(const double* ends, const std::uint8_t* at_bound) {
  const auto text = [&](std::size_t side) {
    if (!std::isfinite(ends[side])) return std::string(std::isnan(ends[side]) ? "unknown" : "open");
    const bool is_bound = at_bound != nullptr && at_bound[side] != 0;
    return rounded_end(ends[side], ends[1 - side]) + (is_bound ? " (bound)" : "");
  };
  return text(0) + " to " + text(1);
}

std::string show_interval(const FitResult& result, std::size_t at) {
  return show_ends(&result.intervals[2 * at], &result.interval_at_bound[2 * at]);
}

std::string intervals_heading(const FitOptions& options) {
  return fmt::format("{:g}% {} intervals", 100 * options.confidence,
                     std::array{"", "Wald", "profile", "posterior",
                                "bootstrap"}[static_cast<int>(options.intervals)]);
}

Grid transposed(const Grid& grid) {
  Grid turned(grid[0].size(), std::vector<std::string>(grid.size()));
  for (std::size_t row = 0; row < grid.size(); ++row) {
    for (std::size_t i = 0; i < grid[row].size(); ++i) turned[i][row] = grid[row][i];
  }
  return turned;
}

Grid minima_grid(const MinimizeRun& run, std::size_t most_rows) {
  Grid grid = with_variables({"#", "value", "hits", "share"}, run.variables);
  const auto starts = static_cast<double>(total(run.result.statuses));
  for (std::size_t k = 0; k < std::min(run.result.minima.size(), most_rows); ++k) {
    const Minimum& minimum = run.result.minima[k];
    add_point(grid,
              {std::to_string(k + 1), show(minimum.value, 10), std::to_string(minimum.hits),
               fmt::format("{:.1f}%", 100 * static_cast<double>(minimum.hits) / starts)},
              minimum.x);
  }
  return grid;
}

Grid lowest_grid(const MinimizeRun& run) {
  const Solution& best = *run.result.lowest;
  Grid grid = with_variables({"status", "value", "iterations"}, run.variables);
  add_point(grid,
            {std::string(name(best.status)), show(best.value, 10), std::to_string(best.iterations)},
            best.x);
  return grid;
}

Grid trajectory_grid(const MinimizeRun& run, std::size_t start) {
  Grid grid = with_variables({"k", "value"}, run.variables);
  for (const Iterate& iterate : run.result.traces) {
    if (iterate.start == start)
      add_point(grid, {std::to_string(iterate.iteration), show(iterate.value, 10)}, iterate.x);
  }
  return grid;
}

std::vector<std::size_t> listed_fits(const FitRun& run, std::size_t most) {
  std::vector<std::size_t> fits;
  for (std::size_t k = 0; k < run.result.status.size() && fits.size() < most; ++k) {
    if (run.result.status[k] != Status::skipped) fits.push_back(k);
  }
  return fits;
}

Grid fits_grid(const FitRun& run, std::size_t most_rows) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  Grid grid{{"id", "status"}};
  const std::vector<std::size_t> own = own_parameters(run);
  for (const std::size_t i : own) grid[0].push_back(names[i]);
  grid[0].insert(grid[0].end(), {"rss", "dof"});
  for (const std::size_t k : listed_fits(run, most_rows)) {
    std::vector<std::string> row{run.id(k).substr(0, 60), std::string(name(result.status[k]))};
    for (const std::size_t i : own)
      row.push_back(rounded(result.parameters[k * names.size() + i],
                            result.standard_errors[k * names.size() + i]));
    row.insert(row.end(), {show(result.rss[k], 4), std::to_string(result.dof[k])});
    grid.push_back(std::move(row));
  }
  return grid;
}

Grid comparison_grid(const Comparison& comparison) {
  Grid grid{{"method", "converged", "iterations", "gradients", "Hessians", "seconds", "order"}};
  const auto mean = [](double value) { return fmt::format("{:.1f}", value); };
  for (const MethodRun& run : comparison.methods) {
    grid.push_back({std::string(name(run.method)), mean(100 * run.converged) + '%',
                    mean(run.iterations), mean(run.gradients), mean(run.hessians),
                    show(run.seconds, 2), std::isnan(run.order) ? "-" : mean(run.order)});
  }
  return grid;
}

std::string constraints_line(const Solution& best) {
  std::vector<std::string> multipliers;
  for (const double multiplier : best.multipliers) multipliers.push_back(show(multiplier, 6));
  if (best.status != Status::converged)
    return fmt::format("It misses the constraints by at most {}.", show(best.violation, 3));
  return fmt::format("The lowest misses the constraints by at most {}. Multipliers: {}",
                     show(best.violation, 2), list_names(multipliers));
}

std::string headline(const MinimizeRun& run) {
  constexpr std::string_view kStops[] = {"", "; the budget is spent", "; the target is reached",
                                         "; the time is up", "; the best has stopped improving"};
  const std::size_t count = total(run.result.statuses);
  return fmt::format("{} of {} {}{}",
                     run.hopped ? counted(count, "hop", "hops") : counted(count, "start", "starts"),
                     name(run.result.method), outcome(run.result),
                     kStops[static_cast<int>(run.result.stopped_by)]);
}

std::string headline(const FitRun& run) {
  return counted(total(run.result.statuses), "fit ", "fits ").append(outcome(run.result));
}

}  // namespace superlin::detail
