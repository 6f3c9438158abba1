#include "io/report/fits/panels.hpp"

#include <fmt/compile.h>

#include <algorithm>
#include <cmath>

#include "io/report/fits/distributions.hpp"
#include "io/report/fits/view.hpp"
#include "io/report/page.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostPanels = 1536, kMostPlateColumns = 48, kPanelDots = 60,
                      kPanelCurvePoints = 40;
/// A panel is 130 by 100 pixels. Its paths count in quarters of one, as whole numbers are quick.
constexpr int kPanelLeft = 4 * 30, kPanelRight = 4 * 124, kPanelTop = 4 * 19, kPanelBottom = 4 * 84;

using Points = std::vector<std::pair<double, double>>;

/// One response of one fit. On a logarithmic axis, its points have the logarithm of x.
struct Panel {
  std::size_t fit = 0, response = 0;
  Points dots{}, rings{}, rival{};
  std::vector<Points> curves{};
  std::array<double, 2> x_ends{}, x_range{}, y_range{HUGE_VAL, -HUGE_VAL};
};

std::vector<Panel> panels_of(const FitView& view) {
  const FitRun& run = view.run;
  const auto placed = [&](Points points) {
    for (auto& [x, y] : points)
      x = view.log_x ? std::log(x == 0 ? view.zero_at.value_or(0) : x) : x;
    std::erase_if(points, [](const auto& own) { return !std::isfinite(own.first + own.second); });
    return points;
  };
  std::vector<Panel> panels(view.rows.y.size());
  for (std::size_t level = 0; level < std::max<std::size_t>(view.levels.size(), 1); ++level) {
    const CurveGrid grid = view.grid(kPanelCurvePoints, level);
    const std::vector<double> values = view.values(grid.places);
    for (std::size_t response = 0; response < panels.size(); ++response) {
      const Points line = grid.line(values, response);
      Points kept;
      for (const std::size_t k : thin(line.size(), 4 * kPanelCurvePoints)) kept.push_back(line[k]);
      panels[response].curves.push_back(placed(std::move(kept)));
    }
  }
  const int best = run.versus != nullptr ? run.versus->best(view.fit) : 0;
  for (std::size_t response = 0; response < panels.size(); ++response) {
    Panel& panel = panels[response];
    panel.fit = view.fit, panel.response = response;
    const std::vector<double> observed = view.observed(response);
    for (const std::size_t row : thin(observed.size(), kPanelDots))
      panel.dots.emplace_back(view.x[row], observed[row]);
    for (const Outlier& own : run.outliers_in(view.fit)) {
      if (own.response == response) panel.rings.emplace_back(view.x[own.point], own.observed);
    }
    panel.dots.insert(panel.dots.end(), panel.rings.begin(), panel.rings.end());
    panel.dots = placed(panel.dots), panel.rings = placed(panel.rings);
    if (best > 0) panel.rival = placed(view.rival_line(best, response, kPanelCurvePoints));
    panel.x_ends = {view.zero_at ? 0 : view.low, view.high};
    panel.x_range = panel.x_ends;
    if (view.log_x)
      panel.x_range = {std::log(view.zero_at.value_or(view.low)), std::log(view.high)};
    const auto include = [&](const Points& points) {
      for (const auto& [x, y] : points)
        panel.y_range = {std::min(panel.y_range[0], y), std::max(panel.y_range[1], y)};
    };
    include(panel.dots);
    if (view.has_peaks_between_rows()) include(panel.curves[0]);
  }
  return panels;
}

/// Curves of like size get one y axis, on which a flat one looks flat.
void share_y_range(std::vector<Panel>& panels, std::size_t response) {
  constexpr double kLeastShare = 0.3;
  std::vector<double> lows, highs, spans, heights;
  for (const Panel& panel : panels) {
    const auto [low, high] = panel.y_range;
    if (panel.response != response || low > high) continue;
    lows.push_back(low), highs.push_back(high), spans.push_back(high - low);
    heights.push_back(std::max(-low, high));
  }
  if (lows.empty()) return;
  const double low = quantile_among(lows, 0.01), high = quantile_among(highs, 0.99);
  if (quantile_among(spans, 0.9) < kLeastShare * (high - low) ||
      quantile_among(heights, 0.5) < kLeastShare * std::max(-low, high))
    return;
  for (Panel& panel : panels) {
    if (panel.response == response)
      panel.y_range = {std::min(panel.y_range[0], low), std::max(panel.y_range[1], high)};
  }
}

