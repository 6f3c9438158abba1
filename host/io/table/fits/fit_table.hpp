// A table as a batch of fits.
#pragma once

#include "io/table/table.hpp"
#include "superlin/fit.hpp"

namespace superlin::detail {

struct FitColumns {
  /// As typed: a column's name, or several with commas between them.
  std::optional<std::string> by{};
  std::optional<std::string> sigma{};
  /// Every other column of numbers is a curve, even where one is named like the response.
  bool wide = false;
  /// Names that the user gave values for: only a column of exactly that name makes them data.
  std::vector<std::string> parameters{};
  TableOptions table{};
  /// Each row is a curve.
  bool transposed = false;
  std::optional<std::string> axis{}, sigma_x{};
  std::map<std::string, MeasuredCurve> curves{};
  /// Where `sigma` could also be an expression, the names in it.
  std::optional<std::vector<std::string>> sigma_names{};
  /// Names that an option defines, in place of any column.
  std::vector<std::string> constants{};
};

/// One column of --by, with each fit's index into its values.
struct FitKey {
  std::string name;
  IdColumn values;
  [[nodiscard]] const std::string& of(std::size_t fit) const {
    return values.ids[values.groups[fit]];
  }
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
  std::vector<FitKey> keys{};
  Notes notes{};
  std::optional<double> date_origin{};
  /// The columns that only a sigma's expression uses, laid out like predictors.
  std::map<std::string, Numbers> sigma_columns{};
};

/// The rows at which a model is to be worked out. Its responses are all that it names, and have no
/// data.
FitTable read_prediction_table(const Bytes& bytes, std::string_view formula,
                               const FitColumns& columns);
FitTable read_fit_table(const Bytes& bytes, std::string_view formula, const FitColumns& columns);

/// A row with no response, such as a dose's, may have any. `source` is where they came from.
void require_positive_sigma(const FitTable& fits, std::string_view source);

}  // namespace superlin::detail
