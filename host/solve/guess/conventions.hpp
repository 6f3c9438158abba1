// Among the ways to write one fitted curve, the one that a user expects.
#pragma once

#include "model/structure.hpp"
#include "solve/guess/best.hpp"

namespace superlin::detail {

/// Adds a start in which components have changed places. They are held there, so that a solve only
/// finds what else must change with them.
void add_rearranged(const Batch& batch, std::size_t fit, const double* x,
                    const Rearrangement& source, SubBatch& sub_batch);

/// Makes scales positive, and puts interchangeable components in rising order, where that leaves
/// the cost as it is.
void follow_conventions(Runner& runner, const Solver& solver, const Structure& structure,
                        std::span<const std::size_t> fits, BestGuesses& best);

}  // namespace superlin::detail
