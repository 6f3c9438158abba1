// From the results of fits to conclusions: the better model, outlying points, and figures.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "superlin/fit.hpp"

namespace superlin {

/// Each array but `best` has a row for each fit, with an entry for each model. Where any of the
/// models shares parameters, there is one row for all fits together.
struct ModelChoice {
  /// NaN where the fit failed, and infinite where it has too few points for the correction.
  std::vector<double> aicc{};
  /// Akaike's, which add up to 1.
  std::vector<double> weights{};
  /// Of the first model against that one, as if the smaller were nested in the larger. It is NaN
  /// where they have as many parameters.
  std::vector<double> p{};
  /// The model with the lowest AICc. It is -1 where none has one, where a fit was skipped or
  /// cancelled, and where the models used different points.
  std::vector<int> best{};
  bool is_global = false;
};

/// Compares fits of several models to the same data. Each needs FitOptions::statistics.
SUPERLIN_API ModelChoice
choose(const std::vector<std::reference_wrapper<const FitResult>>& results);

/// A point that is too far from its curve for the noise of the others. docs/choosing.md has the
/// test.
struct Outlier {
  /// `point` counts from 0 within the fit, and includes the points that were dropped.
  std::size_t fit = 0, response = 0, point = 0;
  std::vector<double> x{};
  double observed = 0, fitted = 0;
  /// The residual, in standard deviations of the other points.
  double z = 0;
};

/// In the order of the fits. `options` are those of the fit. There are none under Data::sigma_x.
SUPERLIN_API std::vector<Outlier> outliers(const Model& model, const Data& data,
                                           const FitResult& result, const FitOptions& options = {});

/// What Model::predict() is compared with, for the data of one fit: its responses or, where the
/// model is like log(y) = ..., the values of that side.
SUPERLIN_API std::vector<double> left_sides(const Model& model, const Data& data,
                                            const Numbers& parameters);

struct NamedCurve {
  std::string name;
  std::vector<double> values;
};

/// What a model's curve is made of.
struct CurveParts {
  /// The terms of a sum, such as peaks, and the polynomial that lies under them, if any. They add
  /// up to the curve. There are none unless that tells more than the curve itself.
  std::vector<NamedCurve> components{};
  std::vector<double> baseline{};
  /// Of differential equations: those that are no response, and the times of the doses.
  std::vector<NamedCurve> states{};
  std::vector<double> doses{};
};

/// At the rows `x` of one fit or, given `times`, at those between the rows, as
/// bands_between_rows().
SUPERLIN_API CurveParts curve_parts(const Model& model, const std::vector<Numbers>& x,
                                    const Numbers& parameters, const Numbers& times = {});

/// What a page or a figure calls things. All may be left empty.
struct Labels {
  std::string title{};
  /// Of the fits, of the predictors, and of FitOptions::derive.
  std::vector<std::string> ids{}, predictors{}, derived{};
  /// The axes of a batch that is an image or a volume. The last varies fastest.
  std::vector<std::size_t> shape{};
  /// Where the predictors are all functions of one quantity: that, shaped like a predictor. Curves
  /// are then drawn over it, and `predictors` has only its name.
  Numbers axis{};
};

/// As the other write_report().
SUPERLIN_API void write_report(const std::string& path, const Labels& labels, const Model& model,
                               const Data& data, const FitResult& result,
                               const FitOptions& options = {});
/// One fit's data, curve, bands and residuals, as the text of an SVG file.
SUPERLIN_API std::string figure(const Model& model, const Data& data, const FitResult& result,
                                std::size_t fit, const FitOptions& options = {},
                                const Labels& labels = {});

/// For people: the error with two digits, and the value to the same place, as in "5.091 ± 0.033".
SUPERLIN_API std::string rounded(double value, double error);

}  // namespace superlin
