#include "fit/population/checks/subject_rows.hpp"

#include "base/refuse.hpp"
#include "superlin/fits/population.hpp"

namespace superlin::detail {
namespace {

std::vector<std::vector<double>> columns_of_subject(const UserRows& rows, std::size_t subject) {
  const Observations& all = rows.checked.observations;
  std::vector<std::vector<double>> columns;
  const auto add = [&](const core::Column& column) {
    std::vector<double>& own = columns.emplace_back(all.size(subject), 1 / all.common_precision);
    for (std::size_t row = 0; row < own.size() && column.data != nullptr; ++row)
      own[row] = all.values(column, subject)[row];
  };
  std::ranges::for_each(rows.source.columns, add);
  add(all.sigma);
  return columns;
}

}  // namespace

SubjectReader::SubjectReader(const Function& model, const UserRows& rows, std::size_t subject,
                             const FitOptions& options, double ode_tolerance)
    : columns(columns_of_subject(rows, subject)),
      model_(model),
      has_counts_(options.loss == Loss::poisson),
      predictor_(model, {columns.begin(), columns.end() - 1},
                 options.ode_tolerance.value_or(ode_tolerance), true) {}

SubjectReader::Reading SubjectReader::read(std::size_t response, std::size_t row) {
  const auto of = [&](std::size_t quantity) {
    return predictor_.of_response(response, quantity, row);
  };
  Family family = model_.distributions[response].family;
  Arguments a{of(Predictor::kArguments), of(Predictor::kArguments + 1),
              of(Predictor::kArguments + 2)};
  const double below = of(Predictor::kBelow), above = of(Predictor::kAbove);
  const double observed =
      family == Family::equation
          ? of(Predictor::kObserved)
          : core::clamped(columns[model_.predictors + response][row], below, above);
  if (family == Family::equation) {
    family = has_counts_ ? Family::poisson : Family::normal;
    a[1] = parameters_[model_.effects->residual_sds.at(response)] * columns.back()[row];
  }
  return {family,
          a,
          of(Predictor::kCentre),
          family_spread(family, a),
          below,
          above,
          observed,
          predictor_.prediction(response, row)};
}

void require_population(const Function& model, const UserRows& rows, const FitResult& result) {
  const std::size_t n = model.variables.size();
  if (!model.effects || !result.population || result.population->values.parameters.size() != n)
    refuse("this needs the result of this model, with random effects");
  if (rows.is_on_device || result.parameters.size() != rows.checked.fits * n)
    refuse("the data are not those of these subjects, on the host");
}

}  // namespace superlin::detail
