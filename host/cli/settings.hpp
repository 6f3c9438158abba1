// From the command line's text to the library's options.
#pragma once

#include "cli/arguments.hpp"
#include "cli/session.hpp"
#include "io/table.hpp"
#include "superlin/minimize.hpp"

namespace superlin::cli {

/// The formula that the arguments name. It takes the formula's defaults into them, and an
/// argument that was the formula out of them.
std::string take_formula(Arguments& arguments, Session& session);

/// Splits at the commas outside brackets.
std::vector<std::string> split_list(std::string_view text);
/// The names that --start, --box, --bounds and --fix speak of.
std::vector<std::string> assigned_names(const Arguments& arguments);

Method parse_method(const std::string& text);
detail::Decimal read_decimal(const Arguments& arguments);
/// All but the method.
Solver read_solver(const Arguments& arguments, Session& session);
/// --bounds and --fix, a number per variable.
Limits read_bounds(const Arguments& arguments, const std::vector<std::string>& variables);
/// --start, with fixed variables at their value, and NaN for the others that it leaves out.
std::vector<double> read_start(const Arguments& arguments,
                               const std::vector<std::string>& variables, const Limits& bounds);
/// --starts, --box and how to sample.
Starts read_sampling(const Arguments& arguments, const std::vector<std::string>& variables);

/// What `minimize` and `compare` solve.
struct Minimisation {
  Minimisation(Arguments& arguments, Session& session);
  std::string formula;
  Objective objective;
  Options options;
  Starts starts;
};

}  // namespace superlin::cli
