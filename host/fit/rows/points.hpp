// The user's rows as the points of a lowered model.
#pragma once

#include "fit/rows/observations.hpp"
#include "model/lowering.hpp"

namespace superlin::detail {

/// A model's columns, checked. They borrow the data, which must outlive them.
class UserRows {
 public:
  UserRows(const Function& model, const Data& given);
  UserRows(const UserRows&) = delete;
  UserRows& operator=(const UserRows&) = delete;

  /// The predictors and then the responses.
  std::vector<Numbers> columns;
  Data data;
  CheckedData checked;
  SourceRows source;
  bool is_on_device = false;

 private:
  std::vector<double> called_numbers_;
};

/// One distribution's points are the rows as they lie. Several are stacked: in each fit, the rows
/// that each response has, and then a point for each prior, whose response is the fit's share of
/// it. `prior_shares` has a row for each fit, or is empty where all are 1.
Data points_of(const UserRows& rows, const Lowering& lowering, std::span<const double> prior_shares,
               std::vector<double>& row_numbers);

}  // namespace superlin::detail
