#include "io/report/fits/curves.hpp"

#include <algorithm>
#include <cmath>

#include "inference/diagnostics/outliers.hpp"
#include "inference/diagnostics/parts.hpp"
#include "io/report/fits/view.hpp"
#include "io/report/image.hpp"
#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kShownPoints = 1500, kLeastCurvePoints = 200, kMostErrorBars = 100,
                      kMostInACaption = 24, kMostStatesShown = 12;
constexpr int kDataColour = 0, kFitColour = 3, kRivalColour = 6, kBlack = 7;
/// For components, which lie beside the data and the fit.
constexpr std::array kPartColours{2, 4, 1, 5, 6};

/// Each parameter and derived quantity, with its error.
std::vector<std::string> caption_of(const FitRun& run, std::size_t fit) {
  std::vector<std::string> phrases;
  const auto add = [&](const std::vector<std::string>& names, const auto& values,
                       const auto& errors) {
    for (std::size_t i = 0, at = fit * names.size(); i < std::min(names.size(), kMostInACaption);
         ++i, ++at)
      phrases.push_back(fmt::format("{} = {}", names[i], rounded(values[at], errors[at])));
  };
  add(run.table.model.parameters(), run.result.parameters, run.result.standard_errors);
  add(run.derived, run.result.derived, run.result.derived_errors);
  return phrases;
}

/// The data, the model and their difference, side by side.
std::string images_of(const FitView& view, const std::string& title) {
  constexpr double kWidth = 352, kHeight = 272;
  std::vector<std::array<double, 2>> places;
  for (std::size_t row = 0; row < view.rows.size(); ++row)
    places.push_back({view.x[row], view.rows.x[view.axes[1]][row]});
  ImageLayout layout = ImageLayout::of_places(places, false);
  layout.x_label = view.x_label, layout.y_label = view.run.table.predictors[view.axes[1]];
  const std::vector<double> fitted = view.values(CurvePlaces(view.rows.x));
  std::string body;
  double top = 0;
  for (std::size_t response = 0; response < view.rows.y.size(); ++response, top += kHeight) {
    const std::vector<double> data = view.observed(response);
    const double* model = &fitted[response * data.size()];
    double low = HUGE_VAL, high = -HUGE_VAL, farthest = 0;
    for (std::size_t k = 0; k < data.size(); ++k) {
      low = std::fmin(low, data[k]), high = std::fmax(high, data[k]);
      farthest = std::fmax(farthest, std::abs(data[k] - model[k]));
    }
    if (!std::isfinite(high - low + farthest)) low = high = farthest = 0;
    double left = -kWidth;
    for (const Image& image :
         {Image{title, [&](std::size_t k) { return data[k]; }, {{low, high}}},
          Image{"Model", [&](std::size_t k) { return model[k]; }, {{low, high}}},
          Image{"Data − model",
                [&](std::size_t k) { return data[k] - model[k]; },
                {{-farthest, farthest}}}})
      body += fmt::format(R"svg(<g transform="translate({} {})">{}</g>)svg", left += kWidth, top,
                          image.svg(layout));
  }
  std::string caption;
  for (const std::string& phrase : caption_of(view.run, view.fit))
    caption += (caption.empty() ? "" : ";  ") + phrase;
  return svg_element(3 * kWidth, top + 22,
                     body + text_at(10, top + 12, "start", cut_text(caption, 160)));
}

/// A chart of each response with one of its residuals, and one of the states.
class CurveFigure {
 public:
  CurveFigure(const FitView& view, const std::string& title)
      : view_(view),
        run_(view.run),
        model_(view.run.model()),
        fitted_(view.values(CurvePlaces(view.rows.x))) {
    if (run_.outliers != nullptr) {
      std::ranges::copy(run_.outliers_in(view.fit), std::back_inserter(outliers_));
    } else if (run_.table.data.sigma_x.raw().size == 0) {
      outliers_ = outliers_of(model_, run_.result, run_.options, view.fit, view.rows);
    }
    if (view.kind == FitView::Kind::curve) work_out_curve();
    for (std::size_t response = 0; response < view.rows.y.size(); ++response) add(response);
    add_states();
    charts[0].title = title;
  }

