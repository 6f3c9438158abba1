// A table as a batch of fits.
#pragma once

#include <algorithm>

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
  /// As in ModelInputs.
  std::vector<std::string> random{}, correlated{};
  /// The columns that parameters are shared within, and whether all other attributes are wanted.
  std::vector<std::string> groups{};
  bool reads_covariates = false;
  /// Those of other models, whose columns are read too.
  std::vector<std::string> other_names{};
};

/// A column of --by, or another that is constant within each fit, with each fit's index into its
/// values.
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
  /// The columns that only a sigma's expression or another model uses, laid out like predictors.
  std::map<std::string, Numbers> further_columns{};
  /// Of FitColumns::groups, and then any covariates.
  std::vector<FitKey> attributes{};

  /// A predictor, or one of those.
  [[nodiscard]] const Numbers& column(const std::string& name) const {
    const std::size_t k = std::ranges::find(predictors, name) - predictors.begin();
    return k < predictors.size() ? data.x[k] : further_columns.at(name);
  }
};

/// The rows at which a model is to be worked out. Its responses are all that it names, and have no
/// data.
FitTable read_prediction_table(const Bytes& bytes, std::string_view formula,
                               const FitColumns& columns);
FitTable read_fit_table(const Bytes& bytes, std::string_view formula, const FitColumns& columns);

/// A row with no response, such as a dose's, may have any. `source` is where they came from.
void require_positive_sigma(const FitTable& fits, std::string_view source);

}  // namespace superlin::detail
