#include "io/table/fits/fit_table.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/fits/attributes.hpp"
#include "io/table/fits/curves.hpp"
#include "io/table/fits/groups.hpp"
#include "io/table/fits/transposed.hpp"
#include "model/ode/records.hpp"

namespace superlin::detail {
namespace {

using Columns = std::vector<std::size_t>;

/// The columns that have no role, sorted by what they hold.
struct Rest {
  Columns candidates, text, left_out;
};

Rest sort_rest(const Table& table, const TableRequest& request, const FitColumns& columns,
               bool is_wide) {
  Rest rest;
  const std::vector<std::string>& given = columns.table.columns;
  for (std::size_t column = 0; column < table.header().size(); ++column) {
    const bool is_passed_over = column < given.size() && given[column] == "_";
    if (is_passed_over ||
        std::ranges::count(request.columns, column) + std::ranges::count(request.ids, column) > 0)
      continue;
    if (is_wide && !table.header()[column].empty()) {
      (table.is_text(column) ? rest.text : rest.candidates).push_back(column);
    } else if (table.has_numbers(column)) {
      rest.left_out.push_back(column);
    }
  }
  return rest;
}

void note_left_out(const Table& table, Columns columns, std::string_view what, Notes& notes) {
  if (columns.empty()) return;
  std::ranges::sort(columns);
  std::vector<std::string> names;
  for (const std::size_t column : columns) names.push_back(table.label(column));
  notes.push_back(fmt::format("left out {} of {}: {}", counted(names.size(), "column", "columns"),
                              what, list_names(names)));
}

/// The columns end to end. Each gives up its memory, unless it comes again.
std::vector<double> join(std::vector<std::vector<double>>& columns, const Columns& slots) {
  if (slots.size() == 1) return std::move(columns[slots[0]]);
  std::vector<double> all;
  all.reserve(slots.size() * columns[slots[0]].size());
  for (std::size_t k = 0; k < slots.size(); ++k) {
    all.insert(all.end(), columns[slots[k]].begin(), columns[slots[k]].end());
    if (k + 1 == slots.size() || slots[k + 1] != slots[k])
      columns[slots[k]] = std::vector<double>();
  }
  return all;
}

/// A fit for each curve and each group of rows.
void arrange(TableData& rows, const Groups& groups, const std::vector<Curve>& curves,
             const Roles& roles, FitTable& fits) {
  const std::size_t count = rows.columns[0].size();
  const bool shares_predictors = groups.offsets.empty() && !curves.back().own_predictor;
  const auto for_curves = [&](auto slot_of) {
    Columns slots;
    for (const Curve& curve : curves) slots.push_back(slot_of(curve));
    return join(rows.columns, slots);
  };
  const auto common = [&](std::size_t slot) {
    if (shares_predictors) return std::move(rows.columns[slot]);
    return for_curves(
        [&](const Curve& curve) { return slot == 0 ? curve.own_predictor.value_or(0) : slot; });
  };
  for (std::size_t k = 0; k < fits.predictors.size(); ++k) fits.data.x.emplace_back(common(k));
  std::size_t slot = fits.predictors.size();
  if (roles.sigma) fits.data.sigma = common(slot++);
  for (const auto& [name, column] : roles.further_columns)
    fits.further_columns[name] = common(slot++);
  if (roles.sigma_x) fits.data.sigma_x = common(slot++);
  while (fits.data.further_y.size() < roles.further_response_columns.size())
    fits.data.further_y.emplace_back(common(slot++));
  fits.data.y = for_curves([](const Curve& curve) { return curve.values; });
  if (groups.offsets.empty()) {
    fits.data.points = count;
    return;
  }
  fits.data.offsets = {0};
  for (std::size_t curve = 0; curve < curves.size(); ++curve) {
    for (const std::size_t end : std::span(groups.offsets).subspan(1))
      fits.data.offsets.push_back(curve * count + end);
  }
}

/// Their headings or, where those repeat, the samples' names above them or above their predictors.
std::vector<std::string> curve_names(const Table& table, const TableRequest& request,
                                     const std::vector<Curve>& curves) {
  std::vector<std::string> headings, samples;
  for (const Curve& curve : curves)
    headings.push_back(table.header()[request.columns[curve.values]]);
  const auto are_distinct = [](const std::vector<std::string>& names) {
    return std::set(names.begin(), names.end()).size() == names.size();
  };
  if (are_distinct(headings)) return headings;
  std::vector<std::string> above = table.cells_above_header();
  above.resize(table.header().size());
  for (const Curve& curve : curves) {
    const std::string& own = above[request.columns[curve.values]];
    samples.push_back(own.empty() ? above[request.columns[curve.own_predictor.value_or(0)]] : own);
  }
  return are_distinct(samples) && std::ranges::count(samples, "") == 0 ? samples : headings;
}

void warn_of_constant_dosing(const Formula& formula, FitTable& fits) {
  for (const std::vector<std::string>& names : formula.dose_names) {
    std::vector<std::string> columns;
    bool is_in_every_row = true;
    for (std::size_t k = 0; k < fits.predictors.size(); ++k) {
      if (std::ranges::count(names, fits.predictors[k]) == 0) continue;
      columns.push_back(fits.predictors[k]);
      is_in_every_row =
          is_in_every_row && std::ranges::all_of(fits.data.x[k].view(),
                                                 [](double value) { return std::abs(value) > 0; });
    }
    if (!columns.empty() && is_in_every_row)
      fits.notes.push_back(
          fmt::format("warning: every row has a value of {}, and so gives a dose; for one dose at "
                      "the start, write an initial value, as in gut(0) = ...",
                      list_names(columns)));
  }
}

/// Reads the rows. Where they have the doses, no fit may be of several subjects. The first `keys`
/// ids tell the fits apart.
TableData read_rows(const Table& table, TableRequest request, std::size_t keys,
                    const Model& model) {
  const std::vector<std::string>& header = table.header();
  const std::size_t column = std::ranges::find_if(header, is_subject_name) - header.begin();
  if (column == header.size() ||
      std::ranges::count(std::span(request.ids).first(keys), column) > 0 ||
      std::ranges::count(request.columns, column) > 0 ||
      !has_doses_in_rows(FunctionAccess::of(model)))
    return table.read(request);
  request.ids.push_back(column);
  TableData rows = table.read(request);
  const IdColumn subjects = std::move(rows.keys.back());
  rows.keys.pop_back();
  std::map<std::vector<std::uint32_t>, std::uint32_t> subject_of_fit;
  for (std::size_t row = 0, block = 0; row < subjects.groups.size(); ++row) {
    if (block + 1 < rows.blocks.size() && rows.blocks[block + 1].first_row == row) ++block;
    if (subjects.ids[subjects.groups[row]].empty()) continue;
    std::vector<std::uint32_t> fit{static_cast<std::uint32_t>(block)};
    for (const IdColumn& key : std::span(rows.keys).first(keys)) fit.push_back(key.groups[row]);
    if (subject_of_fit.try_emplace(fit, subjects.groups[row]).first->second != subjects.groups[row])
      refuse("{0} has the doses of several subjects in one fit; fit them apart, with --by {1}",
             table.name(), printable(header[column]));
  }
  return rows;
}

std::string describe(const Table& table, const ModelNames& model, const Roles& roles,
                     const FitTable& fits) {
  std::vector<std::string> shown;
  const auto show = [&](const std::string& name, std::size_t column) {
    shown.push_back(name == table.header()[column]
                        ? name
                        : fmt::format("{} (column {})", name, table.header()[column]));
  };
  for (std::size_t k = 0; k < roles.predictors.size(); ++k)
    show(roles.predictors[k], roles.predictor_columns[k]);
  if (roles.response) show(fits.response, *roles.response);
  for (std::size_t k = 0; k < model.further_responses.size(); ++k)
    show(model.further_responses[k], roles.further_response_columns[k]);
  std::string text = fmt::format("data: {}; parameters: {}", list_names(shown),
                                 list_names(fits.model.parameters()));
  if (!roles.response)
    text += fmt::format("\nwide table: each of these columns is fitted as {}: {}",
                        printable(fits.response), list_names(fits.ids));
  return text;
}

}  // namespace

FitTable read_prediction_table(const Bytes& bytes, std::string_view formula,
                               const FitColumns& columns) {
  ModelNames model(formula, columns);
  model.wanted.default_columns.clear();
  const Table table(bytes, model.wanted, columns.table);
  model.find_axis(table, columns);
  ModelInputs inputs{{}, {model.response}, model.axis_column ? model.axis : "", columns.curves};
  for (const Claim& claim : model.formula.claims) {
    const bool is_prior =
        std::ranges::count(model.formula.names, claim.name) > 0 && claim.family != Family::logpdf;
    if (claim.kind <= Claim::Kind::unused_definition && !is_prior &&
        std::ranges::count(inputs.responses, claim.name) == 0)
      inputs.responses.push_back(claim.name);
  }
  TableRequest request{.ids = columns.by ? key_columns(table, *columns.by) : Columns()};
  for (const std::string& name : model.names) {
    const auto column = model.axis_column && name == model.axis
                            ? model.axis_column
                            : table.find(name, std::ranges::count(columns.parameters, name) == 0);
    if (!column || std::ranges::count(inputs.responses, name) > 0) continue;
    inputs.predictors.push_back(name);
    request.columns.push_back(*column);
  }
  if (request.columns.empty())
    refuse("no name of the model is a column of {}, which has {}", table.name(),
           list_names(table.header()));
  request.predictors = request.columns.size();
  FitTable fits{Model::of(formula, inputs), {}, {}, inputs.predictors, model.response, {}};
  TableData rows = read_rows(table, request, request.ids.size(), fits.model);
  Groups groups = group_rows(rows, true);
  fits.data.offsets = groups.offsets.empty() ? Columns{0, rows.columns[0].size()} : groups.offsets;
  fits.ids = std::move(groups.ids);
  for (std::vector<double>& column : rows.columns) fits.data.x.emplace_back(std::move(column));
  fits.notes = rows.notes;
  fits.date_origin = rows.date_origin;
  warn_of_constant_dosing(model.formula, fits);
  return fits;
}

void require_positive_sigma(const FitTable& fits, std::string_view source) {
  const Data& data = fits.data;
  const std::span<const double> sigma = data.sigma.view();
  const std::vector<std::string>& names = FunctionAccess::of(fits.model).response_names;
  for (std::size_t response = 0; response <= data.further_y.size(); ++response) {
    const std::span<const double> y =
        (response == 0 ? data.y : data.further_y[response - 1]).view();
    for (std::size_t k = 0; k < y.size(); ++k) {
      if (std::isnan(y[k]) || !(sigma[k % sigma.size()] <= 0)) continue;
      const std::size_t fit = data.offsets.empty() ? k / data.points
                                                   : std::ranges::upper_bound(data.offsets, k) -
                                                         data.offsets.begin() - 1;
      refuse(
          "{}: a standard deviation must be above 0, and this is not where the fit '{}' has {} = "
          "{}",
          source, printable(fits.ids[fit]),
          printable(response == 0 ? fits.response : names[response]), y[k]);
    }
  }
}

FitTable read_fit_table(const Bytes& bytes, std::string_view formula, const FitColumns& columns) {
  ModelNames model(formula, columns);
  const Table table(bytes, model.wanted, columns.table);
  model.settle(table, columns);
  if (columns.transposed) return read_transposed(table, model, columns);
  const Roles roles = assign_roles(table, model, columns);
  FitTable fits{
      model.model(roles.predictors, columns), {}, {}, roles.predictors, model.response, {}};

  TableRequest request{.columns = roles.predictor_columns,
                       .ids = roles.keys,
                       .predictors = roles.predictors.size(),
                       .positive = model.formula.has_doses ? std::nullopt : roles.sigma};
  if (roles.sigma) request.columns.push_back(*roles.sigma);
  for (const auto& [name, column] : roles.further_columns) request.columns.push_back(column);
  if (roles.sigma_x) request.columns.push_back(*roles.sigma_x);
  request.columns.insert(request.columns.end(), roles.further_response_columns.begin(),
                         roles.further_response_columns.end());
  const std::size_t first_curve = request.columns.size();
  if (roles.response) request.columns.push_back(*roles.response);
  const Columns attributes = attribute_columns(table, columns, request);
  for (const std::size_t column : attributes) {
    if (std::ranges::count(request.ids, column) == 0) request.ids.push_back(column);
  }
  Rest rest = sort_rest(table, request, columns, !roles.response);
  request.columns.insert(request.columns.end(), rest.candidates.begin(), rest.candidates.end());
  request.watched = rest.text;
  TableData rows = request.columns.empty()
                       ? TableData()
                       : read_rows(table, request, roles.keys.size(), fits.model);
  const std::vector<Curve> curves =
      roles.response
          ? std::vector<Curve>{{first_curve}}
          : choose_curves(table, roles, rest.candidates, first_curve, rows, rest.left_out);
  if (curves.empty())
    refuse("{} has no column of numbers left to fit; its columns are {}", table.name(),
           list_names(table.header()));

  // The attributes' places are columns for now, so that they follow their rows.
  std::vector<IdColumn> labels;
  for (const std::size_t column : attributes)
    labels.push_back(rows.keys[std::ranges::find(request.ids, column) - request.ids.begin()]);
  rows.keys.resize(roles.keys.size());
  for (const IdColumn& own : labels)
    rows.columns.emplace_back(own.groups.begin(), own.groups.end());
  Groups groups = group_rows(rows, !roles.predictors.empty());
  fits.attributes = attributes_of(table, columns, attributes, std::move(labels),
                                  std::span(rows.columns).last(attributes.size()), groups);
  arrange(rows, groups, curves, roles, fits);
  drop_unobserved(FunctionAccess::of(fits.model), fits.data);
  for (const std::string& name : curve_names(table, request, curves)) {
    if (groups.ids.empty()) fits.ids.push_back(name);
    for (std::string& id : groups.ids)
      fits.ids.push_back(roles.response ? std::move(id) : name + '/' + id);
  }
  if (roles.sigma && model.formula.has_doses)
    require_positive_sigma(fits, "column " + printable(table.header()[*roles.sigma]));
  for (std::size_t k = 0; k < groups.keys.size(); ++k)
    fits.keys.push_back({table.header()[roles.keys[k]], std::move(groups.keys[k])});
  fits.roles = describe(table, model, roles, fits);
  fits.notes = roles.notes;
  fits.date_origin = rows.date_origin;
  warn_of_constant_dosing(model.formula, fits);
  fits.notes.insert(fits.notes.end(), rows.notes.begin(), rows.notes.end());
  note_left_out(table, rest.left_out, "numbers", fits.notes);
  note_left_out(table, rest.text, "text", fits.notes);
  return fits;
}

}  // namespace superlin::detail
