#include "inference/diagnostics/bands.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "inference/predictor.hpp"
#include "inference/propagation.hpp"
#include "model/ode/extra_rows.hpp"

namespace superlin {
namespace detail {
namespace {

constexpr std::array kBandArrays{&Bands::fit, &Bands::confidence_low, &Bands::confidence_high,
                                 &Bands::prediction_low, &Bands::prediction_high};

std::vector<double> nearest_sigmas(const Function& model, const FitRows& own,
                                   const Places& places) {
  if (std::ranges::adjacent_find(own.sigma, std::not_equal_to()) == own.sigma.end())
    return {own.sigma.begin(), own.sigma.begin() + (own.sigma.empty() ? 0 : 1)};
  // A column of doses has gaps, and says nothing of what is near.
  const bool by_axis = depends_on_other_rows(model);
  std::vector<double> sigma;
  for (std::size_t k = 0; k < (places.empty() ? 1 : places[0].size()); ++k) {
    std::pair nearest{HUGE_VAL, std::nan("")};
    for (std::size_t row = 0; row < own.size(); ++row) {
      double distance = 0 * own.sigma[row];
      for (std::size_t c = 0; c < places.size(); ++c)
        distance += by_axis && c != model.axis ? 0 : std::abs(own.x[c][row] - places[c][k]);
      if (distance < nearest.first) nearest = {distance, own.sigma[row]};
    }
    sigma.push_back(nearest.second);
  }
  return sigma;
}

}  // namespace

CurvePlaces::CurvePlaces(const Function& model, Places own, const std::vector<double>& times)
    : rows(std::move(own)), chosen(add_extra_rows(model, times, rows)) {}

std::vector<double> CurvePlaces::wanted(const std::vector<double>& all) const {
  if (!chosen) return all;
  std::vector<double> kept;
  for (std::size_t first = 0; first < all.size(); first += rows[0].size()) {
    for (const std::size_t row : *chosen) kept.push_back(all[first + row]);
  }
  return kept;
}

Bands bands_at(const Function& model, const FitResult& result, const FitOptions& options,
               std::size_t fit, const FitRows& own, const CurvePlaces& places,
               std::size_t draw_stride) {
  Bands bands = bands_of(model, result, {places.rows.begin(), places.rows.end()}, options,
                         nearest_sigmas(model, own, places.rows), fit, 1, draw_stride);
  for (const auto band : kBandArrays) bands.*band = places.wanted(bands.*band);
  return bands;
}

}  // namespace detail

Bands bands_between_rows(const Model& model, const Data& data, const FitResult& result,
                         const Numbers& times, const FitOptions& options) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  if (data.x.size() != function.predictors || !depends_on_other_rows(function) ||
      !takes_extra_rows(function, data))
    refuse("this model's bands need a value of each predictor");
  require_bands(function, result, options);
  const std::vector<double> wanted(times.view().begin(), times.view().end());
  Bands all;
  for (std::size_t fit = 0; fit < result.dof.size(); ++fit) {
    const FitRows rows(function, data, result.dof.size(), fit);
    const Bands own = bands_at(function, result, options, fit, rows, {function, rows.x, wanted});
    for (const auto band : kBandArrays) std::ranges::copy(own.*band, std::back_inserter(all.*band));
  }
  return all;
}

}  // namespace superlin
