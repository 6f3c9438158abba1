// --print-rows: a table as a fit has read it.
#pragma once

#include "io/report/output.hpp"
#include "io/table/fits/fit_table.hpp"

namespace superlin::cli {

void write_rows(detail::Output& out, const detail::FitTable& fits);

}  // namespace superlin::cli
