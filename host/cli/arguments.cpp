#include "cli/arguments.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <charconv>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/values/number.hpp"
#include "superlin/options.hpp"

namespace superlin::cli {
namespace {

using detail::printable;
using detail::refuse;

struct OptionSpec {
  std::string_view name;
  /// Empty for a flag.
  std::string_view value;
  /// The initials of the commands that take it.
  std::string_view commands;
  std::string_view group;
  std::string_view help;
};

constexpr OptionSpec kOptions[] = {
    {"--file", "F", "mfcp", "Problem", "Read the formula from a file"},
    {"--example", "NAME", "mc", "Problem",
     "circles, himmelblau, lj13, lj38, pendulum, rastrigin or rosenbrock"},
    {"--bounds", "x=LO:HI,..", "mfc", "Problem",
     "Hard limits; a side may be empty, and LO:HI alone is for all"},
    {"--fix", "a=1,..", "mfc", "Problem", "Hold values constant"},
    {"--subject-to", "CONSTRAINT ..", "mfc", "Problem",
     "Such as \"x + y <= 1\", with <=, >= or ==; it may be repeated"},
    {"--distinct", "point|value", "mc", "Problem",
     "What makes two minima the same; value is for symmetric problems"},
    {"--by", "COLUMN,..", "m", "Table", "The column that has each row's id (the row's number)"},
    {"--bounds-file", "F", "m", "Problem",
     "Bounds for each row of the table: columns such as x_lower and x_upper"},
    {"--sensitivities", "", "m", "Problem",
     "The derivatives of each row's answer by its constants"},
    {"--set", "k=0.3,..", "p", "Problem", "Each parameter's value"},
    {"--curve", "NAME=FILE ..", "fp", "Problem",
     "A measured curve, interpolated linearly; FILE:COLUMN picks its values. It may be repeated"},
    {"--spline", "NAME=FILE ..", "fp", "Problem", "The same, interpolated by a cubic spline"},
    {"--axis", "COLUMN", "fp", "Data",
     "The column along which the points are in order (t or time)"},
    {"--by", "COLUMN,..", "fp", "Data",
     "One fit for each value of this column, or each combination of these"},
    {"--wide", "", "f", "Data",
     "One fit for each other column (the default where none is the response)"},
    {"--sigma", "COLUMN", "f", "Data",
     "Each point's standard deviation: a column, a number, or an expression such as 0.05*y"},
    {"--sigma-x", "COLUMN", "f", "Data", "The standard deviation of each point's predictor"},
    {"--absolute-sigma", "", "f", "Data", "Do not rescale the errors by the residuals"},
    {"--loss", "NAME", "f", "Data",
     "squares (default), poisson for counts; huber, soft_l1, cauchy or arctan for outliers"},
    {"--loss-scale", "S", "f", "Data",
     "The residual, in sigmas, where a loss for outliers begins to act (1)"},
    {"--bounds-file", "F", "f", "Data",
     "Bounds for each fit: a table with columns such as a_lower and a_upper"},
    {"--range", "t=LO:HI,..", "f", "Data", "Fit only the points in these ranges"},
    {"--constant", "NAME=FILE ..", "f", "Data",
     "A number or, for a stack, an image that gives a name its value in each fit"},
    {"--frames", "t=VALUES|F ..", "f", "Images",
     "Fit each pixel of a stack: its frames' predictor as t=LO:HI:N, t=1,2,4 or t=FILE, or a table "
     "with a row for each frame; it may be repeated"},
    {"--frame-axis", "T|Z|C", "f", "Images",
     "The axis of a TIFF hyperstack that has the frames (T)"},
    {"--mask", "F", "f", "Images", "An image that is 0 where no fit is wanted"},
    {"--maps", "DIR", "f", "Output", "Write an image of each of a stack's results"},
    {"--resume", "", "mf", "Output",
     "Go on where the same command, with --maps, --out or --starts-out, stopped"},
    {"--predictions", "F.csv", "f", "Output",
     "Write a population's predictions and weighted residuals for each row"},
    {"--print-rows", "", "f", "Output", "Print the table as it was read, in JSON, and fit nothing"},
    {"--shared", "K,top:plate", "f", "Analysis",
     "Parameters that have one value for all fits, or for each value of a column"},
    {"--random", "a,b", "f", "Analysis",
     "Parameters that are normal about a population's values; the others are shared"},
    {"--correlated", "a,b", "f", "Analysis", "Random parameters whose correlations are fitted too"},
    {"--intervals", "KIND", "f", "Analysis",
     "wald (from the errors), profile (from the cost), posterior or bootstrap"},
    {"--draws", "N", "f", "Analysis",
     "Effective draws of a posterior, or refits of a bootstrap (1000)"},
    {"--confidence", "P", "f", "Analysis", "Of intervals and bands (0.95)"},
    {"--derive", "\"h = 2*a\" ..", "f", "Analysis",
     "A function of the parameters, with its error; it may be repeated"},
    {"--statistics", "", "f", "Analysis", "Goodness of fit and correlations"},
    {"--versus", "FORMULA ..", "f", "Analysis",
     "Fit this model too, and choose among them by AICc; it may be repeated"},
    {"--outliers", "", "f", "Analysis",
     "Add each fit's outlying points to --out, --json and --maps"},
    {"--transpose", "", "f", "Table",
     "Each row is a curve, and the header has the predictor's values"},
    {"--columns", "t,y", "mfcp", "Table", "Name the columns in order; _ passes over one"},
    {"--skip", "N", "mfcp", "Table", "Pass over the first N lines"},
    {"--sheet", "NAME", "mfcp", "Table", "A workbook's sheet (the first that has the columns)"},
    {"--missing", "WORD,..", "mfp", "Table", "More words or numbers that mark a missing value"},
    {"--encoding", "NAME", "mfcp", "Table",
     "Such as windows-1251 or shift-jis (UTF-8, or else Windows-1252)"},
    {"--decimal", "point|comma", "mfcp", "Table", "The decimal mark, where it is ambiguous"},
    {"--time-unit", "s|min|h|d", "fp", "Table", "What clock times, durations and dates become (s)"},
    {"--clock", "hm|ms", "fp", "Table",
     "Whether 12:30 is hours and minutes, or minutes and seconds"},
    {"--date-order", "dmy|mdy", "fp", "Table",
     "Whether day or month comes first, where it is ambiguous"},
    {"--start", "x=1,y=2", "mfc", "Starts", "One start"},
    {"--starts", "N", "mfc", "Starts", "Sample N starts"},
    {"--box", "x=LO:HI,..", "mfc", "Starts",
     "Where to sample; LO:HI alone is for all (default: the bounds)"},
    {"--sampler", "NAME", "mfc", "Starts", "sobol (default), lhs or uniform"},
    {"--seed", "S", "mfc", "Starts", "Another set of samples (0)"},
    {"--log-scale", "k1,k2", "mfc", "Starts", "Sample these evenly in their logarithm"},
    {"--starts-file", "F", "mfc", "Starts",
     "A table with a column per variable, and a row per start or per fit"},
    {"--search", "starts|hop", "m", "Search",
     "Independent starts (default), or basin hopping from them"},
    {"--budget", "N", "m", "Search", "Stop after N local minimisations"},
    {"--target", "V", "m", "Search", "Stop at a minimum of V or lower"},
    {"--time-limit", "SECONDS", "m", "Search", "Stop after this time"},
    {"--method", "NAME", "f", "Solver", "ocp1 (default), ocp2 or newton"},
    {"--method", "NAME", "mc", "Solver",
     "ocp1 (default), ocp2, ocp3, ocp4, horizon, trajectory, newton or gradient"},
    {"--exact", "", "mfc", "Solver", "The published iteration, with no safeguard"},
    {"--weight", "W", "mfc", "Solver",
     "The damping matrix of --exact: a number, a comma list or a table file (1). To weight a fit's "
     "points, use --sigma"},
    {"--horizon", "N", "mc", "Solver", "N of horizon and trajectory (10)"},
    {"--depth", "L", "m", "Solver",
     "Of the recursion, in control and in a table under constraints (0)"},
    {"--max-iterations", "N", "mfc", "Solver", "For each problem (1000; more while it progresses)"},
    {"--tolerance", "T", "mfc", "Solver",
     "Relative; 0 goes down to rounding noise (1e-9; fits 1e-7)"},
    {"--gradient-tolerance", "G", "mfc", "Solver",
     "Absolute, and then the only test of convergence"},
    {"--ode-tolerance", "T", "fp", "Solver",
     "Relative (whatever keeps the estimates within 0.01 errors)"},
    {"--device", "auto|cpu|cuda", "mfcb", "Machine", "Where it runs (auto)"},
    {"--gpu-step", "NAME", "mfc", "Machine",
     "auto, fused (one kernel) or library (cuSOLVER and cuBLAS)"},
    {"--precision", "double|single", "mf", "Machine",
     "Single is faster for fits, and finishes in double what it cannot resolve"},
    {"--threads", "N", "mfcb", "Machine", "CPU threads (all cores)"},
    {"--quick", "", "b", "Machine", "Smaller batches, in under 20 seconds"},
    {"--json", "", "mfcbd", "Output", "Print one JSON object in place of the table"},
    {"--out", "F", "mfbp", "Output", "Write a CSV row for each start or fit (bench: its JSON)"},
    {"--bands", "F.csv", "f", "Output",
     "Write each curve with its confidence and prediction bands"},
    {"--at", "t=LO:HI:N,..", "f", "Output",
     "Where the bands are computed (101 points over the data)"},
    {"--starts-out", "F", "f", "Output", "Write where each start of a single fit ended"},
    {"--draws-out", "F", "f", "Output", "Write the draws, as a table or an .npy"},
    {"--controls-out", "F", "m", "Output", "Write the controls and the states at every node"},
    {"--trace", "F.csv", "m", "Output", "Write a row for each accepted iterate"},
    {"--figures", "DIR", "f", "Output", "Write each fit's figure as ID.svg, for up to 2000 fits"},
    {"--report", "F.html", "mfcb", "Output", "Write a page of charts"},
};

/// Joins the values of an option that ends in " ..".
constexpr char kSeparator = '\x1F';

struct CommandSpec {
  std::string name, help, positional, example;
};

const OptionSpec* find_option(std::string_view name) {
  const auto* found = std::ranges::find(kOptions, name, &OptionSpec::name);
  return found == std::end(kOptions) ? nullptr : found;
}

/// Lets values and formulas begin with a minus sign: a value is joined to its option, and a
/// formula gets a space before it.
std::vector<std::string> protect_minus_signs(const std::vector<std::string>& words) {
  std::vector<std::string> safe;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const std::string& word = words[i];
    const OptionSpec* option = find_option(word.substr(0, word.find('=')));
    if (option != nullptr && !option->value.empty() && word == option->name) {
      if (++i == words.size() || words[i].empty() || find_option(words[i]) != nullptr)
        refuse("{} needs a value: {}", word, option->value);
      safe.push_back(fmt::format("{}={}", word, words[i]));
    } else if (option == nullptr && word.starts_with("--") && word != "--help" &&
               word != "--version") {
      if (word == "--") continue;
      std::vector<std::string> names;
      for (const OptionSpec& known : kOptions) names.emplace_back(known.name);
      refuse("unknown option {}; did you mean {}?", printable(word),
             detail::nearest_name(word, names));
    } else {
      safe.push_back(word.size() > 1 && word[0] == '-' && word[1] != '-' && word != "-h"
                         ? fmt::format(" {}", word)
                         : word);
    }
  }
  return safe;
}

void add_command(CLI::App& app, const CommandSpec& spec, Arguments& arguments) {
  CLI::App& command = *app.add_subcommand(spec.name, spec.help);
  command.footer(spec.example);
  if (!spec.positional.empty())
    command.add_option("arguments", arguments.positional, spec.positional)->type_name("");
  for (const OptionSpec& option : kOptions) {
    if (option.commands.find(spec.name[0]) == std::string_view::npos) continue;
    const std::string name(option.name), help(option.help);
    const char joint = option.value.ends_with(" ..")                      ? kSeparator
                       : option.value.find(',') != std::string_view::npos ? ','
                                                                          : '\0';
    const auto keep = [&arguments, name, joint](const CLI::results_t& values) {
      arguments.options[name] =
          joint != '\0' ? CLI::detail::join(values, std::string(1, joint)) : values.back();
      return true;
    };
    CLI::Option* added = option.value.empty()
                             ? command.add_flag_callback(
                                   name, [&arguments, name] { arguments.options[name]; }, help)
                             : command.add_option(name, keep, help)
                                   ->type_name(std::string(option.value))
                                   ->take_all();
    added->group(std::string(option.group));
  }
}

}  // namespace

