// Matching a model's names to a table's columns, and arranging the table as a batch of fits.
#pragma once

#include "superlin/fit.hpp"
#include "table/table.hpp"

namespace superlin::detail {

struct FitColumns {
  std::optional<std::string> by{};
  std::optional<std::string> sigma{};
  /// Every other column of numbers is a curve, even where one is named like the response.
  bool wide = false;
  /// Names that the user gave values for: only a column of exactly that name makes them data.
  std::vector<std::string> parameters{};
  Decimal decimal = Decimal::detect;
};

struct FitTable {
  Model model;
  Data data;
  std::vector<std::string> ids;
  /// As the formula names them.
  std::vector<std::string> predictors;
  std::string response;
  /// Which names are data and which parameters, for people.
  std::string roles;
};

FitTable read_fit_table(Input input, std::string_view formula, const FitColumns& columns);

}  // namespace superlin::detail