  std::vector<Chart> charts;

 private:
  [[nodiscard]] std::size_t curve_points() const {
    return std::clamp(view_.rows.size(), kLeastCurvePoints, kShownPoints);
  }

  void work_out_curve() {
    grid_ = view_.grid(curve_points());
    parts_ = parts_at(model_, view_.parameters(), grid_->places);
    parts_.doses = dose_times(model_, view_.parameters(), view_.rows.x);
    if (run_.result.status[view_.fit] != Status::converged) {
      bands_.fit = view_.values(grid_->places);
      return;
    }
    const FitOptions options{.loss = run_.options.loss,
                             .absolute_sigma = run_.options.absolute_sigma,
                             .confidence = run_.options.confidence,
                             .ode_tolerance = kDrawnOdeTolerance};
    // Each draw of an ODE is an integration. An odd stride takes from all chains.
    constexpr std::size_t kIntegratedDraws = 300;
    const std::size_t draws = run_.result.draws.kept.size() / run_.result.parameters.size(),
                      stride = model_.states.empty() ? 1 : draws / kIntegratedDraws | 1;
    bands_ = bands_at(model_, run_.result, options, view_.fit, view_.rows, grid_->places, stride);
  }

  [[nodiscard]] Chart blank_chart(std::string y_label, double height) const {
    return {.title = {},
            .x_label = view_.x_label,
            .y_label = std::move(y_label),
            .log_x = view_.log_x,
            .zero_at = view_.zero_at,
            .frame_height = height};
  }

  [[nodiscard]] Series curve(int colour, std::string label,
                             std::vector<std::pair<double, double>> points,
                             bool is_dashed = false) const {
    // The gap between 0 and the first dose has no scale.
    if (view_.log_x) std::erase_if(points, [](const auto& point) { return point.first == 0; });
    return {Series::Mark::line, colour, std::move(label), std::move(points), is_dashed, 0, false};
  }

  void add_band(Chart& chart, int colour, std::string_view kind, const std::vector<double>& low,
                const std::vector<double>& high, std::size_t response) const {
    Series area = curve(colour, fmt::format("{:g}% {}", 100 * run_.options.confidence, kind),
                        grid_->line(low, response));
    area.mark = Series::Mark::area;
    std::ranges::reverse_copy(curve(colour, {}, grid_->line(high, response)).points,
                              std::back_inserter(area.points));
    chart.series.push_back(std::move(area));
  }

  void add_doses(Chart& chart, std::string label) const {
    Series& marks = chart.series.emplace_back(Series{Series::Mark::events, 2, std::move(label)});
    for (const double time : parts_.doses) marks.points.emplace_back(time, 0);
  }

  /// What lies under the data: the bands, the doses, and the components on their baseline.
  void add_background(Chart& chart, std::size_t response) const {
    if (!bands_.confidence_low.empty()) {
      add_band(chart, -1, "prediction", bands_.prediction_low, bands_.prediction_high, response);
      add_band(chart, kFitColour, "confidence", bands_.confidence_low, bands_.confidence_high,
               response);
    }
    add_doses(chart, response == 0 ? "dose" : "");
    const auto height = [](const std::vector<double>& values) {
      double most = 0;
      for (const double value : values) most = std::fmax(most, std::abs(value));
      return most;
    };
    for (std::size_t k = 0; k < parts_.components.size(); ++k) {
      auto [name, values] = parts_.components[k];
      for (std::size_t at = 0; at < parts_.baseline.size(); ++at) values[at] += parts_.baseline[at];
      chart.series.push_back(curve(kPartColours[k % kPartColours.size()],
                                   k < 2 * kPartColours.size() ? name : "", grid_->line(values, 0),
                                   true));
      // Components that cancel each other can be far larger than their sum.
      chart.series.back().sets_range = height(values) < 2 * height(fitted_);
    }
    if (!parts_.baseline.empty())
      chart.series.push_back(curve(-1, "baseline", grid_->line(parts_.baseline, 0), true));
  }