Arguments parse_arguments(std::vector<std::string> words) {
  const CommandSpec commands[] = {
      {"minimize", "Find a formula's minima from many starts, or solve it for each row of a table",
       "The formula, then any table of constants (- for standard input)",
       "Example:\n  superlin minimize \"(x^2+y-11)^2 + (x+y^2-7)^2\" --starts 10000 --box -5:5"},
      {"fit", "Fit a model to one or many data sets, with error bars",
       "The model, then the table (- for standard input)",
       "Example:\n  superlin fit \"y = a*exp(-t/tau) + c\" decays.csv --by pixel --start "
       "a=1,tau=2,c=0"},
      {"predict", "Work out a model at a table's rows, with no fit",
       "The model, then the table (- for standard input)",
       "Example:\n  superlin predict \"y' = -k*y; y(0) = 10\" times.csv --set k=0.3"},
      {"compare", "Run the methods from the same starts; --method takes a comma list",
       "The formula", "Example:\n  superlin compare --example rosenbrock"},
      {"bench", "Time a fixed suite on every device, and check its answers", "", ""},
      {"devices", "Show the devices that were found, and why others were not", "", ""}};
  Arguments arguments;
  CLI::App app("superlin: minimise from many starts, or fit many curves, on the CPU or a GPU.",
               "superlin");
  app.set_version_flag("--version", fmt::format("superlin {}", version()));
  app.get_formatter()->column_width(30);
  app.footer(
      "Exit code: 0 if a problem converged, 1 if none did, 2 for bad input or a failure, and 128 + "
      "the signal after an interruption.");
  app.require_subcommand(0, 1);
  for (const CommandSpec& command : commands) add_command(app, command, arguments);
  words = protect_minus_signs(words);
  std::ranges::reverse(words);
  try {
    app.parse(words);
  } catch (const CLI::Success& request) {
    std::ostringstream out;
    app.exit(request, out);
    arguments.message = out.str();
    return arguments;
  } catch (const CLI::ParseError& error) {
    refuse("{}; see superlin --help", printable(error.what()));
  }
  if (app.get_subcommands().empty()) refuse("name a command\n\n{}", app.help());
  arguments.command = app.get_subcommands()[0]->get_name();
  for (std::string& word : arguments.positional) word.erase(0, word.starts_with(" -") ? 1 : 0);
  return arguments;
}

