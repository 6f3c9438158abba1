// The measured curves of --curve and --spline, lined up with the data that they serve.
#pragma once

#include "cli/session.hpp"
#include "io/table/fits/fit_table.hpp"

namespace superlin::cli {

/// Calls `read` with the options' columns and curves. A curve's dates count from the same instant
/// as the table's, which only a first reading shows, so `read` is then called twice.
detail::FitTable read_with_curves(
    const Arguments& arguments, Session& session,
    const std::function<detail::FitTable(const detail::FitColumns&)>& read);

}  // namespace superlin::cli
