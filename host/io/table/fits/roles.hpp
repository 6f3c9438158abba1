// Matching a model's names to a table's columns.
#pragma once

#include "formula/formula.hpp"
#include "io/table/fits/fit_table.hpp"

namespace superlin::detail {

/// What a model and the options ask of a table.
struct ModelNames {
  ModelNames(std::string_view formula_text, const FitColumns& columns);
  /// Once the header is known: finds the responses, and the axis of a model that needs one.
  void settle(const Table& table, const FitColumns& columns);
  void find_axis(const Table& table, const FitColumns& columns);
  [[nodiscard]] Model model(const std::vector<std::string>& predictors,
                            const FitColumns& columns) const;

  std::string_view text;
  Formula formula;
  std::vector<std::string> further_responses;
  /// Definitions that later statements use, and that are not fitted.
  std::vector<std::string> intermediates;
  std::optional<std::size_t> axis_column;

  std::string response;
  /// With the response.
  std::vector<std::string> names;
  /// The one name without a value that people give an x axis, or nothing.
  std::string axis;
  Sought wanted;
};

struct Roles {
  std::vector<std::string> predictors;
  std::vector<std::size_t> predictor_columns, further_response_columns, keys;
  std::optional<std::size_t> sigma, sigma_x, response;
  std::map<std::string, std::size_t> further_columns;
  /// Each later copy of a predictor's or the response's name.
  std::vector<std::size_t> copies;
  Notes notes;
};

/// The response is absent in a wide table.
Roles assign_roles(const Table& table, const ModelNames& model, const FitColumns& columns);
std::vector<std::size_t> key_columns(const Table& table, const std::string& by);
/// Whether it is "t" again, or as pandas and R rename that: "t.1" or "t...3".
bool is_copy_of(std::string_view name, std::string_view original);

}  // namespace superlin::detail
