// predictions(): each row's population and individual prediction, and its weighted residuals.
#include "fit/population/checks/subject_rows.hpp"
#include "fit/population/covariance.hpp"
#include "superlin/fits/population.hpp"

namespace superlin {
namespace detail {
namespace {

constexpr double kRowOdeTolerance = 1e-9;

/// A Kalman filter over one subject's rows, for the model that is linear in the effects around the
/// subject's own. Its innovations are what NONMEM calls CWRES, taken in the rows' order.
class Innovations {
 public:
  /// `shift` is the subject's random parameters, less the population's.
  Innovations(const EffectMatrix& root, EffectVector shift)
      : covariance_(root.lazyProduct(root.transpose())), unexplained_(std::move(shift)) {}

  /// `residual` is from the subject's own curve.
  double next(double residual, double sd, const EffectVector& slopes) {
    const EffectVector gain = covariance_.lazyProduct(slopes);
    const double innovation = residual + slopes.dot(unexplained_),
                 variance = sd * sd + slopes.dot(gain);
    if (!std::isfinite(innovation / variance)) return std::nan("");
    unexplained_ -= gain * (innovation / variance);
    covariance_ -= gain.lazyProduct(gain.transpose()) / variance;
    return innovation / std::sqrt(variance);
  }

 private:
  EffectMatrix covariance_;
  EffectVector unexplained_;
};

}  // namespace
}  // namespace detail

Predictions predictions(const Model& model, const Data& data, const FitResult& result,
                        const FitOptions& options) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  const UserRows rows(function, data);
  require_population(function, rows, result);
  const std::vector<double>& values = result.population->values.parameters;
  const std::vector<std::size_t>& means = function.effects->means;
  const EffectCovariance covariance(
      *function.effects, Correlations::plain,
      Eigen::Map<const Eigen::VectorXd>(values.data(), std::ssize(values)));
  const auto by_effect = [&](const auto& entry) -> EffectVector {
    return EffectVector::NullaryExpr(std::ssize(means),
                                     [&](Eigen::Index j) { return entry(means[j]); });
  };
  const std::size_t total = data.y.raw().size, responses = function.response_names.size();
  const std::vector<double> missing(total * responses, std::nan(""));
  Predictions found{missing, missing, missing, missing, missing};
  for (std::size_t k = 0; k < rows.checked.fits; ++k) {
    SubjectReader reader(function, rows, k, options, kRowOdeTolerance);
    const auto for_each_row = [&](const double* parameters, const auto& visit) {
      reader.run(parameters);
      for (std::size_t at = 0; at < responses * reader.rows(); ++at) {
        const std::size_t response = at / reader.rows(), row = at % reader.rows();
        visit(response * total + rows.source.begin(k) + row, reader.read(response, row), response,
              row);
      }
    };
    for_each_row(values.data(), [&](std::size_t at, const auto& reading, std::size_t, std::size_t) {
      found.observed[at] = reading.observed, found.population[at] = reading.predicted;
    });
    const double* own = &result.parameters[k * values.size()];
    if (std::isnan(own[0])) continue;
    Innovations innovations(covariance.root,
                            by_effect([&](std::size_t i) { return own[i] - values[i]; }));
    for_each_row(own,
                 [&](std::size_t at, const auto& reading, std::size_t response, std::size_t row) {
                   found.individual[at] = reading.predicted;
                   if (reading.is_censored()) return;
                   found.individual_residual[at] = reading.residual() / reading.sd;
                   found.population_residual[at] = innovations.next(
                       reading.residual(), reading.sd,
                       by_effect([&](std::size_t i) { return reader.slope(response, row, i); }));
                 });
  }
  return found;
}

}  // namespace superlin
