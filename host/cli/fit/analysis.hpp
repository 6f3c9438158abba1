// The options that ask for more of a fit than its parameters.
#pragma once

#include "cli/session.hpp"
#include "io/report/fits/bands.hpp"

namespace superlin::cli {

/// Fills in what they ask for, and returns the names of the derived quantities.
std::vector<std::string> read_analysis(const Arguments& arguments, const detail::FitTable& fits,
                                       FitOptions& options);
/// Where --bands are computed: every combination of the values that --at gives, or the data's
/// range.
detail::Places read_places(const Arguments& arguments, const detail::FitTable& fits);
/// What the options say of the table's columns.
detail::FitColumns read_fit_columns(const Arguments& arguments);

/// The two sides of NAME=VALUE. `option` and `example` are for the message.
std::pair<std::string, std::string> named_value(const std::string& item, std::string_view option,
                                                std::string_view example);

/// One value, or LO:HI:COUNT.
std::vector<double> read_spaced_values(std::string_view text, std::string_view option);

}  // namespace superlin::cli
