// Fitting a formula to a table whose columns have its names.
#pragma once

#include "superlin/fit.hpp"

namespace superlin {

/// Columns of one length, by name.
struct DataTable {
  std::map<std::string, std::vector<double>> numbers{};
  std::map<std::string, std::vector<std::string>> labels{};
};

struct TableRoles {
  /// The rows that agree in these columns are one fit's.
  std::vector<std::string> by{};
  /// The column of standard deviations, if there is one.
  std::string sigma{};
  /// Its predictors and responses are found among the columns.
  ModelInputs inputs{};
};

/// A table as a batch of fits, in the order in which they first appear.
struct SUPERLIN_API TableFits {
  TableFits(std::string_view formula, const DataTable& table, const TableRoles& roles = {});

  Model model;
  Data data;
  /// The fits' values of `by`, with a slash between them.
  std::vector<std::string> ids;
  /// For each row of `data`, its row in the table.
  std::vector<std::size_t> rows;
  /// As in FitOptions, from the columns that are constant within each fit. Labels count from 1.
  std::map<std::string, std::vector<double>> covariates;
};

/// `start` has values by name, and the other parameters are guessed. The table's covariates are
/// added to the options'.
SUPERLIN_API FitResult fit(const TableFits& fits, const std::map<std::string, double>& start = {},
                           FitOptions options = {});

/// `given`, with the formula's predictors and responses among these columns, by their exact names.
/// `varying` are those that change within a fit: where the rows have doses, a subject's id among
/// them is an error.
SUPERLIN_API ModelInputs inputs_among(std::string_view formula,
                                      const std::vector<std::string>& columns,
                                      const std::vector<std::string>& varying = {},
                                      ModelInputs given = {});

}  // namespace superlin
