// The options that give values to variables by name.
#pragma once

#include "cli/arguments.hpp"
#include "superlin/options.hpp"

namespace superlin::cli {

/// Splits at the commas outside brackets.
std::vector<std::string> split_list(std::string_view text);
/// The names that --start, --box, --bounds, --fix, --shared and --random speak of.
std::vector<std::string> assigned_names(const Arguments& arguments);

/// The lower and upper sides that "x=LO:HI,..." gives, a number per variable.
std::pair<std::vector<double>, std::vector<double>> read_ranges(
    const Arguments& arguments, std::string_view option, const std::vector<std::string>& variables);
/// --bounds and --fix, a number per variable.
Limits read_bounds(const Arguments& arguments, const std::vector<std::string>& variables);
/// --start, with fixed variables at their value, and NaN for the others that it leaves out.
std::vector<double> read_start(const Arguments& arguments,
                               const std::vector<std::string>& variables, const Limits& bounds);
/// --starts, --box and how to sample.
Starts read_sampling(const Arguments& arguments, const std::vector<std::string>& variables);

/// Whether any row of the bounds leaves none of its `n` variables free.
bool fixes_all(const Limits& bounds, std::size_t n);
/// A value for every variable, from --set.
std::vector<double> read_set_values(const Arguments& arguments,
                                    const std::vector<std::string>& variables);

}  // namespace superlin::cli
