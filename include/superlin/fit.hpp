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
#include "superlin/operators.hpp"
#include "superlin/options.hpp"

namespace superlin {

class Checkpoint;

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

/// Which of a formula's names are data.
struct ModelInputs {
  std::vector<std::string> predictors{};
  /// In the order of `Data::y` and `Data::further_y`.
  std::vector<std::string> responses{"y"};
  /// The predictor along which the points are in order. The default is t or time, or the only one.
  std::string axis{};
  std::map<std::string, MeasuredCurve> curves{};
  /// As in Model::with_random. A formula may then have priors on the parameters that this adds.
  std::vector<std::string> random{}, correlated{};
};

struct Simulation {
  /// As Model::predict() gives them.
  std::vector<double> values;
  /// Why the integration failed and left them NaN, or empty.
  std::string failure;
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

  /// A formula with several responses, or with measured curves.
  static Model of(std::string_view formula, const ModelInputs& inputs);
  /// Traces `f(x, p)` once. It returns a value for each of the inputs' responses.
  static Model of(std::size_t parameters, const ModelInputs& inputs,
                  const std::function<Symbols(const Symbols& x, const Symbols& p)>& f);

  /// A copy whose responses have this family, such as "rician(fit, s)". `fit` is the model's value,
  /// and a new name is a further parameter.
  [[nodiscard]] Model with_likelihood(std::string_view family) const;
  /// A copy with a prior, such as "normal(2, 0.5)".
  [[nodiscard]] Model with_prior(std::string_view parameter, std::string_view family) const;
  /// The model of a population, whose subjects are the fits. Each subject's `random` parameters are
  /// normal about the population's values, and every other parameter is shared. It adds the
  /// parameters `residual_sd` for an equation, `a_sd` for each random `a`, and `a_b_corr` for each
  /// two that are `correlated`.
  [[nodiscard]] Model with_random(const std::vector<std::string>& random,
                                  const std::vector<std::string>& correlated = {}) const;

  /// Copies, with further constraints on the parameters, or with other names for them.
  [[nodiscard]] Model subject_to(
      const std::function<Conditions(const Symbols& p)>& constraints) const;
  [[nodiscard]] Model subject_to(std::string_view constraint) const;
  [[nodiscard]] Model with_names(std::vector<std::string> parameters) const;

  [[nodiscard]] const std::vector<std::string>& parameters() const;
  /// The right side at each point, for one row of parameters. `x` has a column per predictor.
  /// Several responses come one after another.
  [[nodiscard]] std::vector<double> predict(const std::vector<Numbers>& x,
                                            const Numbers& parameters) const;
  /// The same, where ODEs may have another relative tolerance than 1e-10.
  [[nodiscard]] Simulation simulate(const std::vector<Numbers>& x, const Numbers& parameters,
                                    std::optional<double> ode_tolerance = {}) const;

 private:
  friend struct detail::FunctionAccess;
  explicit Model(std::shared_ptr<const detail::Function> function)
      : function_(std::move(function)) {}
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
  /// The responses after the first, each as long as `y`. A NaN drops that response's point alone.
  std::vector<Numbers> further_y{};
  /// Standard deviations of the one predictor, shaped like `sigma`. 0 is an exact point.
  Numbers sigma_x{};
};

/// `likelihood` is never asked for: a model with families or priors has it.
enum class Loss { squares, poisson, huber, cauchy, soft_l1, arctan, likelihood };

/// From the standard errors, from the cost's own rise along each parameter, or from draws.
enum class Intervals { none, wald, profile, posterior, bootstrap };

/// Where a single fit stands, or several that share parameters.
struct FitProgress {
  std::size_t iteration = 0;
  /// The lowest so far.
  double cost = 0;
  /// An estimate, from how fast the falls in the cost are shrinking.
  double seconds_left = 0;
};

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
  /// Parameters, by name, that have one value for all fits. With "top:plate", `top` has one for
  /// each value of `covariates["plate"]`.
  std::vector<std::string> shared{};
  /// Functions of the parameters: formulas in their names, or lambdas of them all.
  std::vector<Objective> derive{};
  Intervals intervals = Intervals::none;
  /// Of intervals and bands.
  double confidence = 0.95;
  bool statistics = false;
  /// Relative. By default it is tightened until the estimates are within 0.01 standard errors.
  std::optional<double> ode_tolerance{};
  /// For a posterior, the effective draws wanted for each fit; for a bootstrap, the refits.
  std::size_t draws = 1000;
  bool keep_draws = false;
  /// Where the batch is a part of a longer run, its first fit's number there. A fit's number
  /// chooses its random stream.
  std::size_t first_fit = 0;
  /// For a single fit or a shared one. It is called on the caller's thread, as the cost falls.
  std::function<void(const FitProgress&)> watch{};
  /// By name, a number for each fit. They group the fits for `shared`, and a population's report
  /// plots its effects against them.
  std::map<std::string, std::vector<double>> covariates{};
  /// For a single fit that is not guessed: fills FitResult::ends.
  bool keep_starts = false;
  /// Where that fit keeps each start as it ends. Those that it has already are not solved again.
  /// The caller begins or resumes it, and at the end saves or removes it.
  Checkpoint* checkpoint = nullptr;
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
  /// The points that were used; and 1 where log L has the most likely value of an unnamed spread.
  std::vector<std::uint32_t> points{};
  std::vector<std::uint8_t> has_unknown_spread{};
};

