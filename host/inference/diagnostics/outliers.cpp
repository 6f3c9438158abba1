#include "inference/diagnostics/outliers.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/refuse.hpp"
#include "inference/groups/parameter_map.hpp"
#include "inference/predictor.hpp"
#include "inference/quantiles.hpp"
#include "model/distributions/families.hpp"

namespace superlin {
namespace detail {
namespace {

/// The chance that a response with no outlier has a point flagged.
constexpr double kFalseAlarm = 0.01;
/// Outliers hide each other, so the search goes past points that are not significant. A point that
/// it finds there must meet this share of the usual level, and leave so many degrees of freedom.
constexpr double kHiddenShare = 0.1;
constexpr double kLeastDof = 2, kLeastHiddenDof = 5;
constexpr std::size_t kMostOutliers = 100;
/// Noise below this share of the data is rounding, or an integrator's error.
constexpr double kLeastNoise = 1e-6;
/// A Jacobian's column that the others explain to this share adds no direction.
constexpr double kLeastRest = 1e-8;
/// The curve follows a point of greater leverage wherever it lies. Without it, the curve would move
/// further than its tangent can tell.
constexpr double kMostLeverage = 0.85;

double dot(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

void subtract(std::vector<double>& from, double factor, const std::vector<double>& column) {
  for (std::size_t k = 0; k < from.size(); ++k) from[k] -= factor * column[k];
}

/// Least squares in the model's tangent at the estimate, from which points can be deleted. It needs
/// no covariance, so it also serves singular fits and those under a robust loss.
class Tangent {
 public:
  /// Both are in units of each point's sigma.
  Tangent(std::vector<double> own_residuals, std::vector<std::vector<double>> jacobian)
      : residuals(std::move(own_residuals)) {
    for (std::vector<double>& column : jacobian) {
      const double whole = std::sqrt(dot(column, column));
      for (int pass = 0; pass < 2; ++pass) {
        for (const auto& unit : basis_) subtract(column, dot(column, unit), unit);
      }
      const double rest = std::sqrt(dot(column, column));
      if (!(rest > kLeastRest * whole)) continue;
      for (double& entry : column) entry /= rest;
      subtract(residuals, dot(residuals, column), column);
      basis_.push_back(std::move(column));
    }
    dof = static_cast<double>(residuals.size()) - static_cast<double>(basis_.size());
  }

  /// The residual over the root of 1 less its leverage; 0 where it cannot be judged.
  [[nodiscard]] double standardised(std::size_t point) const {
    const double own = leverage(point);
    return own < kMostLeverage ? residuals[point] / std::sqrt(1 - own) : 0;
  }

  /// As if the fit had never had that point.
  void remove(std::size_t point) {
    const double own = leverage(point), root = std::sqrt(1 - own);
    std::vector<double> pull(residuals.size());
    for (const auto& unit : basis_) subtract(pull, -unit[point], unit);
    subtract(residuals, -residuals[point] / (1 - own), pull);
    residuals[point] = 0;
    for (auto& unit : basis_) {
      subtract(unit, -unit[point] / (root * (1 + root)), pull);
      unit[point] = 0;
    }
    --dof;
  }

  std::vector<double> residuals;
  double dof = 0;

 private:
  [[nodiscard]] double leverage(std::size_t point) const {
    double sum = 0;
    for (const auto& unit : basis_) sum += unit[point] * unit[point];
    return sum;
  }

  std::vector<std::vector<double>> basis_;
};

using Scores = std::vector<std::pair<std::size_t, double>>;

/// Deletes the point with the largest externally studentised residual again and again, and keeps
/// the deletions up to the last that is significant after Bonferroni's correction.
Scores extreme_deviates(Tangent tangent, double least_sd, bool is_sd_known) {
  const std::size_t count = tangent.residuals.size();
  Scores deleted;
  std::size_t flagged = 0;
  while (deleted.size() < std::min(kMostOutliers, (count + 3) / 4)) {
    const bool is_hidden = deleted.size() > flagged;
    const double dof = tangent.dof - 1;
    if (dof < (deleted.empty() ? kLeastDof : kLeastHiddenDof)) break;
    std::pair<std::size_t, double> worst;
    for (std::size_t point = 0; point < count; ++point) {
      if (const double z = tangent.standardised(point); std::abs(z) > std::abs(worst.second))
        worst = {point, z};
    }
    const double rest = dot(tangent.residuals, tangent.residuals) - worst.second * worst.second;
    worst.second /= std::max(std::sqrt(std::max(rest, 0.0) / dof), least_sd);
    const double square = worst.second * worst.second;
    if (!(square > 0)) break;
    const double expected = static_cast<double>(count - deleted.size()) *
                            (is_sd_known ? chi_square_tail(square, 1) : f_tail(square, 1, dof));
    if (expected > 1) break;
    deleted.push_back(worst);
    if (expected < kFalseAlarm * (is_hidden ? kHiddenShare : 1)) flagged = deleted.size();
    tangent.remove(worst.first);
  }
  deleted.resize(flagged);
  return deleted;
}

/// One response of one fit, at its estimate.
class ResponseTest {
 public:
  ResponseTest(Predictor& predictor, const FitRows& rows, std::size_t response, Family family)
      : predictor_(predictor), rows_(rows), response_(response), family_(family) {
    for (std::size_t row = 0; row < rows.size(); ++row) {
      if (std::isfinite(rows.y[response][row] + residual(row)) && std::isnormal(sigma(row)))
        used_.push_back(row);
    }
  }

  [[nodiscard]] double read(std::size_t quantity, std::size_t row,
                            std::optional<std::size_t> by = {}) const {
    return predictor_.of_response(response_, quantity, row, by);
  }

  /// Under normal noise. `free` are the parameters that this fit alone determines.
  [[nodiscard]] Scores by_deletion(std::span<const std::size_t> free, bool is_sd_known) const {
    std::vector<double> residuals;
    std::vector<std::vector<double>> jacobian(free.size());
    double height = 0;
    for (const std::size_t row : used_) {
      const double weight = 1 / sigma(row);
      residuals.push_back(weight * residual(row));
      height = std::max(height, std::abs(weight * read(Predictor::kCentre, row)));
      for (std::size_t j = 0; j < free.size(); ++j) {
        const double slope = weight * read(Predictor::kCentre, row, free[j]);
        jacobian[j].push_back(std::isfinite(slope) ? slope : 0);
      }
    }
    Scores found = extreme_deviates({std::move(residuals), std::move(jacobian)},
                                    is_sd_known ? 1 : kLeastNoise * height, is_sd_known);
    for (auto& score : found) score.first = used_[score.first];
    return found;
  }

  /// Under another family, whose quantiles are slow, and are needed only far from its centre.
  [[nodiscard]] Scores by_quantiles() const {
    constexpr double kNear = 2;
    const double tail = kFalseAlarm / 2 / static_cast<double>(used_.size());
    Scores found;
    for (const std::size_t row : used_) {
      const Arguments a{read(Predictor::kArguments, row), read(Predictor::kArguments + 1, row),
                        read(Predictor::kArguments + 2, row)};
      const double y = rows_.y[response_][row],
                   z = (y - read(Predictor::kCentre, row)) / family_spread(family_, a);
      if (z > kNear ? y > family_quantile(family_, a, 1 - tail)
                    : z < -kNear && y < family_quantile(family_, a, tail))
        found.emplace_back(row, z);
    }
    return found;
  }

 private:
  [[nodiscard]] double residual(std::size_t row) const {
    return read(Predictor::kObserved, row) - read(Predictor::kCentre, row);
  }
  [[nodiscard]] double sigma(std::size_t row) const {
    if (family_ == Family::normal || family_ == Family::lognormal)
      return read(Predictor::kArguments + 1, row);
    return rows_.sigma.empty() ? 1 : rows_.sigma[row];
  }

  Predictor& predictor_;
  const FitRows& rows_;
  std::size_t response_;
  Family family_;
  std::vector<std::size_t> used_;
};

}  // namespace

std::vector<Outlier> outliers_of(const Function& model, const FitResult& result,
                                 const FitOptions& options, std::size_t fit, const FitRows& rows) {
  std::vector<Outlier> found;
  // A subject's curve leans on the population, which deleting a point would have to count.
  if (model.effects ||
      (result.status[fit] != Status::converged && result.status[fit] != Status::singular))
    return found;
  const std::size_t n = model.variables.size();
  const std::vector<std::size_t> shared = shared_parameters(model, options);
  std::vector<std::size_t> free;
  for (std::size_t i = 0; i < n; ++i) {
    const bool is_shared = result.status.size() > 1 && std::ranges::count(shared, i) > 0;
    if (result.standard_errors[fit * n + i] != 0 && !is_shared) free.push_back(i);
  }
  const auto stated = with_distributions(model);
  Predictor predictor(*stated, rows.columns(), options.ode_tolerance.value_or(kLeastNoise / 10),
                      true);
  predictor.run(&result.parameters[fit * n]);
  for (std::size_t response = 0; response < rows.y.size(); ++response) {
    if (is_censored(stated->distributions[response])) continue;
    Family family = stated->distributions[response].family;
    if (family == Family::equation && options.loss == Loss::poisson) family = Family::poisson;
    const ResponseTest test(predictor, rows, response, family);
    Scores scores =
        family > Family::lognormal
            ? test.by_quantiles()
            : test.by_deletion(free, family == Family::equation && options.absolute_sigma);
    std::ranges::sort(scores);
    for (const auto& [row, z] : scores) {
      Outlier& own = found.emplace_back(Outlier{fit, response, row});
      for (const auto& column : rows.x) own.x.push_back(column[row]);
      own.observed =
          family == Family::equation ? test.read(Predictor::kObserved, row) : rows.y[response][row];
      own.fitted = predictor.prediction(response, row);
      own.z = z;
    }
  }
  return found;
}

}  // namespace detail

std::vector<Outlier> outliers(const Model& model, const Data& data, const FitResult& result,
                              const FitOptions& options) {
  using namespace detail;
  const Function& function = FunctionAccess::of(model);
  const std::size_t fits = result.status.size(), n = function.variables.size();
  if (function.model_callback) refuse("the model is a callback, which knows only its own x");
  if (result.parameters.size() != fits * n || result.standard_errors.size() != fits * n)
    refuse("outliers need this model's results on the host");
  std::vector<Outlier> all;
  for (std::size_t fit = 0; fit < fits && data.sigma_x.raw().size == 0; ++fit)
    std::ranges::move(outliers_of(function, result, options, fit, {function, data, fits, fit}),
                      std::back_inserter(all));
  return all;
}

}  // namespace superlin
