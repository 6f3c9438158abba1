#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/fit/parts.hpp"
#include "cli/fit/per_fit.hpp"
#include "cli/settings.hpp"
#include "engine/dispatch/starts.hpp"
#include "inference/draws/draws.hpp"
#include "io/report/fits/maps.hpp"
#include "io/report/fits/summary.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

Starts read_fit_starts(const Arguments& arguments, const FitTable& fits, const Limits& bounds,
                       Session& session) {
  const auto& names = fits.model.parameters();
  Starts starts = read_sampling(arguments, names);
  std::vector<double> points = read_start(arguments, names, bounds);
  if (const auto path = arguments.text("--starts-file")) {
    points = read_per_fit(arguments, session, session.read(*path), fits, names, points);
    if (points.empty())
      refuse("{} has no column for any of the parameters {}", printable(*path), list_names(names));
  }
  std::vector<std::string> unstarted;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const bool boxed = arguments.has("--box") &&
                       std::isfinite(starts.box.upper.view()[i] - starts.box.lower.view()[i]);
    bool blank = false;
    for (std::size_t at = i; at < points.size(); at += names.size())
      blank = blank || std::isnan(points[at]);
    if (blank && !boxed) unstarted.push_back(names[i]);
  }
  if (!unstarted.empty() && !(arguments.has("--starts") && arguments.has("--bounds")))
    session.note(
        fmt::format("no start given for {}: guessing from each fit's data; --start is faster",
                    list_names(unstarted)));
  if (arguments.has("--box") && starts.count == 0) starts.count = StartSource::kDefaultGuesses;
  starts.points = std::move(points);
  return starts;
}

/// A stack of up to this many pixels keeps all its results in memory, as a table does.
constexpr std::size_t kMostPixelsKept = 1 << 14;

std::optional<MapWriter> open_maps(const Arguments& arguments, Session& session,
                                   const FitSource& source, const FitOptions& options,
                                   const std::vector<std::string>& derived) {
  const auto folder = arguments.text("--maps");
  if (!source.stack && (folder || arguments.has("--mask") || arguments.has("--frame-axis")))
    refuse("--maps, --mask and --frame-axis are for a stack: give its --frames");
  if (!folder || !session.leads() || !source.stack || !source.pixels) return std::nullopt;
  FitResult expected;
  if (!FunctionAccess::of(source.table.model).constraints.empty()) expected.violation = {0};
  if (options.intervals != Intervals::none) expected.intervals = {0};
  if (is_drawn(options.intervals)) expected.draws.ok = {0};
  if (arguments.has("--starts") || arguments.has("--box")) expected.hits = {0};
  return MapWriter(*source.stack, *source.pixels,
                   {*folder,
                    {[&session](const std::string& path) { return session.create(path, "--maps"); },
                     [&session](const std::string& path) { return session.uses(path); }}},
                   {source.table, expected, options, derived, arguments.has("--statistics")});
}

void warn(Session& session, const FitResult& totals, const FitOptions& options,
          std::size_t parameters) {
  session.note(totals.notes);
  if (totals.dropped_points > 0)
    session.note(fmt::format("warning: dropped {} with a missing value",
                             counted(totals.dropped_points, "row", "rows")));
  if (totals.precision != options.solver.precision)
    session.note(
        "this ran in double, as single does not apply to this model, these data or these options");
  if (fixes_all(options.bounds, parameters))
    session.note("warning: the bounds fix every parameter of a fit, so nothing was fitted there");
}

void warn_of_draws(Session& session, std::size_t doubtful, Intervals kind) {
  if (doubtful == 0) return;
  session.note(fmt::format(
      "warning: the draws of {} cannot be trusted: {}", counted(doubtful, "fit", "fits"),
      kind == Intervals::bootstrap ? "the fit or too many refits failed"
                                   : "the fit failed, the chains disagree, or the posterior has no "
                                     "end; bounds or priors may help"));
}

}  // namespace