/// Of a posterior or a bootstrap. A fit's row has its parameters, and then its derived quantities.
struct Draws {
  std::vector<double> mean{}, sd{}, median{}, ess{}, rhat{};
  /// By fit: 1 where the draws can be trusted; and a bootstrap's refits that failed.
  std::vector<std::uint8_t> ok{};
  std::vector<std::uint32_t> failed{};
  /// With FitOptions::keep_draws: for each fit, FitOptions::draws rows of parameters.
  std::vector<double> kept{};
  /// The low and high end of each derived quantity.
  std::vector<double> derived_intervals{};
};

/// Over the fits that share parameters, without those that were left out.
struct GlobalFit {
  double rss = 0;
  std::int64_t dof = 0;
  /// Only with FitOptions::statistics, or of a population, whose effects it integrates out.
  std::optional<double> log_likelihood{};
  /// As FitResult::hits, for the fits together.
  std::optional<std::uint32_t> hits{};
  /// `converged` only if every fit that takes part is.
  Status status = Status::cancelled;
  /// From `log_likelihood`. They count an unknown spread as a parameter, and BIC counts points.
  std::optional<double> aic{}, bic{};
};

/// Where each of a single fit's starts ended, in their order. The cost is as Statistics has it.
struct StartEnds {
  std::vector<Status> status{};
  std::vector<double> cost{}, parameters{};
  std::vector<std::uint32_t> iterations{};
};

struct Population;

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
  /// Why the device failed. The CPU finishes under Device::automatic; else the rest is `cancelled`.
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
  /// With several responses, each one's part of a fit's rss, and its points.
  std::vector<double> response_rss{};
  std::vector<std::uint32_t> response_points{};
  /// With sampled starts, how many ended within 0.05 of the best log-likelihood.
  std::vector<std::uint32_t> hits{};
  /// Why fits failed, where their data are the cause.
  std::vector<std::string> notes{};
  Draws draws{};
  /// Where a single fit or a shared one has hits, the cost at which each start ended, in rising
  /// order.
  std::vector<double> start_costs{};
  /// How often a fit's model was evaluated at all its points, over all fits, guesses included.
  std::size_t evaluations = 0;
  /// The share of the problems that a GPU solved, guesses and intervals included.
  double device_share = 0;
  /// For a model with random effects. A fit's row then has that subject's most likely random
  /// parameters, with their conditional errors, and the population's values of the others.
  std::shared_ptr<const Population> population{};
  /// As `intervals`, of any kind, for the derived quantities.
  std::vector<double> derived_intervals{};
  StartEnds ends{};
};

/// `starts.points` is one row for all fits, or a row each; `starts.count` adds sampled starts, and
/// each fit keeps its best. A parameter with no start (NaN, or no points) and no box is
/// guessed from that fit's data. A single fit may have many rows, whose NaNs are sampled.
SUPERLIN_API FitResult fit(const Model& model, const Data& data, const Starts& starts = {},
                           const FitOptions& options = {});

/// Each has a value for every point, response after response and fit after fit. The confidence band
/// is for the true curve, and the prediction band for a new measurement.
struct Bands {
  std::vector<double> fit, confidence_low, confidence_high, prediction_low, prediction_high;
};

/// `x` has a column per predictor, and `options` are those of the fit. Where that had a sigma, give
/// a new measurement's: one number, one for each point, or those of each fit.
SUPERLIN_API Bands bands(const Model& model, const FitResult& result, const std::vector<Numbers>& x,
                         const FitOptions& options = {}, const Numbers& sigma = {});

/// The same at further times, for a model that reads its doses or inputs from each fit's rows.
SUPERLIN_API Bands bands_between_rows(const Model& model, const Data& data, const FitResult& result,
                                      const Numbers& times, const FitOptions& options = {});

/// Writes an HTML page of figures. `options` are those of the fit, and `ids` name the fits, which
/// are otherwise numbered. With no data, or for a callback, it draws no curves.
SUPERLIN_API void write_report(const std::string& path, const Model& model, const Data& data,
                               const FitResult& result, const FitOptions& options = {},
                               std::vector<std::string> ids = {});

}  // namespace superlin
