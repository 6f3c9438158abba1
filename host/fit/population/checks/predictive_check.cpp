#include "fit/population/checks/predictive_check.hpp"

#include <numeric>

#include "fit/population/checks/subject_rows.hpp"
#include "fit/population/covariance.hpp"
#include "inference/draws/replicates.hpp"
#include "superlin/fits/population.hpp"

namespace superlin::detail {
namespace {

/// So many subjects are simulated in all, in at most so many trials of at most so many each.
constexpr std::size_t kSimulatedSubjects = 20'000, kMostTrials = 200, kMostInATrial = 400;
constexpr std::size_t kMostBins = 12, kLeastInABin = 10;
constexpr double kSimulationOdeTolerance = 1e-4;

/// One response's rows, with what was observed at each and then what each trial drew.
struct Simulated {
  std::vector<double> places, values;
};

/// Bins have about equal numbers of rows, and never divide the rows of one place.
std::vector<CheckBin> binned(const Simulated& all, std::size_t trials, double confidence) {
  std::vector<std::size_t> order(all.places.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t row) { return all.places[row]; });
  const std::size_t least = std::max(order.size() / kMostBins, kLeastInABin);
  std::vector<CheckBin> bins;
  for (std::size_t first = 0, end = 0; first < order.size(); first = end) {
    end = first + least + least / 2 > order.size() ? order.size() : first + least;
    while (end < order.size() && all.places[order[end]] == all.places[order[end - 1]]) ++end;
    CheckBin& bin = bins.emplace_back(CheckBin{all.places[order[(first + end) / 2]], {}, {}, {}});
    std::array<std::vector<double>, 3> percentiles;
    for (std::size_t trial = 0; trial <= trials; ++trial) {
      std::vector<double> values;
      for (std::size_t at = first; at < end; ++at)
        values.push_back(all.values[order[at] * (trials + 1) + trial]);
      std::erase_if(values, [](double value) { return std::isnan(value); });
      for (std::size_t s = 0; s < 3 && !values.empty(); ++s)
        (trial == 0 ? bin.observed[s] : percentiles[s].emplace_back()) =
            quantile_of(values, kCheckedShares[s]);
    }
    for (std::size_t s = 0; s < 3; ++s) {
      bin.low[s] =
          percentiles[s].empty() ? std::nan("") : quantile_of(percentiles[s], (1 - confidence) / 2);
      bin.high[s] =
          percentiles[s].empty() ? std::nan("") : quantile_of(percentiles[s], (1 + confidence) / 2);
    }
  }
  return bins;
}

}  // namespace

std::vector<std::vector<CheckBin>> predictive_check(const Function& model, const Data& data,
                                                    const FitResult& result,
                                                    const FitOptions& options, std::size_t axis) {
  const UserRows rows(model, data);
  require_population(model, rows, result);
  const std::vector<double>& values = result.population->values.parameters;
  const EffectMatrix root =
      EffectCovariance(*model.effects, Correlations::plain,
                       Eigen::Map<const Eigen::VectorXd>(values.data(), std::ssize(values)))
          .root;
  const std::size_t subjects = std::min(rows.checked.fits, kMostInATrial),
                    trials = std::min(kSimulatedSubjects / subjects, kMostTrials);
  std::vector<Simulated> all(model.response_names.size());
  for (std::size_t at = 0; at < subjects; ++at) {
    const std::size_t k = at * rows.checked.fits / subjects;
    if (std::isnan(result.rss[k])) continue;
    SubjectReader reader(model, rows, k, options, kSimulationOdeTolerance);
    reader.run(&result.parameters[k * values.size()]);
    // The response, the row, and where the row's values begin.
    std::vector<std::array<std::size_t, 3>> used;
    for (std::size_t point = 0; point < all.size() * reader.rows(); ++point) {
      const std::size_t response = point / reader.rows(), row = point % reader.rows();
      const SubjectReader::Reading reading = reader.read(response, row);
      if (!std::isfinite(reading.observed + reading.predicted + reader.columns[axis][row]))
        continue;
      used.push_back({response, row, all[response].values.size()});
      all[response].places.push_back(reader.columns[axis][row]);
      all[response].values.resize(used.back()[2] + trials + 1, reading.observed);
    }
    FitStream random(0, k);
    for (std::size_t trial = 1; trial <= trials; ++trial) {
      EffectVector u(root.cols());
      for (double& effect : u) effect = draw_from(Family::normal, {0, 1}, random);
      std::vector<double> own = values;
      for (Eigen::Index j = 0; j < u.size(); ++j)
        own[model.effects->means[j]] += root.row(j).dot(u);
      reader.run(own.data());
      for (const auto& [response, row, first] : used) {
        const SubjectReader::Reading reading = reader.read(response, row);
        all[response].values[first + trial] =
            std::isnan(reading.sd)
                ? reading.sd
                : core::clamped(draw_from(reading.family, reading.arguments, random), reading.below,
                                reading.above);
      }
    }
  }
  std::vector<std::vector<CheckBin>> found;
  for (const Simulated& own : all) found.push_back(binned(own, trials, options.confidence));
  return found;
}

}  // namespace superlin::detail
