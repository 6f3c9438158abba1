#include "fit/rows/observations.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/refuse.hpp"

namespace superlin::detail {
namespace {

void find_fits(const Data& data, CheckedData& checked) {
  const std::size_t total = data.y.raw().size;
  Observations& points = checked.observations;
  if (!data.offsets.empty()) {
    if (data.offsets.size() < 2 || data.offsets.front() != 0 || data.offsets.back() != total ||
        !std::ranges::is_sorted(data.offsets)) {
      refuse("offsets must rise from 0 to the length of y, {}", total);
    }
    points.offsets = data.offsets.data();
    checked.fits = data.offsets.size() - 1;
    for (std::size_t fit = 0; fit < checked.fits; ++fit)
      checked.most_observations = std::max(checked.most_observations, points.size(fit));
    return;
  }
  if (total == 0) refuse("y is empty: there is nothing to fit");
  points.per_fit = total;
  for (const Numbers& x : data.x) points.per_fit = std::min(points.per_fit, x.raw().size);
  if (data.points > 0) points.per_fit = data.points;
  if (points.per_fit == 0 || total % points.per_fit != 0)
    refuse("y has {} numbers: it needs whole fits of {} points", total, points.per_fit);
  checked.fits = total / points.per_fit;
  checked.most_observations = points.per_fit;
}

}  // namespace

std::vector<double> point_numbers_of(const CheckedData& checked) {
  std::vector<double> numbers;
  for (std::size_t fit = 0; fit < (checked.observations.offsets == nullptr ? 1 : checked.fits);
       ++fit) {
    for (std::size_t k = 0; k < checked.observations.size(fit); ++k)
      numbers.push_back(static_cast<double>(k));
  }
  return numbers;
}

void add_called_columns(std::size_t count, Data& data, std::vector<double>& numbers) {
  const CheckedData checked = check_data(data, data.x.size(), Loss::squares);
  numbers = point_numbers_of(checked);
  const std::vector<Numbers> given = std::exchange(data.x, std::vector<Numbers>(count, numbers));
  for (std::size_t k = 1; k < count && !given.empty(); ++k)
    data.x[k] = given[(k - 1) % given.size()];
  if (data.offsets.empty()) data.points = checked.observations.per_fit;
}

CheckedData check_data(const Data& data, std::size_t predictors, Loss loss) {
  if (data.x.size() != predictors)
    refuse("x has {} columns, and the model {} predictors", data.x.size(), predictors);
  CheckedData checked;
  find_fits(data, checked);
  Observations& points = checked.observations;
  const std::size_t total = data.y.raw().size;
  const auto column = [&](const Numbers& numbers, std::string_view what) {
    const Numbers::Raw values = numbers.raw();
    if (values.size != total && (values.size != points.per_fit || values.size == 0)) {
      refuse("{} has {} numbers: it needs those of one fit, or as many as y, {}", what, values.size,
             total);
    }
    return column_of(values, values.size != total);
  };
  for (const Numbers& x : data.x) points.columns.push_back(column(x, "x"));
  points.columns.push_back(column(data.y, "y"));
  if (data.sigma.raw().size == 0) return checked;
  const core::Column sigma = column_of(data.sigma.raw());

  if (loss == Loss::poisson)
    refuse("loss = poisson: counts have their own standard deviations, so give no sigma");
  if (data.sigma.raw().size > 1) {
    points.sigma = column(data.sigma, "sigma");
  } else if (sigma[0] > 0 && std::isfinite(sigma[0])) {
    points.common_precision = 1 / sigma[0];
  } else {
    refuse("sigma = {}: a standard deviation must be finite and above 0", sigma[0]);
  }
  return checked;
}

}  // namespace superlin::detail