void Arguments::add_defaults(std::string_view formula) {
  constexpr std::string_view kMark = "# options:";
  const std::size_t begin = formula.find(kMark);
  if (begin == std::string_view::npos) return;
  std::istringstream line{std::string(formula.substr(
      begin + kMark.size(), formula.find_first_of("\r\n", begin) - begin - kMark.size()))};
  std::vector<std::string> words{command == "fit" || command == "predict" ? "fit" : "minimize"};
  for (std::string word; line >> word;) words.push_back(word);
  const bool own_starts =
      (has("--start") || has("--starts-file")) && !has("--starts") && !has("--box");
  const bool has_own_search = text("--search") == "starts" || command == "compare";
  const Arguments defaults = parse_arguments(words);
  for (const auto& [option, value] : defaults.options) {
    const OptionSpec& spec = *find_option(option);
    if (spec.group == "Output" || spec.value == "F" || spec.value.starts_with("NAME=FILE"))
      refuse("{} cannot be a default in a formula file", option);
    // A search's limits in the file are not meant for another kind of search.
    if (spec.group == "Search" && has_own_search) continue;
    // Within a fit's bounds, a log scale also says how each given start is solved.
    const bool is_scale = option == "--log-scale" && command == "fit" && !defaults.has("--box");
    if (!own_starts || spec.group != "Starts" || is_scale) options.try_emplace(option, value);
  }
}

