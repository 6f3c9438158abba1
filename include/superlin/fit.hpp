// Fitting one model to many data sets.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "superlin/objective.hpp"
#include "superlin/options.hpp"

namespace superlin {

/// A model that cannot be traced. It knows its own predictors, so `Data::x` may be empty, and
/// serves only to guess starts. It runs on the CPU, in the caller's thread, and what it throws
/// reaches the caller.
struct ModelCallback {
  using Fill = std::function<void(std::size_t fit, std::span<const double> parameters,
                                  std::span<double> out)>;
  std::size_t parameters = 0;
  /// Fills the model's value at each point of that fit.
  Fill evaluate{};
  /// Optional: fills a row of derivatives for each point. Without it they come from differences.
  Fill jacobian{};
};

/// A curve with parameters. Like an Objective, it is immutable and worth reusing.
class SUPERLIN_API Model {
 public:
  /// `formula` is "y = ..." or only its right side; the left may be an expression of the
  /// response. Every name that is not a predictor or the response is a parameter.
  Model(std::string_view formula, const std::vector<std::string>& predictors,
        const std::string& response = "y");
  /// Traces `f(x, p)` once, for one predictor.
  Model(std::size_t parameters, const std::function<Expr(const Expr& x, const Symbols& p)>& f);
  /// Traces `f(x, p)` once, for any number of predictors.
  Model(std::size_t parameters, std::size_t predictors,
        const std::function<Expr(const Symbols& x, const Symbols& p)>& f);

  explicit Model(ModelCallback callback);

  /// Copies, with further constraints on the parameters, or with other names for them.
  [[nodiscard]] Model subject_to(
      const std::function<Conditions(const Symbols& p)>& constraints) const;
  [[nodiscard]] Model subject_to(std::string_view constraint) const;
  [[nodiscard]] Model with_names(std::vector<std::string> parameters) const;

  [[nodiscard]] const std::vector<std::string>& parameters() const;
  /// The right side at each point, for one row of parameters. `x` has a column per predictor.
  [[nodiscard]] std::vector<double> predict(const std::vector<Numbers>& x,
                                            const Numbers& parameters) const;

 private:
  friend struct detail::FunctionAccess;
  std::shared_ptr<const detail::Function> function_;
};

/// The points of all fits. A point with a NaN in any column, or an infinite sigma, is dropped.
struct Data {
  /// A column per predictor: one fit's values, shared by all, or as long as `y`.
  std::vector<Numbers> x{};
  /// The responses, fit after fit.
  Numbers y{};
  /// Optional standard deviations: one number, one fit's values, or as long as `y`.
  Numbers sigma{};
  /// Points in each fit. The default is the length of the shortest predictor.
  std::size_t points = 0;
  /// For fits of unequal length, in place of `points`: fit i has y[offsets[i]..offsets[i+1]).
  std::vector<std::size_t> offsets{};
};

enum class Loss { squares, poisson, huber, cauchy, soft_l1, arctan };

/// From the standard errors, or from the cost's own rise along each parameter.
enum class Intervals { none, wald, profile };

struct FitOptions {
  /// Shared, or a row per fit. Equal sides fix a parameter.
  Limits bounds{};
  Loss loss = Loss::squares;
  /// The residual, in units of sigma, at which the robust losses begin to discount a point.
  double loss_scale = 1;
  /// True takes sigma at its word. Otherwise errors are rescaled by the residuals.
  bool absolute_sigma = false;
  bool keep_covariance = true;
  Solver solver{};
  /// True puts the real arrays of the result in FitResult::on_device, and leaves their vectors
  /// empty.
  bool results_on_device = false;
  /// Parameters, by name, that have one value for all fits.
  std::vector<std::string> shared{};
  /// Functions of the parameters: formulas in their names, or lambdas of them all.
  std::vector<Objective> derive{};
  Intervals intervals = Intervals::none;
  /// Of intervals and bands.
  double confidence = 0.95;
  bool statistics = false;
};

/// Arrays in a GPU's memory, laid out as in FitResult. No work on them is still queued.
struct DeviceResults {
  int device = 0;
  std::shared_ptr<double> parameters{}, standard_errors{}, covariance{}, rss{};
};

/// Goodness of fit, with an entry, a row or a matrix per fit. docs/fit.md defines each.
struct Statistics {
  std::vector<double> cost{}, reduced_chi2{}, r_squared{}, aic{}, bic{};
  /// 1 for a parameter that ended on a bound.
  std::vector<std::uint8_t> at_bound{};
  std::vector<double> correlation{};
  /// With every constant. NaN under a robust loss, which is no likelihood.
  std::vector<double> log_likelihood{};
};

/// Over the fits that share parameters, without those that were left out.
struct GlobalFit {
  double rss = 0;
  std::int64_t dof = 0;
  /// Only with FitOptions::statistics.
  std::optional<double> log_likelihood{};
};

/// One entry, row or matrix per fit. An error is NaN where the data do not determine it, and 0
/// for a fixed parameter.
struct FitResult {
  std::vector<Status> status;
  std::vector<double> parameters;
  std::vector<double> standard_errors;
  std::vector<double> covariance;
  std::vector<double> rss;  ///< The sum of ((y - model) / sigma)^2, whatever the loss.
  std::vector<std::int64_t> dof;
  std::vector<std::uint32_t> iterations;
  std::map<Status, std::size_t> statuses;
  std::size_t dropped_points = 0;
  Device device = Device::cpu;
  /// Set when the device failed part of the way; the fits that it lost are `cancelled`.
  std::string device_error;
  double seconds = 0;
  /// 1 where the fit converged at a point where the cost has no derivative.
  std::vector<std::uint8_t> kink{};
  DeviceResults on_device{};
  /// The rest is empty unless it was asked for. Under constraints, this is the largest violation.
  std::vector<double> violation{};
  std::optional<GlobalFit> global{};
  std::vector<double> derived{}, derived_errors{};
  /// Each parameter's low and high end. An open end is infinite, and one that is unknown NaN.
  std::vector<double> intervals{};
  /// 1 for an end that is the parameter's bound, or is set by a constraint or the model's domain.
  std::vector<std::uint8_t> interval_at_bound{};
  Statistics statistics{};
  /// Double also where single was asked for and does not apply: docs/fit.md says where.
  Precision precision = Precision::double_precision;
  /// For bands(). Where a covariance is too ill-conditioned to propagate errors, F with F F^T equal
  /// to it; NaN for the other fits, and empty if there is no such fit.
  std::vector<double> covariance_root{};
  /// Under a robust loss, what takes the place of rss / dof as an ordinary point's variance.
  std::vector<double> robust_variance{};
};

/// `starts.points` is one row for all fits, or a row each; `starts.count` adds sampled starts, and
/// each fit keeps its best. A parameter with no start (NaN, or no points) and no box is
/// guessed from that fit's data.
SUPERLIN_API FitResult fit(const Model& model, const Data& data, const Starts& starts = {},
                           const FitOptions& options = {});

/// Each has a value for every point, fit after fit. The confidence band is for the true curve, and
/// the prediction band for a new measurement.
struct Bands {
  std::vector<double> fit, confidence_low, confidence_high, prediction_low, prediction_high;
};

/// `x` has a column per predictor, and `options` are those of the fit. Where that had a sigma, give
/// a new measurement's: one number, one for each point, or those of each fit.
SUPERLIN_API Bands bands(const Model& model, const FitResult& result, const std::vector<Numbers>& x,
                         const FitOptions& options = {}, const Numbers& sigma = {});

}  // namespace superlin
