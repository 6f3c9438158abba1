#include "io/report/fits/distributions.hpp"

#include <algorithm>
#include <cmath>

#include "io/report/fits/numbers.hpp"
#include "io/report/image.hpp"
#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostHistograms = 40, kBins = 30, kLeastForHistograms = 10,
                      kMostInACorner = 6, kShownDots = 1000, kMostSummarised = 20'000;

Chart histogram(const std::string& name, const std::vector<double>& values, std::string counted) {
  const UsualRange range(values);
  Chart chart{name, name, std::move(counted), false, {{Series::Mark::bars}}};
  chart.log_x = range.is_logarithmic;
  const auto scaled = [&](double value) { return chart.log_x ? std::log(value) : value; };
  const double low = scaled(range.low), width = (scaled(range.high) - low) / kBins;
  auto& bars = chart.series[0].points;
  for (std::size_t bin = 0; bin < (std::isnormal(width) ? kBins : 1); ++bin) {
    const double middle = low + (static_cast<double>(bin) + 0.5) * width;
    bars.emplace_back(chart.log_x ? std::exp(middle) : middle, 0);
  }
  std::size_t beyond = 0;
  for (const double value : values) {
    if (value >= range.low && value <= range.high) {
      const double bin =
          std::fmin((scaled(value) - low) / width, static_cast<double>(bars.size() - 1));
      ++bars[static_cast<std::size_t>(bin)].second;
    } else {
      ++beyond;
    }
  }
  if (beyond > 0) chart.x_label += fmt::format(" ({} beyond the axis)", beyond);
  return chart;
}

}  // namespace

bool is_summarised(const FitRun& run, std::size_t fit) {
  return run.result.status[fit] == Status::converged &&
         (run.versus == nullptr || !run.versus->is_rejected(fit));
}

double quantile_among(std::vector<double>& values, double share) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  if (values.empty()) return std::nan("");
  const auto at = values.begin() + std::lround(share * static_cast<double>(values.size() - 1));
  std::ranges::nth_element(values, at);
  return *at;
}

std::vector<Quantity> own_quantities(const FitRun& run) {
  const FitResult& result = run.result;
  const auto& names = run.table.model.parameters();
  std::vector<Quantity> all;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const Quantity own{names[i], &result.parameters[i], &result.standard_errors[i], names.size()};
    const std::size_t first =
        std::ranges::find(result.status, Status::converged) - result.status.begin();
    bool is_fixed = first < result.status.size();
    for (std::size_t fit = first; fit < result.status.size() && is_fixed; ++fit)
      is_fixed = result.status[fit] != Status::converged ||
                 (own.error(fit) == 0 && own.value(fit) == own.value(first));
    if (!is_fixed && std::ranges::count(run.options.shared, names[i]) == 0) all.push_back(own);
  }
  for (std::size_t d = 0; d < run.derived.size(); ++d)
    all.push_back(
        {run.derived[d], &result.derived[d], &result.derived_errors[d], run.derived.size()});
  return all;
}

void write_distributions(Output& out, const FitRun& run) {
  std::vector<std::size_t> fits;
  for (std::size_t fit = 0; fit < run.result.status.size(); ++fit) {
    if (is_summarised(run, fit)) fits.push_back(fit);
  }
  const std::vector<Quantity> quantities = own_quantities(run);
  if (fits.size() < kLeastForHistograms || quantities.empty()) return;
  const std::vector<std::size_t> sample = thin(fits.size(), kMostSummarised);
  Grid grid{{"", "5%", "median", "95%", "median error"}};
  std::string charts;
  for (const Quantity& own : quantities) {
    std::vector<double> values, errors;
    for (const std::size_t k : sample)
      values.push_back(own.value(fits[k])), errors.push_back(own.error(fits[k]));
    const double error = quantile_among(errors, 0.5);
    auto& row = grid.emplace_back(std::vector{own.name});
    for (const double share : {0.05, 0.5, 0.95}) {
      const double value = quantile_among(values, share);
      row.push_back(rounded_to(value, std::min(error, std::abs(value))));
    }
    row.push_back(rounded_to(error, error));
    if (grid.size() > kMostHistograms + 1) continue;
    Chart chart = histogram(own.name, values, "fits");
    chart.width = 350, chart.frame_height = 130;
    charts += chart.svg();
  }
  write_section(out,
                fmt::format("Parameters of {}the {} converged fits{}",
                            sample.size() < fits.size() ? fmt::format("{} of ", sample.size()) : "",
                            fits.size(), run.versus != nullptr ? " that need the main model" : ""),
                grid);
  out.write(charts);
}

void write_corner(Output& out, const FitRun& run, std::size_t fit) {
  const auto& names = run.table.model.parameters();
  const std::size_t n = names.size(),
                    width = run.result.draws.kept.size() / run.result.status.size();
  const std::span draws = std::span(run.result.draws.kept).subspan(fit * width, width);
  std::vector<std::size_t> shown;
  for (std::size_t i = 0; i < n && shown.size() < kMostInACorner; ++i) {
    if (run.result.standard_errors[fit * n + i] != 0) shown.push_back(i);
  }
  if (draws.empty() || shown.empty()) return;
  write_section(out, run.result.status.size() == 1 ? "Draws" : "Draws of " + run.id(fit));
  out.print(
      R"svg(<div class="cells" style="grid-template-columns: repeat({}, minmax(0, 260px))">)svg",
      shown.size());
  for (const std::size_t j : shown) {
    std::vector<double> column;
    for (std::size_t at = j; at < draws.size(); at += n) column.push_back(draws[at]);
    for (const std::size_t i : shown) {
      Chart chart{fmt::format("{} and {}", names[i], names[j]),
                  names[i],
                  names[j],
                  false,
                  {{Series::Mark::dots}}};
      for (const std::size_t row : thin(i < j ? column.size() : 0, kShownDots))
        chart.series[0].points.emplace_back(draws[row * n + i], column[row]);
      if (i == j) chart = histogram(names[i], column, "draws");
      chart.width = 260, chart.frame_height = 140;
      out.write(i <= j ? chart.svg() : "<span></span>");
    }
  }
  out.write("</div>\n");
}

void write_start_costs(Output& out, const std::vector<double>& costs) {
  if (costs.empty()) return;
  Chart chart{"Sorted costs", "start", "cost", costs[0] > 0, {{Series::Mark::dots}}};
  const double most = costs[costs.size() / 2] + 100 * std::abs(costs[0]);
  for (const std::size_t k : thin(costs.size(), kShownDots)) {
    if (chart.log_y || costs[k] <= most)
      chart.series[0].points.emplace_back(static_cast<double>(k + 1), costs[k]);
  }
  // Starts that reach one minimum differ by rounding, which must not fill the chart.
  chart.least_y_span = chart.log_y ? 0.1 : 1;
  write_section(out, "Starts");
  out.write(chart.svg());
}

}  // namespace superlin::detail
