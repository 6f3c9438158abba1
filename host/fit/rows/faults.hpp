// Finding in a fit's data the reason why it failed.
#pragma once

#include "fit/rows/points.hpp"

namespace superlin::detail {

/// Throws where no fit has rows that the stages can use.
void require_usable_rows(const Function& model, const Function& lowered, const UserRows& rows);
/// A sentence for each of the first few fits that ended as `non_finite` for such a reason.
std::vector<std::string> explain_failures(const Function& model, const Function& lowered,
                                          const UserRows& rows, const Starts& starts,
                                          const FitResult& result, std::size_t first_fit);

}  // namespace superlin::detail
