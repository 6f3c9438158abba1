// A table in memory, as a model and its data.
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/formula.hpp"
#include "model/ode/records.hpp"
#include "superlin/fits/table.hpp"

namespace superlin {
namespace {

using detail::printable;
using detail::refuse;

std::vector<std::string> names_of_numbers(const DataTable& table, const std::string& but) {
  std::vector<std::string> names;
  for (const auto& [name, column] : table.numbers) {
    if (name != but) names.push_back(name);
  }
  return names;
}

std::size_t rows_of_table(const DataTable& table) {
  const std::size_t count = table.numbers.begin()->second.size();
  const auto check = [&](const auto& columns) {
    for (const auto& [name, column] : columns) {
      if (column.size() != count)
        refuse("column '{}' has {} rows, and another has {}", printable(name), column.size(),
               count);
    }
  };
  check(table.numbers), check(table.labels);
  return count;
}

std::string label_at(const DataTable& table, const std::string& name, std::size_t row) {
  if (const auto found = table.labels.find(name); found != table.labels.end())
    return found->second[row];
  if (!table.numbers.contains(name)) refuse("by names '{}', which is no column", printable(name));
  return fmt::to_string(table.numbers.at(name)[row]);
}

}  // namespace

ModelInputs inputs_among(std::string_view text, const std::vector<std::string>& columns,
                         const std::vector<std::string>& varying, ModelInputs given) {
  using namespace detail;
  const Formula formula = read_formula(text, FormulaKind::model, given.curves);
  given.predictors.clear(), given.responses.clear();
  const auto add = [&](std::vector<std::string>& role, const std::string& name) {
    if (std::ranges::count(columns, name) > 0 && std::ranges::count(given.responses, name) == 0 &&
        std::ranges::count(given.predictors, name) == 0)
      role.push_back(name);
  };
  if (formula.right != kNoNode && formula.left == kNoNode) add(given.responses, "y");
  if (formula.left != kNoNode) {
    for (const std::size_t k : variables_under(formula.graph, formula.left)) {
      if (given.responses.empty()) add(given.responses, formula.names[k]);
    }
  }
  for (const Claim& claim : formula.claims) {
    if (claim.kind != Claim::Kind::used_definition) add(given.responses, claim.name);
  }
  if (given.responses.empty())
    refuse("no response of the model is named after a column of numbers; those are {}",
           list_names(columns));
  for (const std::size_t k : formula.order) add(given.predictors, formula.names[k]);
  // An exact t comes first, as T may be a temperature.
  if (formula.needs_axis && given.axis.empty() && std::ranges::count(columns, "t") > 0)
    given.axis = "t";
  for (const std::string& name : columns) {
    if (formula.needs_axis && given.axis.empty() && lower_ascii(name) == "time") given.axis = name;
    if (name == given.axis || (formula.has_doses && is_record_flag(name)))
      add(given.predictors, name);
  }
  const auto subject = std::ranges::find_if(varying, is_subject_name);
  if (formula.has_doses && subject != varying.end() &&
      has_doses_in_rows(FunctionAccess::of(Model::of(text, given))))
    refuse("one fit has the doses of several subjects; fit them apart, by {}", printable(*subject));
  return given;
}

TableFits::TableFits(std::string_view formula, const DataTable& table, const TableRoles& roles)
    : model(Model::of(
          formula, inputs_among(formula, names_of_numbers(table, roles.sigma), {}, roles.inputs))) {
  const detail::Function& function = detail::FunctionAccess::of(model);
  if (!roles.sigma.empty() && !table.numbers.contains(roles.sigma))
    refuse("sigma names '{}', which is no column of numbers", printable(roles.sigma));
  std::map<std::vector<std::string>, std::size_t> numbers;
  std::vector<std::size_t> fit_of(rows_of_table(table));
  data.offsets = {0};
  for (std::size_t row = 0; row < fit_of.size(); ++row) {
    std::vector<std::string> key;
    for (const std::string& name : roles.by) key.push_back(label_at(table, name, row));
    const auto [found, is_new] = numbers.try_emplace(key, ids.size());
    if (is_new) ids.push_back(fmt::to_string(fmt::join(key, "/"))), data.offsets.push_back(0);
    ++data.offsets[(fit_of[row] = found->second) + 1];
    rows.push_back(row);
  }
  std::partial_sum(data.offsets.begin(), data.offsets.end(), data.offsets.begin());
  std::ranges::stable_sort(rows, {}, [&](std::size_t row) { return fit_of[row]; });
  const auto column = [&](const std::string& name) {
    std::vector<double> values;
    for (const std::size_t row : rows) values.push_back(table.numbers.at(name)[row]);
    return Numbers(std::move(values));
  };
  std::ranges::transform(function.predictor_names, std::back_inserter(data.x), column);
  data.y = column(function.response_names[0]);
  std::ranges::transform(std::span(function.response_names).subspan(1),
                         std::back_inserter(data.further_y), column);
  if (!roles.sigma.empty()) data.sigma = column(roles.sigma);

  std::vector<std::string> varying;
  const auto add_if_constant = [&](const std::string& name, const std::vector<double>& values) {
    std::vector<double> each(ids.size(), std::nan(""));
    for (std::size_t row = 0; row < values.size(); ++row) {
      double& own = each[fit_of[row]];
      if (std::isnan(own)) own = values[row];
      if (own != values[row] && !std::isnan(values[row])) return varying.push_back(name);
    }
    covariates[name] = std::move(each);
  };
  for (const auto& [name, values] : table.numbers) add_if_constant(name, values);
  for (const auto& [name, labels] : table.labels) {
    std::map<std::string, double> places;
    std::vector<double> values;
    for (const std::string& label : labels)
      values.push_back(places.try_emplace(label, places.size() + 1).first->second);
    add_if_constant(name, values);
  }
  inputs_among(formula, names_of_numbers(table, roles.sigma), varying, roles.inputs);
}

FitResult fit(const TableFits& fits, const std::map<std::string, double>& start,
              FitOptions options) {
  std::vector<double> point(fits.model.parameters().size(), std::nan(""));
  for (const auto& [name, value] : start)
    point[detail::FunctionAccess::of(fits.model).index_of(name, "start")] = value;
  options.covariates.insert(fits.covariates.begin(), fits.covariates.end());
  return fit(fits.model, fits.data, {point}, options);
}

}  // namespace superlin