/// With as many of three digits as a panel's margin has room for, and an exponent such as e-8.
std::string short_number(double value) {
  constexpr std::size_t kRoom = 4;
  std::string text;
  for (int digits = 3;
       digits > 0 && (text.empty() || text.size() - (text.find('.') != text.npos ? 1 : 0) > kRoom);
       --digits) {
    text = fmt::format("{:.{}g}", value, digits);
    if (const std::size_t e = text.find('e'); e != text.npos)
      text = fmt::format("{}e{}", text.substr(0, e), std::stoi(text.substr(e + 1)));
  }
  return text;
}

void write_panel(Output& out, const FitRun& run, const Panel& panel, const std::string& title) {
  const double low = panel.y_range[0], high = panel.y_range[1];
  const auto pixel = [](double value, const std::array<double, 2>& range, int from, int to) {
    const double share = range[1] > range[0] ? (value - range[0]) / (range[1] - range[0]) : 0.5;
    return from + static_cast<int>((to - from) * std::fmin(std::fmax(share, -0.05), 1.05));
  };
  const auto path = [&](const Points& points, std::string_view after, std::string_view style) {
    if (points.empty()) return;
    fmt::memory_buffer text;
    int last_up = 0;
    for (const auto& [x, y] : points) {
      const int up = pixel(y, panel.y_range, kPanelBottom - 14, kPanelTop);
      // A curve that has left the panel is not drawn along its edge.
      const bool is_outside = (y < low || y > high) && up == std::exchange(last_up, up);
      fmt::format_to(fmt::appender(text), FMT_COMPILE("{}{} {}{}"),
                     after.empty() && text.size() > 0 && !is_outside ? 'L' : 'M',
                     pixel(x, panel.x_range, kPanelLeft + 12, kPanelRight), up, after);
    }
    out.print(R"(<path d="{}" {}/>)", std::string_view(text.data(), text.size()), style);
  };
  out.print(R"svg(<svg viewBox="0 0 130 100"><text x="4" y="11" fill="#000">{}</text>)svg",
            cut_text(title, 22));
  if (low <= high)
    out.print(R"(<text x="28" y="24" text-anchor="end">{}</text>)"
              R"(<text x="28" y="83" text-anchor="end">{}</text>)"
              R"(<text x="30" y="95">{}</text><text x="126" y="95" text-anchor="end">{}</text>)",
              short_number(high), short_number(low), short_number(panel.x_ends[0]),
              short_number(panel.x_ends[1]));
  out.print(
      R"svg(<g transform="scale(.25)"><path d="M{} {}V{}H{}" stroke="#bbb" stroke-width="3"/>)svg",
      kPanelLeft, kPanelTop, kPanelBottom, kPanelRight);
  path(panel.dots, "h0",
       panel.dots.size() > 30 ? R"(stroke="#0072b2" stroke-width="9")"
                              : R"(stroke="#0072b2" stroke-width="14")");
  const bool has_lost = run.versus != nullptr && run.versus->best(panel.fit) > 0 &&
                        !run.versus->is_disputed(panel.fit);
  for (const Points& curve : panel.curves)
    path(curve, {},
         has_lost ? R"(stroke="#bbb" stroke-width="4")"
         : run.result.status[panel.fit] == Status::converged
             ? R"(stroke="#d55e00" stroke-width="6")"
             : R"(stroke="#d55e00" stroke-width="6" stroke-dasharray="10 16")");
  path(panel.rival, {}, R"(stroke="#6a3d9a" stroke-width="6")");
  path(panel.rings, "m-18 0a18 18 0 1 0 36 0a18 18 0 1 0 -36 0",
       R"(stroke="#000" stroke-width="4")");
  out.write("</g></svg>\n");
}

void write_plate(Output& out, const FitRun& run, const std::vector<Panel>& panels,
                 const ImageLayout& layout) {
  out.print(
      R"svg(<div class="cells panels" style="grid-template-columns: repeat({}, minmax(88px, 130px))">)svg",
      layout.columns);
  for (const std::size_t fit : layout.slices[0].items) {
    const auto panel = std::ranges::lower_bound(panels, fit, {}, &Panel::fit);
    if (panel != panels.end() && panel->fit == fit) {
      write_panel(out, run, *panel, run.id(fit));
    } else {
      out.write("<span></span>");
    }
  }
  out.write("</div>\n");
}

/// With several keys, the panels of each value of the first stand under it as a heading.
void write_in_rows(Output& out, const FitRun& run, std::vector<Panel>& panels) {
  const std::vector<FitKey>& keys = run.table.keys;
  const std::vector<std::string>& responses = run.model().response_names;
  const auto group = [&](const Panel& own) {
    return keys.size() > 1 ? keys[0].values.groups[own.fit] : 0;
  };
  std::ranges::stable_sort(panels, {}, group);
  for (std::size_t k = 0; k < panels.size(); ++k) {
    const Panel& panel = panels[k];
    if (k == 0 || group(panel) != group(panels[k - 1])) {
      if (k > 0) out.write("</div>\n");
      if (keys.size() > 1)
        out.print("<h3>{} {}</h3>", escape(keys[0].name), escape(keys[0].of(panel.fit)));
      out.write(
          R"svg(<div class="cells panels" style="grid-template-columns: repeat(auto-fill, 130px)">)svg");
    }
    std::string title = run.id(panel.fit);
    if (keys.size() > 1 && title.starts_with(keys[0].of(panel.fit) + '/'))
      title.erase(0, keys[0].of(panel.fit).size() + 1);
    if (responses.size() > 1) title += ": " + responses[panel.response];
    write_panel(out, run, panel, title);
  }
  out.write("</div>\n");
}

}  // namespace

void write_panels(Output& out, const FitRun& run, const std::optional<ImageLayout>& layout) {
  const std::size_t responses = run.model().response_names.size();
  const std::vector<std::size_t> fits = listed_fits(run, kMostPanels / responses);
  std::vector<Panel> panels;
  std::string x_label;
  for (const std::size_t fit : fits) {
    const FitView view(run, fit);
    if (view.kind == FitView::Kind::image || view.kind == FitView::Kind::against_model) return;
    x_label = view.x_label + (view.log_x ? ", on a logarithmic scale" : "");
    std::ranges::move(panels_of(view), std::back_inserter(panels));
  }
  if (panels.empty()) return;
  for (std::size_t response = 0; response < responses; ++response) share_y_range(panels, response);
  const bool are_all = listed_fits(run, fits.size() + 1).size() == fits.size();
  write_section(out, are_all ? "Every curve" : fmt::format("The first {} curves", fits.size()));
  out.print("<p>Each panel has {} against {}. A dashed curve has not converged{}{}.</p>\n",
            escape(list_names(run.model().response_names)), escape(x_label),
            run.outliers != nullptr ? ", and a ring marks an outlier" : "",
            run.versus != nullptr
                ? ". Where another model is the best, its curve is purple. The main one's is then "
                  "grey, unless p < 0.05 still favours it"
                : "");
  const auto is_placed = [](std::size_t item) { return item != ImageLayout::kNoItem; };
  if (layout && responses == 1 && layout->slices.size() == 1 &&
      layout->columns <= kMostPlateColumns &&
      std::cmp_equal(std::ranges::count_if(layout->slices[0].items, is_placed), panels.size()))
    return write_plate(out, run, panels, *layout);
  write_in_rows(out, run, panels);
}

}  // namespace superlin::detail
