#include <algorithm>
#include <cmath>

#include "base/machine.hpp"
#include "base/parallel.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/fit/parts.hpp"
#include "cli/fit/per_fit.hpp"
#include "cli/fit/rows.hpp"
#include "cli/fit/versus.hpp"
#include "cli/settings.hpp"
#include "engine/dispatch/starts.hpp"
#include "inference/diagnostics/outliers.hpp"
#include "inference/draws/draws.hpp"
#include "io/report/fits/figures.hpp"
#include "io/report/fits/findings.hpp"
#include "io/report/fits/maps.hpp"
#include "io/report/fits/summary.hpp"
#include "io/report/fits/together/global.hpp"
#include "io/report/fits/together/population.hpp"
#include "model/distributions/effects.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

Starts read_fit_starts(const Arguments& arguments, const FitTable& fits, const Limits& bounds,
                       Session& session) {
  const auto& names = fits.model.parameters();
  Starts starts = read_sampling(arguments, names);
  std::vector<double> points = read_start(arguments, names, bounds);
  if (const auto path = arguments.text("--starts-file")) {
    std::vector<double> rows =
        read_per_fit(arguments, session, session.read(*path), fits, names, points,
                     !arguments.has("--shared") && !arguments.has("--random"));
    if (rows.empty() && !arguments.has("--versus"))
      refuse("{} has no column for any of the parameters {}", printable(*path), list_names(names));
    if (!rows.empty()) points = std::move(rows);
  }
  const Function& model = FunctionAccess::of(fits.model);
  std::vector<std::string> unstarted;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const bool boxed = arguments.has("--box") &&
                       std::isfinite(starts.box.upper.view()[i] - starts.box.lower.view()[i]);
    bool blank = false;
    for (std::size_t at = i; at < points.size(); at += names.size())
      blank = blank || std::isnan(points[at]);
    if (blank && !boxed && !describes_effects(model, i) && !is_residual_sd(model, i))
      unstarted.push_back(names[i]);
  }
  const bool is_sampled =
      arguments.has("--starts") || (fits.ids.size() == 1 && points.size() > names.size());
  if (!unstarted.empty() && !(is_sampled && arguments.has("--bounds")))
    session.note(
        fmt::format("no start given for {}: guessing from each fit's data; --start is faster",
                    list_names(unstarted)));
  if (arguments.has("--box") && starts.count == 0) starts.count = StartSource::kDefaultGuesses;
  starts.points = std::move(points);
  return starts;
}

Starts read_starts_and_bounds(const Arguments& arguments, Session& session, const FitTable& fits,
                              FitOptions& options) {
  options.bounds = read_bounds(arguments, fits.model.parameters());
  Starts starts = read_fit_starts(arguments, fits, options.bounds, session);
  if (const auto path = arguments.text("--bounds-file"))
    read_bounds_file(arguments, session, session.read(*path), fits, fits.model.parameters(),
                     options.bounds);
  return starts;
}

/// A stack of up to this many pixels keeps all its results in memory, as a table does.
constexpr std::size_t kMostPixelsKept = 1 << 14;

OutputFolder open_folder(const std::string& folder, const std::string& kind, Session& session) {
  return {folder,
          kind,
          {[&session, kind](const std::string& path) { return session.create(path, "--" + kind); },
           [&session](const std::string& path) { return session.uses(path); }}};
}

/// Unasked, it is done only where someone will read of them, and where it is quick.
bool looks_for_outliers(const Arguments& arguments, const FitSource& source) {
  const Data& data = source.table.data;
  if (arguments.has("--outliers") && data.sigma_x.raw().size > 0)
    refuse("--outliers judges a point by its distance in y alone, so it cannot have --sigma-x");
  if (arguments.has("--outliers") && arguments.has("--random"))
    refuse("a population's rows are judged by their weighted residuals: give --predictions");
  const bool is_read = arguments.has("--report") || arguments.has("--figures") ||
                       (!arguments.has("--json") && !arguments.has("--out") &&
                        FunctionAccess::of(source.table.model).states.empty());
  return arguments.has("--outliers") || (is_read && !source.stack && data.sigma_x.raw().size == 0 &&
                                         data.y.raw().size <= kMostPointsScreenedUnasked);
}