  void add_curves(Chart& chart, std::size_t response, const Series& data) const {
    const double* fitted = &fitted_[response * view_.rows.size()];
    const int best = run_.versus != nullptr ? run_.versus->best(run_.first + view_.fit) : -1;
    const auto label = [&](int k) {
      return run_.versus == nullptr ? "fit"
                                    : fmt::format("model {}{}", k, k == best ? " (best)" : "");
    };
    // The main curve lies on top.
    for (int k = 1; run_.versus != nullptr && k <= std::ssize(run_.versus->rivals); ++k)
      chart.series.push_back(curve(k == 1 ? kRivalColour : kPartColours[(k - 2) % 4], label(k),
                                   view_.rival_line(k, response, curve_points())));
    if (view_.kind == FitView::Kind::curve) {
      chart.series.push_back(curve(kFitColour, label(0), grid_->line(bands_.fit, response)));
      chart.series.back().sets_range = view_.has_peaks_between_rows();
    } else if (view_.kind == FitView::Kind::in_order) {
      Series& line = chart.series.emplace_back(curve(kFitColour, label(0), {}));
      for (const std::size_t row : thin(view_.rows.size(), kShownPoints))
        line.points.emplace_back(view_.x[row], fitted[row]);
    } else if (view_.kind == FitView::Kind::against_model && !data.points.empty()) {
      const auto [left, right] = std::ranges::minmax(data.points);
      chart.series.push_back(
          curve(kFitColour, label(0), {{left.first, left.first}, {right.first, right.first}}));
    }
    for (std::size_t level = 0; view_.kind == FitView::Kind::family && level < view_.levels.size();
         ++level) {
      const CurveGrid own = view_.grid(kLeastCurvePoints, level);
      chart.series.push_back(
          curve(static_cast<int>(level),
                fmt::format("{} = {:g}", run_.table.predictors[view_.axes[1]], view_.levels[level]),
                own.line(view_.values(own.places), response)));
    }
  }

  /// The dots of `value(row)`, by the level that they belong to, and rings about the outliers.
  [[nodiscard]] std::vector<Series> dots(std::size_t response, const auto& value) const {
    const bool is_family = view_.kind == FitView::Kind::family;
    std::vector<Series> all;
    for (std::size_t k = 0; k < (is_family ? view_.levels.size() : 1); ++k)
      all.push_back({Series::Mark::dots, static_cast<int>(k) + kDataColour});
    const auto point = [&](std::size_t row) {
      return std::pair(view_.x.empty() ? fitted_[response * view_.rows.size() + row] : view_.x[row],
                       value(row));
    };
    const auto add_dot = [&](std::size_t row) {
      const std::size_t level =
          is_family ? std::ranges::find(view_.levels, view_.rows.x[view_.axes[1]][row]) -
                          view_.levels.begin()
                    : 0;
      const auto [x, y] = point(row);
      if (level < all.size() && std::isfinite(x + y)) all[level].points.emplace_back(x, y);
    };
    std::ranges::for_each(thin(view_.rows.size(), kShownPoints), add_dot);
    Series rings{Series::Mark::rings, kBlack};
    for (const Outlier& own : outliers_) {
      if (own.response != response) continue;
      if (view_.rows.size() > kShownPoints) add_dot(own.point);
      rings.points.push_back(point(own.point));
    }
    all.push_back(std::move(rings));
    return all;
  }

