#include "inference/diagnostics/rows.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "engine/batch.hpp"
#include "model/lowering.hpp"

namespace superlin::detail {

std::vector<double> part_of_column(const Numbers& column, const Data& data, std::size_t fits,
                                   std::size_t fit) {
  const std::size_t total = data.y.raw().size, size = column.raw().size;
  const bool is_ragged = !data.offsets.empty();
  const bool are_whole =
      is_ragged ? data.offsets.size() == fits + 1
                : total % fits == 0 && (data.points == 0 || data.points * fits == total);
  if (total == 0 || fit >= fits || !are_whole)
    refuse("the data are not those of these {} fits", fits);
  const std::size_t first = is_ragged ? data.offsets[fit] : total / fits * fit,
                    end = is_ragged ? data.offsets[fit + 1] : first + total / fits;
  if (first > end || end > total || (size != total && size != end - first && size != 1))
    refuse("the data are not those of these {} fits", fits);
  if (column.raw().is_on_device) refuse("the data must be in the host's memory");
  const core::Column values = column_of(column.raw());
  std::vector<double> part(end - first);
  for (std::size_t row = 0; row < part.size(); ++row)
    part[row] = values[size == total ? first + row : row % size];
  return part;
}

FitRows::FitRows(const Function& model, const Data& data, std::size_t fits, std::size_t fit) {
  if (data.x.size() != model.predictors || data.further_y.size() + 1 != model.response_names.size())
    refuse("the data have not this model's predictors and responses");
  const auto part = [&](const Numbers& column) { return part_of_column(column, data, fits, fit); };
  std::ranges::transform(data.x, std::back_inserter(x), part);
  y.push_back(part(data.y));
  std::ranges::transform(data.further_y, std::back_inserter(y), part);
  if (data.sigma.raw().size > 0) sigma = part(data.sigma);
}

std::vector<std::span<const double>> FitRows::columns() const {
  std::vector<std::span<const double>> all(x.begin(), x.end());
  all.insert(all.end(), y.begin(), y.end());
  return all;
}

std::shared_ptr<const Function> with_distributions(const Function& model) {
  if (!model.distributions.empty()) return {std::shared_ptr<void>(), &model};
  return model.programs.get<Function>("with distributions", [&] {
    std::shared_ptr<Function> stated = model.copy();
    stated->distributions = distributions_of(model);
    return stated;
  });
}

}  // namespace superlin::detail