void add_outliers(const FitRun& part, std::vector<Outlier>& all) {
  constexpr std::size_t kFitsForAThread = 256;
  const std::size_t threads = part.options.solver.threads;
  std::vector<std::vector<Outlier>> found(part.result.status.size());
  in_parallel(found.size(), threads > 0 ? threads : available_cores(), kFitsForAThread,
              [&](std::size_t first, std::size_t end) {
                for (std::size_t k = first; k < end; ++k) {
                  if (!std::isnan(part.result.rss[k]))
                    found[k] =
                        outliers_of(part.model(), part.result, part.options, k, part.rows(k));
                }
              });
  for (std::vector<Outlier>& of_fit : found) {
    for (Outlier& own : of_fit) all.emplace_back(std::move(own)).fit += part.first;
  }
}

std::optional<MapWriter> open_maps(const Arguments& arguments, Session& session,
                                   const FitSource& source, const FitOptions& options,
                                   const std::vector<std::string>& derived) {
  const auto folder = arguments.text("--maps");
  if (!source.stack && (folder || arguments.has("--mask") || arguments.has("--frame-axis")))
    refuse("--maps, --mask and --frame-axis are for a stack: give its --frames");
  if (!folder || !session.leads() || !source.stack || !source.pixels) return std::nullopt;
  FitResult expected;
  if (!FunctionAccess::of(source.table.model).constraints.empty()) expected.violation = {0};
  // A population has these as a whole, and not for each pixel.
  if (!arguments.has("--random")) {
    if (options.intervals != Intervals::none) expected.intervals = {0};
    if (is_drawn(options.intervals)) expected.draws.ok = {0};
    if (arguments.has("--starts") || arguments.has("--box")) expected.hits = {0};
  }
  const Versus versus{std::vector<std::string>(1 + arguments.each("--versus").size()), {}, {}};
  FitRun run{source.table, expected, options, derived, arguments.has("--statistics")};
  run.writes_outliers = arguments.has("--outliers");
  if (arguments.has("--versus")) run.versus = &versus;
  return MapWriter(*source.stack, *source.pixels, open_folder(*folder, "maps", session), run);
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

int print_rows(Session& session, const FitSource& source) {
  if (source.stack) refuse("--print-rows is for a table, and --frames for a stack");
  session.context().begin_work();
  if (!session.leads()) return 0;
  Output out;
  write_rows(out, source.table);
  out.commit();
  return 0;
}

void warn_of_draws(Session& session, std::size_t doubtful, Intervals kind) {
  if (doubtful == 0) return;
  session.note(fmt::format(
      "warning: the draws of {} cannot be trusted: {}", counted(doubtful, "fit", "fits"),
      kind == Intervals::bootstrap
          ? "the fit or too many refits failed, or there is too little to draw from"
          : "the fit failed, the chains disagree, or the posterior has no "
            "end; bounds or priors may help"));
}

}  // namespace

