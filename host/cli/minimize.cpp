#include "base/refuse.hpp"
#include "cli/commands.hpp"
#include "cli/family/family.hpp"
#include "cli/resume.hpp"
#include "cli/settings.hpp"
#include "cli/variables.hpp"
#include "minimize/search.hpp"

namespace superlin::cli {

int minimize_command(Arguments& arguments, Session& session) {
  using namespace detail;
  const std::string formula = take_formula(arguments, session);
  if (!arguments.positional.empty() || ControlProblem::is_stated_by(formula))
    return family_command(arguments, session, formula);
  for (const char* option :
       {"--sensitivities", "--by", "--bounds-file", "--controls-out", "--depth", "--missing"}) {
    if (arguments.has(option))
      refuse("{} needs a table of constants after the formula, or a control problem", option);
  }
  Minimisation problem(formula, arguments, session);
  Options& options = problem.options;
  const Method method = options.solver.method =
      parse_method(arguments.text("--method").value_or("ocp1"));
  if (arguments.has("--horizon") && method != Method::horizon && method != Method::trajectory) {
    refuse("--horizon {}: only the methods horizon and trajectory have one",
           options.solver.horizon);
  }
  if (arguments.has("--trace") && options.search.strategy == Strategy::hop)
    refuse("--trace: hops keep no iterates; --report plots the best value against the work done");
  const auto out = session.create(arguments, "--out"), trace = session.create(arguments, "--trace"),
             report = session.create(arguments, "--report");
  const auto& variables = problem.objective.variables();
  options.keep_starts = arguments.has("--out") || arguments.has("--report");
  if (arguments.has("--report")) options.traces = variables.size() == 2 ? kReportedStarts : 30;
  if (arguments.has("--trace")) options.traces = SIZE_MAX;

  std::optional<StartsJournal> journal;
  const auto path = checkpoint_path(arguments);
  const Function& function = FunctionAccess::of(problem.objective);
  if (path && !goes_by_sub_batches(function, options))
    journal.emplace(*path, arguments, session, problem.formula);
  if (arguments.has("--resume") && !journal)
    refuse(
        "--resume needs --out with a file, and independent starts: no search, and no constraints");
  Context context = session.context();
  context.journal = journal ? &*journal : nullptr;
  const Result result = run_minimize(function, problem.starts, options, context);
  if (journal && !session.leads()) journal->finish(!Session::is_interrupted());
  if (!session.leads()) return 0;
  const MinimizeRun run{variables, result, options.search.strategy == Strategy::hop};
  if (options.solver.precision == Precision::single_precision)
    session.note("--precision single is for fits, so this ran in double");
  if (fixes_all(options.bounds, variables.size()))
    session.note("warning: the bounds fix every variable, so nothing was minimised");
  if (result.lowest_is_clearly_lower) {
    session.note(fmt::format("warning: a start ended as {} at {:.10g}, below the best minimum",
                             name(result.lowest->status), result.lowest->value));
  }
  deliver(out, [&](Output& file) { write_csv(file, run); });
  deliver(trace, [&](Output& file) { write_trace(file, run); });
  deliver(report, [&](Output& file) { write_report(file, problem.formula, run); });
  if (journal) journal->finish(!result.statuses.contains(Status::cancelled));
  print(arguments, session, run);
  return session.conclude(result.statuses.contains(Status::converged), result.device_error);
}

}  // namespace superlin::cli
