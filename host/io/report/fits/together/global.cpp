#include "io/report/fits/together/global.hpp"

#include <cmath>
#include <numeric>

#include "inference/groups/parameter_map.hpp"
#include "superlin/fits/diagnostics.hpp"

namespace superlin::detail {
namespace {

/// A parameter that fits have together. Each of its groups has a name, and a place in the result.
struct GlobalParameter {
  std::size_t number;
  std::string within{};
  std::vector<std::pair<std::string, std::size_t>> groups{};
};

const FitResult& holder_of_values(const FitRun& run) {
  return run.result.population ? run.result.population->values : run.result;
}

std::string group_name(const FitRun& run, const std::string& within, std::size_t fit) {
  const auto named = std::ranges::find(run.table.attributes, within, &FitKey::name);
  return named != run.table.attributes.end()
             ? named->of(fit)
             : fmt::to_string(run.options.covariates.at(within)[fit]);
}

/// A group's place is in its first fit that takes part or, if none does, in its first.
std::vector<GlobalParameter> global_parameters(const FitRun& run) {
  const FitResult& result = run.result;
  const std::size_t n = run.model().variables.size();
  std::vector<GlobalParameter> found;
  for (std::size_t i = 0; i < n && result.population; ++i) found.push_back({i, {}, {{"", i}}});
  if (result.population) return found;
  for (const auto& [i, within] : shared_entries(run.model(), run.options)) {
    GlobalParameter& own = found.emplace_back(GlobalParameter{i, within});
    std::map<double, std::size_t> places;
    for (std::size_t k = 0; k < result.status.size(); ++k) {
      const auto [place, is_new] = places.try_emplace(
          within.empty() ? 0 : run.options.covariates.at(within)[k], places.size());
      if (is_new)
        own.groups.emplace_back(within.empty() ? "" : group_name(run, within, k), k * n + i);
      std::size_t& at = own.groups[place->second].second;
      if (std::isnan(result.parameters[at])) at = k * n + i;
    }
  }
  return found;
}

void remark_on_population(const FitRun& run, std::vector<std::string>& all) {
  const Population& population = *run.result.population;
  const GlobalFit& global = run.result.global.value();
  if (global.log_likelihood)
    all.push_back(
        fmt::format("{} with {} points. The marginal log-likelihood is {:.3f} (to {:.1g}), AIC "
                    "{:.2f} and BIC {:.2f}.",
                    counted(population.subjects, "subject", "subjects"),
                    std::reduce(run.result.dof.begin(), run.result.dof.end()),
                    *global.log_likelihood, std::max(population.log_likelihood_error, 1e-3),
                    global.aic.value_or(NAN), global.bic.value_or(NAN)));
  if (population.with_one_point + population.without_points > 0)
    all.push_back(fmt::format(
        "Subjects with a single point, which count: {}. With no usable point, which do not: {}.",
        population.with_one_point, population.without_points));
  for (const std::string& name : sds_at_zero(run))
    all.push_back(
        fmt::format("{} is 0: the subjects differ in that no more than their noise explains. It "
                    "has no error, but a profile gives its upper limit.",
                    printable(name)));
  for (const std::size_t i : run.model().effects->correlations) {
    if (std::abs(population.values.parameters[i]) == 1 && population.values.standard_errors[i] != 0)
      all.push_back(fmt::format(
          "{} is at its limit, so the two effects act as one. The other errors take that as given.",
          printable(run.model().variables[i])));
  }
}

}  // namespace

std::vector<std::size_t> own_parameters(const FitRun& run) {
  const Function& model = run.model();
  const std::vector<std::size_t> shared = shared_parameters(model, run.options);
  std::vector<std::size_t> own;
  for (std::size_t i = 0; i < model.variables.size(); ++i) {
    if (model.effects ? std::ranges::count(model.effects->means, i) > 0
                      : std::ranges::count(shared, i) == 0)
      own.push_back(i);
  }
  return own;
}

PopulationRun::PopulationRun(const FitRun& subjects)
    : table{subjects.table.model, {}, {"population"}, {}, {}, {}},
      run{table, subjects.result.population->values, subjects.options, subjects.derived,
          subjects.writes_statistics} {}

Grid global_grid(const FitRun& run, std::size_t most_groups) {
  const FitResult& values = holder_of_values(run);
  const Population* population = run.result.population.get();
  Grid grid{{population != nullptr ? "population" : "shared", "value"}};
  if (!values.intervals.empty()) grid[0].push_back(intervals_heading(run.options));
  if (population != nullptr) grid[0].emplace_back("shrinkage");
  for (const auto& [i, within, groups] : global_parameters(run)) {
    const std::string& name = run.model().variables[i];
    for (const auto& [group, at] : std::span(groups).first(std::min(groups.size(), most_groups))) {
      std::vector<std::string>& row = grid.emplace_back();
      row = {within.empty() ? name : fmt::format("{} ({} {})", name, within, group.substr(0, 60)),
             rounded(values.parameters[at], values.standard_errors[at])};
      if (!values.intervals.empty()) row.push_back(show_interval(values, at));
      if (population != nullptr)
        row.push_back(std::isnan(population->shrinkage[i])
                          ? ""
                          : fmt::format("{:.0f}%", 100 * population->shrinkage[i]));
    }
    if (groups.size() > most_groups)
      grid.push_back({fmt::format("{} ({} more)", name, groups.size() - most_groups)});
  }
  for (std::size_t d = 0; d < run.derived.size() && population != nullptr; ++d) {
    grid.push_back({run.derived[d], rounded(values.derived[d], values.derived_errors[d])});
    if (!values.derived_intervals.empty())
      grid.back().push_back(show_ends(&values.derived_intervals[2 * d]));
  }
  for (std::vector<std::string>& row : grid) row.resize(grid[0].size());
  return grid;
}

std::vector<std::string> global_remarks(const FitRun& run) {
  const FitResult& result = run.result;
  std::vector<std::string> all, left_out;
  if (result.population) {
    remark_on_population(run, all);
  } else {
    all.push_back(fmt::format(
        "{} share {}. Together they have an rss of {}, with {} degrees of freedom.",
        has_groups(run.model(), run.options) ? "The fits" : "All fits",
        list_names(run.options.shared), show(result.global->rss, 4), result.global->dof));
  }
  for (std::size_t k = 0; k < result.status.size(); ++k) {
    if (std::isnan(result.rss[k]) && result.status[k] != Status::skipped)
      left_out.push_back(run.id(k));
  }
  if (!left_out.empty())
    all.push_back(fmt::format("Left out, as {} could not be fitted: {}.",
                              result.population ? counted(left_out.size(), "subject", "subjects")
                                                : counted(left_out.size(), "curve", "curves"),
                              list_names(left_out)));
  return all;
}

void write_global_values(Json& json, const FitRun& run) {
  const FitResult& values = holder_of_values(run);
  const std::vector<GlobalParameter> parameters = global_parameters(run);
  for (const auto* numbers : {&values.parameters, &values.standard_errors}) {
    json.key(numbers == &values.parameters ? "parameters" : "standard_errors").open('{');
    for (const auto& [i, within, groups] : parameters) {
      json.key(run.model().variables[i]);
      if (within.empty()) {
        json.value((*numbers)[groups[0].second]);
        continue;
      }
      json.open('{');
      for (const auto& [group, at] : groups) json.field(group, (*numbers)[at]);
      json.close();
    }
    json.close();
  }
}

std::vector<std::string> sds_at_zero(const FitRun& run) {
  const FitResult& values = run.result.population->values;
  std::vector<std::string> names;
  for (const std::size_t i : run.model().effects->sds) {
    if (values.parameters[i] == 0 && values.standard_errors[i] != 0 &&
        values.status[0] == Status::converged)
      names.push_back(run.model().variables[i]);
  }
  return names;
}

}  // namespace superlin::detail