int fit_command(Arguments& arguments, Session& session) {
  const std::string formula = with_constant_numbers(arguments, take_formula(arguments, session));
  if (arguments.positional.size() != 1)
    refuse(
        "give the model, in quotes, and then one table (- for standard input); see superlin fit "
        "--help");
  FitOptions options{
      .loss = static_cast<Loss>(
          arguments.choice("--loss", {"squares", "poisson", "huber", "cauchy", "soft_l1", "arctan"})
              .value_or(0)),
      .loss_scale = arguments.number("--loss-scale").value_or(1),
      .absolute_sigma = arguments.has("--absolute-sigma"),
      .keep_covariance = arguments.has("--bands") || arguments.has("--report"),
      .solver = read_solver(arguments, session)};
  options.solver.method = parse_method(arguments.text("--method").value_or("ocp1"));
  options.watch = [&session](const FitProgress& now) { session.show_fit(now); };
  options.ode_tolerance = arguments.number("--ode-tolerance");
  const Bytes input = session.read(arguments.positional[0]);
  const auto out = session.create(arguments, "--out"),
             report = session.create(arguments, "--report"),
             bands = session.create(arguments, "--bands"),
             draws = session.create(arguments, "--draws-out");
  FitSource source(arguments, session, formula, input);
  const FitTable& fits = source.table;
  session.note(fits.roles);
  session.note(fits.notes);
  const bool states_likelihood = FunctionAccess::of(fits.model).states_likelihood;
  if (fits.predictors.empty() && !states_likelihood)
    session.note(
        "warning: no name on the right of the model is a column, so it is the same for every row");
  options.bounds = read_bounds(arguments, fits.model.parameters());
  const Starts starts = read_fit_starts(arguments, fits, options.bounds, session);
  if (const auto path = arguments.text("--bounds-file"))
    read_bounds_file(arguments, session, session.read(*path), fits, fits.model.parameters(),
                     options.bounds);
  const std::vector<std::string> derived = read_analysis(arguments, fits.model, options);
  options.keep_draws = options.keep_draws || arguments.has("--bands") ||
                       (arguments.has("--report") && source.count() == 1);
  std::optional<MapWriter> maps = open_maps(arguments, session, source, options, derived);
  // A stack's results are written part by part, and kept whole only for what needs them so.
  const bool needs_data = arguments.has("--report") || arguments.has("--bands");
  const bool keeps_all = !source.stack || needs_data || draws || arguments.has("--json") ||
                         source.count() <= kMostPixelsKept;
  Data pixels = source.stack && needs_data ? source.data(0, source.count()) : Data();
  if (source.stack && needs_data) std::swap(source.table.data, pixels);
  const Places places = read_places(arguments, fits);
  if (source.stack && needs_data) std::swap(source.table.data, pixels);
  options.statistics = arguments.has("--statistics") || arguments.has("--report") ||
                       (source.count() == 1 && !arguments.has("--json"));

  FitParts parts(arguments, session, formula, source, starts, options);
  if (!session.leads()) return 0;
  warn(session, parts.totals(), options, fits.model.parameters().size());
  FitResult result;
  std::size_t doubtful = 0;
  parts.for_each([&](std::size_t first, FitResult& part) {
    for (std::size_t k = 0; k < part.draws.ok.size(); ++k)
      doubtful += part.draws.ok[k] == 0 && part.status[k] != Status::skipped ? 1 : 0;
    const FitRun run{fits, part, options, derived, arguments.has("--statistics")};
    if (maps) maps->add(run);
    if (source.stack && out) {
      source.name_pixels(first, part.status.size());
      write_csv(*out, run, first == 0);
    }
    if (first > 0 || keeps_all) return;
    result = part;
    const FitResult& totals = parts.totals();
    std::tie(result.statuses, result.seconds) = std::tie(totals.statuses, totals.seconds);
    Outcome::of(totals, 1).report(result);
  });
  warn_of_draws(session, doubtful, options.intervals);
  if (maps) maps->commit();
  if (keeps_all) result = parts.take_whole();
  if (source.stack) source.name_pixels(0, result.status.size());
  if (source.stack && needs_data) source.table.data = std::move(pixels);
  const FitRun run{fits, result, options, derived, arguments.has("--statistics")};
  if (result.global && arguments.has("--json")) session.note(remarks(run));
  deliver(out, [&](Output& file) {
    if (!source.stack) write_csv(file, run);
  });
  if (!Session::is_interrupted())
    deliver(bands, [&](Output& file) { write_bands(file, run, places); });
  deliver(draws, [&](Output& file) {
    write_draws(file, run, arguments.text("--draws-out").value_or("").ends_with(".npy"));
  });
  deliver(report, [&](Output& file) { write_report(file, formula, run); });
  parts.finish();
  print(arguments, session, run);
  return session.conclude(result.statuses.contains(Status::converged), result.device_error);
}

}  // namespace superlin::cli
