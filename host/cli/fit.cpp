#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/analysis.hpp"
#include "cli/commands.hpp"
#include "cli/per_fit.hpp"
#include "cli/settings.hpp"
#include "report/fits/summary.hpp"
#include "run/starts.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

void read_bounds_file(const Arguments& arguments, Session& session, const Bytes& input,
                      const FitTable& fits, Limits& bounds) {
  const auto read_side = [&](const char* suffix, Numbers& side) {
    std::vector<std::string> names = fits.model.parameters();
    for (std::string& name : names) name += suffix;
    std::vector<double> values = read_per_fit(arguments, session, input, fits, names, side.view());
    if (values.empty()) return false;
    side = std::move(values);
    return true;
  };
  const bool has_lower = read_side("_lower", bounds.lower);
  if (!read_side("_upper", bounds.upper) && !has_lower) {
    refuse("{0} has no column such as {1}_lower or {1}_upper", input.name(),
           printable(fits.model.parameters()[0]));
  }
}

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
  if (!unstarted.empty())
    session.note(
        fmt::format("no start given for {}: guessing from each fit's data; --start is faster",
                    list_names(unstarted)));
  if (arguments.has("--box") && starts.count == 0) starts.count = StartSource::kDefaultGuesses;
  starts.points = std::move(points);
  return starts;
}

}  // namespace

int fit_command(Arguments& arguments, Session& session) {
  const std::string formula = take_formula(arguments, session);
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
  options.ode_tolerance = arguments.number("--ode-tolerance");
  const Bytes input = session.read(arguments.positional[0]);
  const FitColumns columns = read_fit_columns(arguments, session);
  const auto out = session.create(arguments, "--out"),
             report = session.create(arguments, "--report"),
             bands = session.create(arguments, "--bands"),
             draws = session.create(arguments, "--draws-out");
  const FitTable fits = read_fit_table(input, formula, columns);
  session.note(fits.roles);
  session.note(fits.notes);
  const bool states_likelihood = FunctionAccess::of(fits.model).states_likelihood;
  if (fits.predictors.empty() && !states_likelihood)
    session.note(
        "warning: no name on the right of the model is a column, so it is the same for every row");
  options.bounds = read_bounds(arguments, fits.model.parameters());
  const Starts starts = read_fit_starts(arguments, fits, options.bounds, session);
  if (const auto path = arguments.text("--bounds-file"))
    read_bounds_file(arguments, session, session.read(*path), fits, options.bounds);
  const std::vector<std::string> derived = read_analysis(arguments, fits.model, options);
  const Places places = read_places(arguments, fits);
  options.statistics = arguments.has("--statistics") || arguments.has("--report") ||
                       (fits.ids.size() == 1 && !arguments.has("--json"));

  const FitResult result =
      run_fit(FunctionAccess::of(fits.model), fits.data, starts, options, session.context());
  if (!session.leads()) return 0;
  session.note(result.notes);
  if (const std::size_t doubtful = std::ranges::count(result.draws.ok, 0))
    session.note(fmt::format("warning: the draws of {} cannot be trusted: {}",
                             counted(doubtful, "fit", "fits"),
                             options.intervals == Intervals::bootstrap
                                 ? "the fit or too many refits failed"
                                 : "the fit failed, the chains disagree, or the posterior has no "
                                   "end; bounds or priors may help"));
  if (result.dropped_points > 0)
    session.note(fmt::format("warning: dropped {} row{} with a missing value",
                             result.dropped_points, result.dropped_points == 1 ? "" : "s"));
  if (result.precision != options.solver.precision)
    session.note(
        "this ran in double, as single does not apply to this model, these data or these options");
  if (fixes_all(options.bounds, fits.model.parameters().size()))
    session.note("warning: the bounds fix every parameter of a fit, so nothing was fitted there");
  const FitRun run{fits, result, options, derived, arguments.has("--statistics")};
  if (result.global && arguments.has("--json")) session.note(remarks(run));
  deliver(out, [&](Output& file) { write_csv(file, run); });
  deliver(bands, [&](Output& file) { write_bands(file, run, places); });
  deliver(draws, [&](Output& file) {
    write_draws(file, run, arguments.text("--draws-out").value_or("").ends_with(".npy"));
  });
  deliver(report, [&](Output& file) { write_report(file, formula, run); });
  print(arguments, session, run);
  return session.conclude(result.statuses.contains(Status::converged), result.device_error);
}

}  // namespace superlin::cli
