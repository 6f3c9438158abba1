#include "fit/rows/points.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "model/distributions/families.hpp"
#include "model/ode/records.hpp"

namespace superlin::detail {
namespace {

Numbers borrowed(const Numbers& numbers) { return Numbers::borrow(numbers.raw()); }

/// An empty cell in a column that is only a limit of censoring leaves its row with no limit. To
/// drop the row would lose just those responses that were measured in full.
void open_empty_limits(const Function& model, Data& data) {
  if (std::ranges::none_of(model.distributions, is_censored)) return;
  std::vector<NodeId> others;
  std::map<std::size_t, double> ends;
  for (const Distribution& own : model.distributions) {
    for (std::size_t k = 0, count = own.arguments.size(); k < count; ++k) {
      const Node& node = model.graph[own.arguments[k]];
      const double end = k + 1 == count ? HUGE_VAL : -HUGE_VAL;
      if (!is_censored(own) || k + 2 < count || node.op != Op::column ||
          ends.try_emplace(node.index(), end).first->second != end)
        others.push_back(own.arguments[k]);
    }
  }
  for (const NodeId id : model.graph.reachable(others)) {
    if (model.graph[id].op == Op::column) ends.erase(model.graph[id].index());
    if (follows_axis(model.graph[id].op)) ends.erase(model.axis);
  }
  for (const auto& [c, end] : ends) {
    if (c >= data.x.size() || data.x[c].raw().is_on_device) continue;
    const core::Column given = column_of(data.x[c].raw());
    std::vector<double> limits(data.x[c].raw().size);
    for (std::size_t k = 0; k < limits.size(); ++k)
      limits[k] = std::isnan(given[k]) ? end : given[k];
    data.x[c] = std::move(limits);
  }
}

Data stacked_points(const UserRows& rows, const Lowering& lowering,
                    std::span<const double> prior_shares, std::vector<double>& row_numbers) {
  const SourceRows& source = rows.source;
  const Observations& given = rows.checked.observations;
  const std::size_t count = lowering.sources.size(), first_response = rows.data.x.size();
  const std::size_t responses = source.columns.size() - first_response;
  const std::size_t priors = lowering.function->priors,
                    most = source.begin(rows.checked.fits) * responses + rows.checked.fits * priors;
  require_memory(static_cast<double>(most) * static_cast<double>((count + 4) * sizeof(double)),
                 "the points of all responses");
  std::vector<std::vector<double>> x(count + 1);
  std::vector<double> y, sigma;
  for (std::vector<double>& column : x) resize_unwritten(column, most);
  resize_unwritten(y, most), resize_unwritten(sigma, rows.data.sigma.raw().size > 0 ? most : 0);
  resize_unwritten(row_numbers, lowering.function->stages ? most : 0);
  Data points{.offsets = {0}};
  std::vector<std::size_t> kept;
  std::size_t next = 0;
  for (std::size_t fit = 0; fit < rows.checked.fits; points.offsets.push_back(next), ++fit) {
    const std::size_t size = source.size(fit);
    for (std::size_t k = 0; k < lowering.distributions.size(); next += kept.size(), ++k) {
      const bool is_prior = k >= responses,
                 is_equation = lowering.distributions[k].family == Family::equation;
      kept.clear();
      for (std::size_t row = 0; row < (is_prior ? 1 : size); ++row) {
        const double response =
            is_prior ? (prior_shares.empty() ? 1 : prior_shares[fit * priors + k - responses])
                     : source.values(source.columns[first_response + k], fit)[row];
        if (!std::isnan(response)) y[next + kept.size()] = response, kept.push_back(row);
      }
      const auto write = [&](std::vector<double>& column, auto value_at) {
        if (!column.empty()) std::ranges::transform(kept, column.data() + next, value_at);
      };
      const auto reader = [&](const core::Column& column) {
        return [size, values = source.values(column, fit)](std::size_t row) {
          return row < size ? values[row] : std::nan("");
        };
      };
      for (std::size_t c = 0; c < count; ++c) {
        // A column that the point does not read must not drop it.
        write(x[c], [at = reader(source.columns[lowering.sources[c]]),
                     is_read = bool{lowering.reads[k][c]}](std::size_t row) {
          const double value = at(row);
          return std::isnan(value) && !is_read ? 0 : value;
        });
      }
      write(x[count], [k](std::size_t) { return static_cast<double>(k); });
      write(row_numbers, [](std::size_t row) { return static_cast<double>(row); });
      if (is_equation && given.sigma.data != nullptr) {
        write(sigma, reader(given.sigma));
      } else {
        write(sigma, [&](std::size_t) { return is_equation ? 1 / given.common_precision : 1; });
      }
    }
  }
  if (next == 0) refuse("every response is missing: there is nothing to fit");
  for (std::vector<double>* column : {&y, &sigma, &row_numbers})
    column->resize(std::min(column->size(), next));
  for (std::vector<double>& column : x)
    column.resize(next), points.x.emplace_back(std::move(column));
  points.y = std::move(y);
  points.sigma = std::move(sigma);
  return points;
}

/// Errors in x for the points of one response, each fit's followed by 0 for each of its priors.
std::vector<double> stacked_sigma_x(const UserRows& rows, const Numbers& spreads,
                                    std::size_t priors) {
  const SourceRows& source = rows.source;
  const core::Column column = column_of(spreads.raw(), spreads.raw().size < rows.data.y.raw().size);
  std::vector<double> all;
  for (std::size_t fit = 0; fit < rows.checked.fits; ++fit) {
    for (std::size_t row = 0; row < source.size(fit); ++row) {
      if (!std::isnan(source.values(source.columns.back(), fit)[row]))
        all.push_back(source.values(column, fit)[row]);
    }
    all.resize(all.size() + priors);
  }
  return all;
}

}  // namespace

UserRows::UserRows(const Function& model, const Data& given)
    : data{.y = borrowed(given.y),
           .sigma = borrowed(given.sigma),
           .points = given.points,
           .offsets = given.offsets,
           .sigma_x = borrowed(given.sigma_x)} {
  for (const Numbers& column : given.x) data.x.push_back(borrowed(column));
  for (const Numbers& response : given.further_y) data.further_y.push_back(borrowed(response));
  drop_unobserved(model, data);
  open_empty_limits(model, data);
  if (model.model_callback) add_called_columns(model.predictors, data, called_numbers_);
  if (given.further_y.size() + 1 != model.response_names.size())
    refuse("the data have {} responses, and the model {}", given.further_y.size() + 1,
           model.response_names.size());
  checked = check_data(data, model.predictors, Loss::squares);
  static_cast<core::Extents&>(source) = checked.observations;
  source.columns = checked.observations.columns;
  source.most_rows = checked.most_observations;
  columns = data.x;
  columns.push_back(data.y);
  for (const Numbers& response : data.further_y) {
    if (response.raw().size != data.y.raw().size)
      refuse("a further response has {} numbers: it needs as many as y, {}", response.raw().size,
             data.y.raw().size);
    columns.push_back(borrowed(response));
    source.columns.push_back(column_of(response.raw()));
  }
  is_on_device =
      data.sigma.raw().is_on_device || data.sigma_x.raw().is_on_device ||
      std::ranges::any_of(columns, [](const Numbers& column) { return column.raw().is_on_device; });
}

Data points_of(const UserRows& rows, const Lowering& lowering, std::span<const double> prior_shares,
               std::vector<double>& row_numbers) {
  const Function& function = *lowering.function;
  row_numbers.clear();
  Data points{.y = rows.data.y,
              .sigma = rows.data.sigma,
              .points = rows.source.per_fit,
              .offsets = rows.data.offsets};
  if (lowering.is_stacked()) {
    points = stacked_points(rows, lowering, prior_shares, row_numbers);
  } else {
    for (const std::size_t c : lowering.sources) points.x.push_back(rows.columns[c]);
    if (function.stages) row_numbers = point_numbers_of(rows.checked);
  }
  if (const Numbers::Raw spreads = rows.data.sigma_x.raw(); spreads.size > 0) {
    const std::size_t count =
        rows.data.offsets.empty() ? rows.source.per_fit : rows.data.y.raw().size;
    if (spreads.size != 1 && spreads.size != count && spreads.size != rows.data.y.raw().size)
      refuse("sigma_x has {} numbers: it needs one, those of one fit, or as many as y",
             spreads.size);
    points.x.push_back(spreads.size > 1 || spreads.is_on_device
                           ? rows.data.sigma_x
                           : Numbers(std::vector(count, column_of(spreads)[0])));
    if (lowering.is_stacked())
      points.x.back() = stacked_sigma_x(rows, points.x.back(), function.priors);
  }
  if (!function.stages) return points;
  // Until the stages fill the slots, these hold the first predictor, by whose range starts are
  // guessed.
  const Numbers filler = lowering.sources.empty() ? Numbers(row_numbers) : borrowed(points.x[0]);
  points.x.emplace_back(row_numbers);
  points.x.resize(function.predictors, filler);
  return points;
}

}  // namespace superlin::detail
