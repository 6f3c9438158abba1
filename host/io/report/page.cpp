#include "io/report/page.hpp"

namespace superlin::detail {

void begin_page(Output& out, std::string_view command, std::string_view formula,
                std::string_view headline) {
  out.print(R"(<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>superlin {0}</title>
<style>
body {{ font: 15px sans-serif; max-width: 1070px; margin: 1.5em auto; padding: 0 1em; color: #222; background: white }}
h1 {{ font-size: 22px }} h2 {{ font-size: 17px; margin: 1.4em 0 .5em }}
pre {{ background: #f4f4f4; padding: .7em; white-space: pre-wrap; overflow-wrap: anywhere; margin: 0 }}
div {{ overflow-x: auto }} svg {{ max-width: 100%; height: auto; vertical-align: top; margin-top: .6em }}
table {{ border-collapse: collapse }} td, th {{ padding: .2em .8em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }}
.long {{ max-height: 27em; overflow-y: auto; width: fit-content; max-width: 100% }} th {{ position: sticky; top: 0; background: white }}
h3 {{ font-size: 14px; margin: 1em 0 0 }} .cells {{ display: grid }} .cells svg {{ width: 100%; margin: 0 }}
.panels {{ font-size: 10px; fill: #555 }} .panels path {{ fill: none; stroke-linecap: round; stroke-linejoin: round }}
@media print {{ .long {{ max-height: none }} }}
</style>
<h1>superlin {0}</h1>
<pre>)",
            command);
  std::string_view rest = formula.substr(0, 1500);
  for (std::size_t end = 0; end != std::string_view::npos && !rest.empty();
       rest.remove_prefix(std::min(end + 1, rest.size()))) {
    end = rest.find('\n');
    out.print("{}\n", escape(rest.substr(0, end)));
  }
  out.print("{}</pre>\n<p>{}</p>\n", formula.size() > 1500 ? "…" : "", escape(headline));
}

void write_section(Output& out, std::string_view heading, const Grid& grid) {
  constexpr std::size_t kMostColumns = 200, kLongestCell = 80, kMostUnscrolled = 40;
  out.print("<h2>{}</h2>\n", escape(heading));
  if (grid.size() < 2) return;
  out.write(grid.size() > kMostUnscrolled ? "<div class=\"long\"><table>\n" : "<div><table>\n");
  for (const auto& row : grid) {
    out.write("<tr>");
    for (std::size_t i = 0; i < std::min(row.size(), kMostColumns); ++i)
      out.print("<{0}>{1}</{0}>", &row == grid.data() ? "th" : "td",
                escape(row[i].substr(0, kLongestCell)));
    out.write("</tr>\n");
  }
  out.write("</table></div>\n");
}

void write_statuses(Output& out, const std::map<Status, std::size_t>& statuses) {
  Grid grid{{"status", "count", "share"}};
  for (const auto& [status, count] : statuses) {
    grid.push_back({std::string(name(status)), std::to_string(count),
                    fmt::format("{:.1f}%", 100 * static_cast<double>(count) /
                                               static_cast<double>(total(statuses)))});
  }
  write_section(out, "Statuses", grid);
}

std::vector<std::size_t> thin(std::size_t count, std::size_t most) {
  std::vector<std::size_t> kept;
  for (std::size_t k = 0; k < std::min(count, most); ++k)
    kept.push_back(count <= most ? k : k * (count - 1) / (most - 1));
  return kept;
}

Series convergence(std::span<const Iterate> trace, int colour, std::string label) {
  Series curve{Series::Mark::line, colour, std::move(label)};
  for (const std::size_t k : thin(trace.size(), 400))
    curve.points.emplace_back(trace[k].iteration, trace[k].gradient_norm);
  return curve;
}

}  // namespace superlin::detail
