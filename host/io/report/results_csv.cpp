// Results as --out and --trace write them.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "io/image/formats.hpp"
#include "io/report/csv.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {
namespace {

void write_further_names(Output& out, const FitRun& run) {
  const auto& names = run.table.model.parameters();
  if (!run.result.violation.empty()) out.write(",violation");
  for (std::size_t i = 0; i < names.size() && !run.result.intervals.empty(); ++i)
    write_names(out, {names[i] + "_low", names[i] + "_high"});
  if (!run.result.intervals.empty()) out.write(",interval_at_bound");
  write_names(out, run.derived);
  write_names(out, run.derived, "_error");
  if (run.writes_statistics)
    out.write(",cost,reduced_chi2,r_squared,aic,bic,at_bound,log_likelihood");
  if (!run.writes_statistics && run.model().states_likelihood) out.write(",log_likelihood");
  if (!run.result.hits.empty()) out.write(",hits");
  if (!run.result.draws.ok.empty()) out.write(",draws_ok");
}

void write_further_cells(Output& out, const FitRun& run, std::size_t k) {
  const FitResult& result = run.result;
  const Statistics& found = result.statistics;
  const std::size_t fits = result.status.size();
  const auto row = [&](const auto& all) {
    return std::span(all).subspan(k * (all.size() / fits), all.size() / fits);
  };
  const auto write_flagged = [&](const std::vector<std::uint8_t>& flags) {
    out.print(",{}",
              csv_cell(fmt::format("{}", fmt::join(flagged_parameters(run, flags, k), " "))));
  };
  write_numbers(out, row(result.violation));
  write_numbers(out, row(result.intervals));
  if (!result.intervals.empty()) write_flagged(result.interval_at_bound);
  write_numbers(out, row(result.derived));
  write_numbers(out, row(result.derived_errors));
  if (run.writes_statistics) {
    write_numbers(out, std::array{found.cost[k], found.reduced_chi2[k], found.r_squared[k],
                                  found.aic[k], found.bic[k]});
    write_flagged(found.at_bound);
  }
  if (run.writes_statistics || run.model().states_likelihood)
    write_numbers(out, row(found.log_likelihood));
  if (!result.hits.empty()) out.print(",{}", result.hits[k]);
  if (!result.draws.ok.empty()) out.print(",{}", result.draws.ok[k] != 0);
}

}  // namespace

void write_csv(Output& out, const MinimizeRun& run) {
  out.write("start,status,value,gradient_norm,iterations");
  write_names(out, run.variables);
  const StartResults& starts = run.result.starts;
  if (!starts.violation.empty()) out.write(",violation");
  const std::size_t n = run.variables.size();
  for (std::size_t i = 0; i < starts.status.size(); ++i) {
    out.print("\n{},{}", i, name(starts.status[i]));
    write_numbers(out, std::array{starts.value[i], starts.gradient_norm[i]});
    out.print(",{}", starts.iterations[i]);
    write_numbers(out, std::span(starts.x).subspan(i * n, n));
    if (!starts.violation.empty()) write_numbers(out, {&starts.violation[i], 1});
  }
  out.write("\n");
}

void write_draws(Output& out, const FitRun& run, bool as_npy) {
  const auto& names = run.table.model.parameters();
  const std::vector<double>& kept = run.result.draws.kept;
  const std::size_t n = names.size(), count = run.options.draws;
  if (as_npy) {
    out.write(npy_header("<f8", {run.result.status.size(), count, n}));
    out.write({reinterpret_cast<const char*>(kept.data()), kept.size() * sizeof(double)});
    return;
  }
  out.write("id,draw");
  write_names(out, names);
  for (std::size_t row = 0; row < kept.size() / n; ++row) {
    if (std::isnan(kept[row * n])) continue;
    out.print("\n{},{}", csv_cell(run.table.ids[row / count]), row % count);
    write_numbers(out, {&kept[row * n], n});
  }
  out.write("\n");
}

void write_trace(Output& out, const MinimizeRun& run) {
  out.write("start,iteration,value,gradient_norm,step_norm,depth");
  write_names(out, run.variables);
  for (const Iterate& iterate : run.result.traces) {
    out.print("\n{},{}", iterate.start, iterate.iteration);
    write_numbers(
        out, std::array{iterate.value, iterate.gradient_norm, iterate.step_norm, iterate.depth});
    write_numbers(out, iterate.x);
  }
  out.write("\n");
}

void write_csv(Output& out, const FitRun& run, bool has_header) {
  const auto& names = run.table.model.parameters();
  const FitResult& result = run.result;
  // One key is the id itself.
  const std::span keys(run.table.keys.data(),
                       run.table.keys.size() > 1 ? run.table.keys.size() : 0);
  if (has_header) {
    out.write("id,status");
    write_names(out, names);
    write_names(out, names, "_error");
    out.write(",rss,dof,iterations");
    for (const FitKey& key : keys) out.print(",{}", csv_cell(key.name));
    write_further_names(out, run);
    out.write("\n");
  }
  for (std::size_t i = 0; i < result.status.size(); ++i) {
    out.print("{},{}", csv_cell(run.table.ids[i]), name(result.status[i]));
    write_numbers(out, std::span(result.parameters).subspan(i * names.size(), names.size()));
    write_numbers(out, std::span(result.standard_errors).subspan(i * names.size(), names.size()));
    write_numbers(out, {&result.rss[i], 1});
    out.print(",{},{}", result.dof[i], result.iterations[i]);
    for (const FitKey& key : keys) out.print(",{}", csv_cell(key.of(i)));
    write_further_cells(out, run, i);
    out.write("\n");
  }
}

}  // namespace superlin::detail
