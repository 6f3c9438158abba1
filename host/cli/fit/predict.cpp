#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/fit/curve_files.hpp"
#include "cli/settings.hpp"
#include "cli/variables.hpp"
#include "inference/predictor.hpp"
#include "io/report/csv.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

/// Returns why integrations failed. Their rows are blank.
Notes write_predictions(Output& out, const FitTable& rows, const std::vector<double>& parameters,
                        std::optional<double> tolerance) {
  constexpr std::size_t kMostFailures = 5;
  Notes failures;
  const Function& model = FunctionAccess::of(rows.model);
  std::vector<std::string> names = column_names(model);
  std::vector<std::size_t> states;
  for (std::size_t k = 0; k < model.states.size(); ++k) {
    if (std::ranges::count(names, model.states[k].first) > 0) continue;
    names.push_back(model.states[k].first);
    states.push_back(k);
  }
  out.write("id");
  write_names(out, names);
  for (std::size_t fit = 0; fit + 1 < rows.data.offsets.size(); ++fit) {
    const std::size_t first = rows.data.offsets[fit], count = rows.data.offsets[fit + 1] - first;
    const std::string id = rows.ids.empty() ? "1" : rows.ids[fit];
    std::vector<std::span<const double>> columns;
    for (const Numbers& column : rows.data.x)
      columns.push_back(column.view().subspan(first, count));
    Predictor predictor(model, columns, tolerance);
    if (!predictor.fault().empty())
      refuse("{}{}", rows.ids.empty() ? "" : printable(id) + ": ", predictor.fault());
    predictor.run(parameters.data());
    if (const std::string why = predictor.failure();
        !why.empty() && failures.size() < kMostFailures)
      failures.push_back(fmt::format("the integration failed{}: {}",
                                     rows.ids.empty() ? "" : " for " + printable(id), why));
    for (std::size_t row = 0; row < count; ++row) {
      std::vector<double> cells;
      for (const auto& column : columns) cells.push_back(column[row]);
      for (std::size_t k = 0; k < model.response_names.size(); ++k)
        cells.push_back(predictor.prediction(k, row));
      for (const std::size_t k : states) cells.push_back(predictor.state(k, row));
      out.print("\n{}", csv_cell(id));
      write_numbers(out, cells);
    }
  }
  out.write("\n");
  return failures;
}

}  // namespace

int predict_command(Arguments& arguments, Session& session) {
  const std::string formula = take_formula(arguments, session);
  if (arguments.positional.size() != 1)
    refuse("give the model, in quotes, and then one table; see superlin predict --help");
  const Bytes input = session.read(arguments.positional[0]);
  const auto file = session.create(arguments, "--out");
  const FitTable rows = read_with_curves(arguments, session, [&](const FitColumns& columns) {
    return read_prediction_table(input, formula, columns);
  });
  session.note(rows.notes);
  const std::vector<double> parameters = read_set_values(arguments, rows.model.parameters());
  session.context().begin_work();
  if (!session.leads()) return 0;
  std::optional<Output> terminal;
  Output& out = file ? *file : terminal.emplace();
  const Notes failures =
      write_predictions(out, rows, parameters, arguments.number("--ode-tolerance"));
  out.commit();
  session.note(failures);
  return failures.empty() ? 0 : 1;
}

}  // namespace superlin::cli
