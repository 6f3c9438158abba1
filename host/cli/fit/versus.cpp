#include "cli/fit/versus.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/resume.hpp"
#include "cli/settings.hpp"
#include "formula/adoption.hpp"
#include "inference/predictor.hpp"
#include "io/table/fits/roles.hpp"
#include "model/losses.hpp"
#include "model/ode/records.hpp"
#include "model/structure.hpp"

namespace superlin::cli {
namespace {

using namespace detail;
using NameList = std::vector<std::string>;

/// Those whose items are NAME=VALUE, and those whose items begin with a name.
constexpr const char* kAssigningOptions[] = {"--start", "--fix", "--bounds", "--box"};
constexpr const char* kNamingOptions[] = {"--shared", "--log-scale", "--random", "--correlated"};

/// Says which formula an error is about.
auto naming_rival(const std::string& text, const auto& work) {
  try {
    return work();
  } catch (const InputError& error) {
    refuse("--versus {}: {}", printable(text), error.what());
  }
}

/// A formula is not where a constraint has a name that the model lacks.
bool is_readable(const std::string& formula) {
  try {
    read_formula(formula, FormulaKind::model);
    return true;
  } catch (const InputError&) {
    return false;
  }
}

bool has_name(const NameList& names, const std::string& name) {
  return std::ranges::any_of(
      names, [&](const std::string& own) { return own == name || own.starts_with(name + '['); });
}

/// Without the items about parameters that this model lacks and another has.
Arguments narrowed(Arguments arguments, const NameList& own, const NameList& of_all) {
  const auto narrow = [&](const char* option, const auto& name_in) {
    if (!arguments.has(option)) return;
    NameList items = split_list(arguments.options[option]);
    std::erase_if(items, [&](const std::string& item) {
      const std::string name(trim(name_in(item)));
      return has_name(of_all, name) && !has_name(own, name);
    });
    arguments.options[option] = fmt::to_string(fmt::join(items, ","));
    if (items.empty()) arguments.options.erase(option);
  };
  for (const char* option : kAssigningOptions)
    narrow(option, [](const std::string& item) { return item.substr(0, item.rfind('=')); });
  for (const char* option : kNamingOptions)
    narrow(option, [](const std::string& item) { return item.substr(0, item.find(':')); });
  return arguments;
}

/// The left side of a model's equation for one response, at some values of its columns. A family
/// is of the response itself.
std::vector<double> left_side_samples(const FitTable& table, std::size_t response) {
  const auto model = with_distributions(FunctionAccess::of(table.model));
  const NodeId left = model->distributions[response].observed;
  if (model->graph.reaches(left, [](const Node& node) { return is_stage(node.op); })) return {};
  std::vector<double> samples, scratch;
  for (const double value : {0.3, 0.8, 7.0}) {
    std::vector<double> row(model->predictors, 1.7);
    row.resize(row.size() + model->response_names.size(), value);
    samples.push_back(std::fmax(Part(model->graph, left)(nullptr, row.data(), scratch), -HUGE_VAL));
  }
  return samples;
}

/// A rival's model, and which of the data it reads.
std::pair<Model, NameList> read_rival(const std::string& formula, const FitSource& source) {
  const FitTable& main = source.table;
  const Function& of_main = FunctionAccess::of(main.model);
  const ModelNames names(formula, source.columns);
  NameList data = main.predictors, responses = of_main.response_names, predictors;
  for (const auto& [name, column] : main.further_columns) data.push_back(name);
  // `y` stands for the response, whatever its column is called.
  if (responses.size() == 1 && names.response == "y" && !has_name(data, "y")) responses = {"y"};
  if (names.formula.right != kNoNode && !has_name(responses, names.response))
    refuse("its response is '{}', and the main model's {}", printable(names.response),
           list_names(responses));
  std::string axis;
  if (names.formula.needs_axis)
    axis = depends_on_other_rows(of_main) || !of_main.states.empty()
               ? main.predictors[of_main.axis]
               : data[axis_among({.predictors = data})];
  std::ranges::copy_if(data, std::back_inserter(predictors), [&](const std::string& name) {
    return std::ranges::count(names.formula.names, name) > 0 || name == axis ||
           (names.formula.has_doses && is_record_flag(name));
  });
  source.put_frames_first(predictors);
  const Model model = names.formula.has_stages || responses.size() > 1
                          ? Model::of(formula, {predictors, responses, axis, source.columns.curves})
                          : Model(formula, predictors, responses[0]);
  const Function& own = FunctionAccess::of(model);
  if (predictors.empty() && own.variables.size() > 1 && !own.states_likelihood)
    refuse("none of its names {} is among the data, which are {}", list_names(own.variables),
           list_names(data));
  const auto among_own = [&](NameList names) {
    std::erase_if(names, [&](const std::string& name) { return !has_name(own.variables, name); });
    return names;
  };
  const NameList random = among_own(source.columns.random),
                 correlated = among_own(source.columns.correlated);
  if (random.empty()) return {model, predictors};
  return {model.with_random(random, correlated.size() > 1 ? correlated : NameList()), predictors};
}

/// A row that lacks a value for one model is left out of all, so that they have the same points.
void drop_incomplete_rows(const Model& model, const NameList& predictors, FitTable& table) {
  if (depends_on_other_rows(FunctionAccess::of(model)) || !table.data.further_y.empty()) return;
  for (const std::string& name : predictors) {
    const std::span<const double> x = table.column(name).view();
    if (std::ranges::none_of(x, [](double value) { return std::isnan(value); })) continue;
    std::vector<double> y(table.data.y.view().begin(), table.data.y.view().end());
    for (std::size_t k = 0; k < y.size(); ++k) y[k] = std::isnan(x[k % x.size()]) ? NAN : y[k];
    table.data.y = std::move(y);
  }
}

/// What a choice and its figures need of a run. Its covariances would fill the memory.
FitResult lean_results(FitParts& parts) {
  FitResult all;
  all.statuses = parts.totals().statuses, all.global = parts.totals().global;
  parts.for_each([&](std::size_t, const FitResult& part) {
    const auto append = [](auto& to, const auto& more) {
      to.insert(to.end(), more.begin(), more.end());
    };
    append(all.status, part.status), append(all.rss, part.rss), append(all.dof, part.dof);
    append(all.parameters, part.parameters), append(all.standard_errors, part.standard_errors);
    append(all.statistics.log_likelihood, part.statistics.log_likelihood);
    append(all.statistics.points, part.statistics.points);
    append(all.statistics.has_unknown_spread, part.statistics.has_unknown_spread);
  });
  return all;
}

}  // namespace

std::vector<std::string> take_formulas(Arguments& arguments, Session& session) {
  if (!arguments.has("--versus"))
    return {with_constant_numbers(arguments, take_formula(arguments, session))};
  const NameList constraints = arguments.each("--subject-to");
  arguments.options.erase("--subject-to");
  NameList formulas{take_formula(arguments, session)};
  for (const std::string& text : arguments.each("--versus")) {
    naming_rival(text, [&] { return read_formula(text, FormulaKind::model); });
    formulas.push_back(text);
  }
  for (std::string& formula : formulas) formula = with_constant_numbers(arguments, formula);
  for (const std::string& constraint : constraints) {
    const std::string line = "\nsubject to " + constraint;
    bool is_taken = false;
    for (std::string& formula : formulas) {
      if (is_readable(formula + line)) formula += line, is_taken = true;
    }
    // Reading the main model then says what is wrong with it.
    if (!is_taken) formulas[0] += line;
  }
  return formulas;
}

Rivals::Rivals(Arguments& arguments, Session& session, std::vector<std::string> formulas,
               FitSource& source, const FitOptions& options, ReadStarts read_starts)
    : formulas_(std::move(formulas)) {
  if (formulas_.size() == 1) return;
  if (is_robust(options.loss))
    refuse(
        "--versus compares likelihoods, and a loss for outliers has none. Give each model a family "
        "with long tails, as in y ~ student(4, ..., s)");
  FitTable& main = source.table;
  const NameList typed = arguments.each("--versus");
  std::vector<std::pair<Model, NameList>> models{{main.model, main.predictors}};
  for (std::size_t k = 1; k < formulas_.size(); ++k)
    models.push_back(naming_rival(typed[k - 1], [&] { return read_rival(formulas_[k], source); }));
  NameList parameters;
  for (const auto& [model, predictors] : models) {
    std::ranges::copy(model.parameters(), std::back_inserter(parameters));
    if (!source.stack) drop_incomplete_rows(model, predictors, main);
  }
  for (std::size_t k = 1; k < models.size(); ++k) {
    const auto& [model, predictors] = models[k];
    Rival& rival = rivals_.emplace_back(narrowed(arguments, model.parameters(), parameters),
                                        source.for_model(model, predictors), options);
    for (std::size_t r = 0; r < FunctionAccess::of(model).response_names.size(); ++r) {
      if (left_side_samples(rival.source.table, r) != left_side_samples(main, r))
        refuse(
            "--versus {}: its left side differs from the main model's, so they describe different "
            "data. For log(y) = ..., write y ~ lognormal(..., s)",
            printable(typed[k - 1]));
    }
    session.note(fmt::format("model {}: {}; parameters: {}", k, printable(typed[k - 1]),
                             list_names(model.parameters())));
    for (const char* option : {"--derive", "--intervals", "--draws", "--draws-out", "--maps"})
      rival.arguments.options.erase(option);
    // Each model has a checkpoint of its own, beside the main one's.
    if (const auto path = checkpoint_path(arguments))
      rival.arguments.options["--out"] = fmt::format("{}.{}", *path, k);
    rival.starts = read_starts(rival.arguments, session, rival.source.table, rival.options);
    read_analysis(rival.arguments, rival.source.table, rival.options);
    rival.options.statistics = true, rival.options.keep_covariance = false;
  }
  arguments = narrowed(arguments, main.model.parameters(), parameters);
}

void Rivals::solve(Session& session) {
  std::size_t k = 0;
  for (Rival& rival : rivals_) {
    rival.parts.emplace(rival.arguments, session, formulas_[++k], rival.source, rival.starts,
                        rival.options);
    session.note(rival.parts->totals().notes);
  }
}

const Versus* Rivals::compare(FitParts& main) {
  if (rivals_.empty()) return nullptr;
  const FitResult of_main = lean_results(main);
  std::vector<std::reference_wrapper<const FitResult>> results{of_main};
  for (Rival& rival : rivals_) {
    results.emplace_back(rival.result = lean_results(*rival.parts));
    versus_.rivals.push_back(rival.source.run_of(rival.result, rival.options));
  }
  versus_.formulas = formulas_;
  versus_.choice = choose(results);
  versus_.main_dof = of_main.dof;
  return &versus_;
}

void Rivals::finish() {
  for (Rival& rival : rivals_) {
    if (rival.parts && !Session::is_interrupted()) rival.parts->finish();
  }
}

}  // namespace superlin::cli
