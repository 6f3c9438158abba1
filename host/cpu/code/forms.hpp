// Running a program that has linear forms, for one problem.
#pragma once

#include "cpu/code/evaluator.hpp"

namespace superlin::detail {

/// The slots that hold the outer program's frame. Its own come after them.
int outer_cells(const Program& program);
void run_with_forms(const Program& program, const TileEvaluator& outer,
                    const Evaluation& evaluation);

}  // namespace superlin::detail