  void add(std::size_t response) {
    const std::vector<double> observed = view_.observed(response);
    const std::vector<double>& sigma = view_.rows.sigma;
    const std::span fitted(fitted_.data() + response * observed.size(), observed.size());
    const Distribution own = with_distributions(model_)->distributions[response];
    const bool are_counts = run_.options.loss == Loss::poisson || own.family == Family::poisson,
               is_relative = own.family == Family::lognormal;
    Chart chart = blank_chart(
        model_.graph[own.observed].op == Op::column ? model_.response_names[response] : "left side",
        view_.rows.y.size() > 1 ? 160 : 230);
    chart.log_y = are_counts && spans_decades(fitted);
    if (view_.kind == FitView::Kind::curve) add_background(chart, response);
    std::vector<Series> data = dots(response, [&](std::size_t row) { return observed[row]; });
    if (data.size() == 2) data[0].label = "data";
    data.back().label = "outlier";
    for (std::size_t row = 0; data.size() == 2 && !view_.x.empty() && row < sigma.size() &&
                              sigma.size() <= kMostErrorBars;
         ++row) {
      if (std::isfinite(view_.x[row] + observed[row])) data[0].errors.push_back(sigma[row]);
    }
    chart.series.insert(chart.series.end(), data.begin(), data.end());
    add_curves(chart, response, data[0]);
    for (Series& one : chart.series) one.label = response == 0 ? one.label : "";
    charts.push_back(std::move(chart));

    Chart residuals = blank_chart(are_counts       ? "Residuals/√fit"
                                  : is_relative    ? "Residuals of log"
                                  : !sigma.empty() ? "Residuals/σ"
                                                   : "Residuals",
                                  76);
    residuals.series = dots(response, [&](std::size_t row) {
      if (is_relative) return std::log(observed[row] / fitted[row]);
      return (observed[row] - fitted[row]) / (are_counts      ? std::sqrt(fitted[row])
                                              : sigma.empty() ? 1
                                                              : sigma[row]);
    });
    Series zero{Series::Mark::line, -1};
    for (const Series& one : residuals.series) {
      if (one.points.empty()) continue;
      const auto [left, right] = std::ranges::minmax(one.points);
      zero.points.insert(zero.points.end(), {{left.first, 0}, {right.first, 0}});
    }
    residuals.series.insert(residuals.series.begin(), zero);
    charts.push_back(std::move(residuals));
  }

  void add_states() {
    if (parts_.states.empty()) return;
    Chart chart = blank_chart("states", 120);
    add_doses(chart, {});
    for (std::size_t k = 0; k < std::min(parts_.states.size(), kMostStatesShown); ++k) {
      chart.series.push_back(curve(static_cast<int>(k), parts_.states[k].name,
                                   grid_->line(parts_.states[k].values, 0), k >= Chart::kColours));
      chart.series.back().sets_range = true;
    }
    charts.push_back(std::move(chart));
  }

  /// Mean counts that fall a hundredfold, whose tail a linear axis would hide.
  static bool spans_decades(std::span<const double> fitted) {
    double least = HUGE_VAL, most = 0;
    for (const double mean : fitted) least = std::fmin(least, mean), most = std::fmax(most, mean);
    return most > 100 * std::max(least, 0.5);
  }

  const FitView& view_;
  const FitRun& run_;
  const Function& model_;
  /// At the fit's own rows, response after response.
  std::vector<double> fitted_;
  std::vector<Outlier> outliers_;
  std::optional<CurveGrid> grid_;
  Bands bands_;
  CurveParts parts_;
};

}  // namespace

std::string fit_figure(const FitRun& run, std::size_t fit, std::string_view role) {
  const Status status = run.result.status[fit];
  const std::string title =
      fmt::format("{}{}{}{}", role, role.empty() ? "" : ": ", run.id(fit),
                  status == Status::converged ? "" : fmt::format(" ({})", name(status)));
  const FitView view(run, fit);
  if (view.kind == FitView::Kind::image) return images_of(view, title);
  return stacked_svg(CurveFigure(view, title).charts, caption_of(run, fit));
}

}  // namespace superlin::detail