std::optional<std::string> Arguments::text(std::string_view option) const {
  const auto found = options.find(option);
  return found == options.end() ? std::nullopt : std::optional(found->second);
}

std::vector<std::string> Arguments::each(std::string_view option) const {
  std::vector<std::string> values;
  std::istringstream all(text(option).value_or(""));
  for (std::string value; std::getline(all, value, kSeparator);) values.push_back(value);
  return values;
}

double parse_real(std::string_view text, std::string_view option) {
  const auto parsed = detail::parse_number(detail::trim(text));
  const bool readable =
      parsed.kind == detail::ParsedNumber::plain || parsed.kind == detail::ParsedNumber::point;
  if (!readable || std::isnan(parsed.value))
    refuse("{}: '{}' is not a number", option, printable(text));
  return parsed.value;
}

std::optional<double> Arguments::number(std::string_view option) const {
  const auto given = text(option);
  return given ? std::optional(parse_real(*given, option)) : std::nullopt;
}

std::optional<std::size_t> Arguments::count(std::string_view option) const {
  const auto given = text(option);
  if (!given) return std::nullopt;
  std::size_t whole = 0;
  const auto [end, error] = std::from_chars(given->data(), given->data() + given->size(), whole);
  if (error == std::errc() && *end == '\0') return whole;
  const double value = parse_real(*given, option);
  if (value < 0 || value > 1e18 || value != std::trunc(value))
    refuse("{} {}: it must be a whole number, from 0 to the limit of 1e18", option, *given);
  return static_cast<std::size_t>(value);
}

std::optional<std::size_t> Arguments::choice(std::string_view option,
                                             const std::vector<std::string>& names) const {
  const auto given = text(option);
  if (!given) return std::nullopt;
  const auto found = std::ranges::find(names, *given);
  if (found == names.end())
    refuse("{} {}: it must be one of {}", option, printable(*given), detail::list_names(names));
  return found - names.begin();
}

}  // namespace superlin::cli
