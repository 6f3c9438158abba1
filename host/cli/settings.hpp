// From the command line's text to the library's options.
#pragma once

#include "cli/arguments.hpp"
#include "cli/session.hpp"
#include "cli/variables.hpp"
#include "io/table/table.hpp"
#include "superlin/minimize.hpp"

namespace superlin::cli {

/// The formula that the arguments name. It takes the formula's defaults into them, and an
/// argument that was the formula out of them.
std::string take_formula(Arguments& arguments, Session& session);

Method parse_method(const std::string& text);
/// For the command's main table: a fit's data, or a minimisation's starts.
detail::TableOptions read_table_options(const Arguments& arguments);
/// For the other files, whose layout those options do not describe.
detail::TableOptions read_side_table_options(const Arguments& arguments);
/// All but the method.
Solver read_solver(const Arguments& arguments, Session& session);
/// What `minimize` and `compare` solve.
struct Minimisation {
  /// `text` is the formula, which has been taken out of the arguments.
  Minimisation(std::string text, Arguments& arguments, Session& session);
  std::string formula;
  Objective objective;
  Options options;
  Starts starts;
};

}  // namespace superlin::cli