int fit_command(Arguments& arguments, Session& session) {
  const std::vector<std::string> formulas = take_formulas(arguments, session);
  const std::string& formula = formulas[0];
  const bool draws_curves = arguments.has("--report") || arguments.has("--figures");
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
      .keep_covariance = arguments.has("--bands") || draws_curves,
      .solver = read_solver(arguments, session)};
  options.solver.method = parse_method(arguments.text("--method").value_or("ocp1"));
  options.watch = [&session](const FitProgress& now) { session.show_fit(now); };
  options.ode_tolerance = arguments.number("--ode-tolerance");
  const Bytes input = session.read(arguments.positional[0]);
  const auto out = session.create(arguments, "--out"),
             report = session.create(arguments, "--report"),
             bands = session.create(arguments, "--bands"),
             predictions = session.create(arguments, "--predictions"),
             draws = session.create(arguments, "--draws-out"),
             ends = session.create(arguments, "--starts-out");
  FitSource source(arguments, session, formula, input);
  const FitTable& fits = source.table;
  session.note(fits.roles);
  session.note(fits.notes);
  if (arguments.has("--print-rows")) return print_rows(session, source);
  const bool states_likelihood = FunctionAccess::of(fits.model).states_likelihood;
  if (fits.predictors.empty() && !states_likelihood && formulas.size() == 1 &&
      !arguments.has("--random"))
    session.note(
        "warning: no name on the right of the model is a column, so it is the same for every row");
  Rivals rivals(arguments, session, formulas, source, options, read_starts_and_bounds);
  const Starts starts = read_starts_and_bounds(arguments, session, fits, options);
  const std::vector<std::string> derived = read_analysis(arguments, fits, options);
  options.keep_starts = arguments.has("--starts-out");
  if (options.keep_starts && (source.count() != 1 || !options.shared.empty() ||
                              (starts.count == 0 && !arguments.has("--starts-file"))))
    refuse("--starts-out is for a single fit, with --starts or --starts-file and no --shared");
  options.keep_draws = options.keep_draws || arguments.has("--bands") ||
                       (draws_curves && source.count() <= kMostFullFigures);
  std::optional<MapWriter> maps = open_maps(arguments, session, source, options, derived);
  std::optional<FigureWriter> figures;
  if (const auto folder = arguments.text("--figures"); folder && session.leads())
    figures.emplace(open_folder(*folder, "figures", session), fits.ids);
  // A stack's results are written part by part, and kept whole only for what needs them so.
  if (source.stack && arguments.has("--predictions"))
    refuse("--predictions is for a table's rows, and not for a stack");
  const bool is_small = !source.stack || source.count() <= kMostPixelsKept;
  const bool keeps_all =
      is_small || draws_curves || arguments.has("--bands") || draws || arguments.has("--json");
  const bool needs_pixels = source.stack && arguments.has("--bands");
  Data pixels = needs_pixels ? source.data(0, source.count()) : Data();
  if (needs_pixels) std::swap(source.table.data, pixels);
  const Places places = read_places(arguments, fits);
  if (needs_pixels) source.table.data = std::move(pixels);
  options.statistics = arguments.has("--statistics") || arguments.has("--versus") ||
                       (arguments.has("--report") && (is_small || options.loss != Loss::squares)) ||
                       (arguments.has("--json") ? !options.shared.empty() : source.count() == 1);
  const bool has_outliers = looks_for_outliers(arguments, source);

  FitParts parts(arguments, session, formula, source, starts, options);
  rivals.solve(session);
  if (!session.leads()) return 0;
  warn(session, parts.totals(), options, fits.model.parameters().size());
  const Versus* versus = rivals.compare(parts);
  std::vector<Outlier> outliers;
  const auto run_of = [&](const FitResult& own, std::size_t first) {
    FitRun run = source.run_of(own, options);
    run.derived = derived, run.first = first, run.versus = versus;
    run.writes_statistics = arguments.has("--statistics");
    run.outliers = has_outliers ? &outliers : nullptr;
    run.writes_outliers = arguments.has("--outliers");
    return run;
  };
  // Unless all are kept, the terminal shows the first part that is not wholly masked.
  FitResult result;
  std::size_t doubtful = 0, first_shown = 0;
  bool is_part_shown = keeps_all;
  parts.for_each([&](std::size_t first, FitResult& part) {
    for (std::size_t k = 0; k < part.draws.ok.size(); ++k)
      doubtful += part.draws.ok[k] == 0 && part.status[k] != Status::skipped ? 1 : 0;
    if (part.population) doubtful += std::ranges::count(part.population->values.draws.ok, 0);
    const FitRun run = run_of(part, first);
    if (has_outliers) add_outliers(run, outliers);
    if (maps) maps->add(run);
    if (source.stack && out) write_csv(*out, run, first == 0);
    if (is_part_shown) return;
    result = part, first_shown = first, is_part_shown = !listed_fits(run, 1).empty();
    const FitResult& totals = parts.totals();
    std::tie(result.statuses, result.seconds) = std::tie(totals.statuses, totals.seconds);
    Outcome::of(totals, 1).report(result);
  });
  warn_of_draws(session, doubtful, options.intervals);
  if (maps) maps->commit();
  if (keeps_all) result = parts.take_whole();
  const FitRun run = run_of(result, first_shown);
  if (arguments.has("--json")) session.note(choice_remarks(run));
  if (result.global && arguments.has("--json")) session.note(remarks(run));
  deliver(out, [&](Output& file) {
    if (!source.stack) write_csv(file, run);
  });
  if (!Session::is_interrupted())
    deliver(bands, [&](Output& file) { write_bands(file, run, places); });
  deliver(draws, [&](Output& file) {
    const bool as_npy = arguments.text("--draws-out").value_or("").ends_with(".npy");
    result.population ? write_draws(file, PopulationRun(run).run, as_npy)
                      : write_draws(file, run, as_npy);
  });
  if (!Session::is_interrupted())
    deliver(predictions, [&](Output& file) { write_predictions(file, run); });
  deliver(ends, [&](Output& file) { write_ends(file, run); });
  deliver(report, [&](Output& file) { write_report(file, formula, run); });
  if (figures && !Session::is_interrupted() && !figures->write(run))
    session.note(fmt::format("--figures drew the first {} fits, which is its limit", kMostFigures));
  // A run that was stopped in a rival goes on from the main model's checkpoint too.
  if (versus == nullptr || !Session::is_interrupted()) parts.finish();
  rivals.finish();
  print(arguments, session, run);
  return session.conclude(result.statuses.contains(Status::converged), result.device_error);
}

}  // namespace superlin::cli
