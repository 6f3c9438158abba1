#include "fit/device_columns.hpp"

#include <algorithm>

namespace superlin::detail {

DeviceColumns::DeviceColumns(GpuModule& module, int device, std::size_t fits, std::size_t n,
                             bool covariance)
    : module_(module) {
  results_.device = device;
  const auto add = [&](auto place, auto result, std::size_t width) {
    results_.*result = module.allocate(device, fits * width);
    columns_.push_back(
        {place, result, width, std::make_unique_for_overwrite<double[]>(fits * width)});
  };
  add(&core::FitColumns::parameters, &DeviceResults::parameters, n);
  add(&core::FitColumns::errors, &DeviceResults::standard_errors, n);
  add(&core::FitColumns::rss, &DeviceResults::rss, 1);
  if (covariance) add(&core::FitColumns::covariance, &DeviceResults::covariance, n * n);
}

void DeviceColumns::point_to_device(core::FitColumns& columns) const {
  for (const Column& column : columns_) columns.*column.place = (results_.*column.result).get();
}

void DeviceColumns::point_to_host(core::FitColumns& columns) const {
  for (const Column& column : columns_) columns.*column.place = column.host.get();
}

DeviceResults DeviceColumns::send(FitResult& result) {
  const auto move = [&](std::vector<double>& from, const std::shared_ptr<double>& to) {
    if (to) module_.copy(results_.device, to.get(), from.data(), from.size() * sizeof(double));
    from = {};
  };
  move(result.parameters, results_.parameters);
  move(result.standard_errors, results_.standard_errors);
  move(result.rss, results_.rss);
  move(result.covariance, results_.covariance);
  return std::move(results_);
}

DeviceResults DeviceColumns::take(std::vector<std::size_t> rows) {
  std::ranges::sort(rows);
  for (auto next = rows.begin(); next != rows.end();) {
    const std::size_t first = *next;
    std::size_t end = first;
    for (; next != rows.end() && *next <= end; ++next) end = *next + 1;
    for (const auto& [place, result, width, host] : columns_) {
      module_.copy(results_.device, (results_.*result).get() + first * width, &host[first * width],
                   (end - first) * width * sizeof(double));
    }
  }
  return std::move(results_);
}

}  // namespace superlin::detail
